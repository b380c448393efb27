import { expect } from 'chai';
import { Io } from '../../chip/io.js';
import { Agent } from '../../daemon/machine/probes/agent/agent.js';
import { History } from '../../daemon/machine/replay/history.js';
import { Player } from '../../daemon/machine/replay/player.js';
import { Timeline } from '../../daemon/machine/replay/timeline.js';
import { getPortStatus, PortFeature, setPortFeature } from '../../descriptors/hub.js';
import { HUB } from '../support/devices.js';
import { finish, MS, recordedRig } from '../daemon/workbench/replay/rig.js';

const CHECKPOINT_CYCLES = 100 * MS;
const valueOf = (name) => HUB.symbols.get(name).value;

/** The reference is an agent on a machine that simply runs. */
describe("a recording's timeline", () => {
  let newPlayer, cycles;

  // Three bursts of requests, many checkpoints apart. Between them the hub sleeps.
  before(() => {
    const rig = recordedRig();
    const hub = rig.attachConfigured(0);
    for (const port of [1, 2, 3]) {
      hub.control(setPortFeature(port, PortFeature.PORT_POWER));
      hub.control(getPortStatus(port));
      rig.advance(30);
      rig.exported.inject({ kind: 'suspend' });
      rig.advance(port === 2 ? 5500 : 900);
    }
    cycles = rig.exported.machine.chip.clock.now;
    newPlayer = () => new Player(rig.entries[0], [...rig.entries, { type: 'time', cycle: cycles }]);
  });

  const BREAKPOINTS = {
    'a breakpoint with a condition': {
      on: 'address',
      addresses: [valueOf('get_port_status')],
      condition: ['X', 1, '!='],
    },
    'a request': { on: 'request', words: 'PORT_POWER' },
    'a watchpoint': { on: 'data', space: 'io', address: Io.PORT0_DATA, access: 'write' },
    "a watchpoint on the SIE's write": { on: 'data', space: 'ram', address: 0xe4, access: 'write' },
    'a breakpoint in the idle loop, with a condition': {
      on: 'address',
      addresses: [valueOf('main_loop') + 6],
      condition: ['A', 0, '!='],
    },
  };
  for (const [name, trigger] of Object.entries(BREAKPOINTS)) {
    it(`stops for ${name} wherever a live chip does, on the way out and on the way back`, () => {
      const breakpoints = [{ id: 1, ...trigger }];
      const [plain, live] = [newPlayer(), []];
      const agent = new Agent(plain.exported.machine, () => live.push(agent.obey({ order: 'look' })));
      agent.obey({ order: 'breakpoints', breakpoints });
      for (; !plain.ended; agent.obey({ order: 'go' })) plain.runUntil(Infinity);
      expect(live.at(-1).cycle - live[0].cycle).to.be.above(5000 * MS);

      const timeline = new Timeline(new History(newPlayer), () => {});
      const [out, back] = [[], []];
      timeline.setBreakpoints(breakpoints);
      while (finish(timeline.forwards({ order: 'go' })) !== 'end') out.push(timeline.look());
      expect(out).to.eql(live);
      expect(timeline.cycle).to.equal(cycles);
      while (finish(timeline.backwards()) !== 'start') back.unshift(timeline.look());
      expect(back.length).to.equal(live.length);
      if (trigger.on !== 'data') return expect(back).to.eql(live);
      if (trigger.space === 'ram') {
        // The CPU writes this FIFO too, with MOV [X+k],A, which takes six cycles. No instruction makes the SIE's write.
        return expect([...new Set(back.map(({ cycle }, index) => live[index].cycle - cycle))]).to.have.members([0, 6]);
      }
      // IOWR takes five cycles, and has the opcode 2Ah.
      expect(back.map(({ cycle }) => cycle + 5)).to.eql(live.map(({ cycle }) => cycle));
      for (const { registers } of back) expect(HUB.image[registers.PC]).to.equal(0x2a);
    });
  }

  it('counts every hit in an idle loop, and finds a push to a watched byte in both directions', () => {
    const liveStop = (breakpoint) => {
      const plain = newPlayer();
      new Agent(plain.exported.machine, () => {}).obey({ order: 'breakpoints', breakpoints: [breakpoint] });
      plain.runUntil(Infinity);
      return plain.now;
    };
    const timeline = new Timeline(new History(newPlayer), () => {});
    // The program stack starts at 0, and a CALL takes ten cycles.
    const push = { id: 1, on: 'data', space: 'ram', address: 0, access: 'write' };
    for (const breakpoint of [{ id: 2, on: 'address', addresses: [valueOf('main_loop')], fromHit: 5000 }, push]) {
      finish(timeline.toStart());
      timeline.setBreakpoints([breakpoint]);
      finish(timeline.forwards({ order: 'go' }));
      expect(timeline.cycle).to.equal(liveStop(breakpoint));
    }
    finish(timeline.backwards());
    expect(timeline.cycle).to.equal(liveStop(push) - 10);
  });

  it('steps back through the places that it stepped on through, past interrupts and across checkpoints', () => {
    const timeline = new Timeline(new History(newPlayer), () => {});
    const step = () => finish(timeline.forwards({ order: 'step', way: 'in', within: [] }));
    timeline.setBreakpoints([{ id: 1, on: 'address', addresses: [valueOf('write_port')] }]);
    finish(timeline.forwards({ order: 'go' }));
    timeline.setBreakpoints([]);
    for (const [count, isWithin] of [
      [40, true],
      [3000, false],
    ]) {
      if (!isWithin)
        finish(timeline.toCycle(timeline.cycle - (timeline.cycle % CHECKPOINT_CYCLES) + CHECKPOINT_CYCLES - 0.5 * MS));
      while (!isWithin && timeline.look().frames.length > 1) step();
      const places = Array.from({ length: count }, () => [timeline.cycle, step()][0]);
      const gaps = places.slice(1).map((cycle, index) => cycle - places[index]);
      if (!isWithin) expect(Math.max(...gaps), 'an interrupt').to.be.above(100);
      for (const cycle of places.reverse()) expect([finish(timeline.stepBack()), timeline.cycle][1]).to.equal(cycle);
    }
  });
});
