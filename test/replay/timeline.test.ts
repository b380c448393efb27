import { expect } from 'chai';
import { Io } from '../../chip/io.js';
import { Agent } from '../../daemon/machine/probes/agent/agent.js';
import { Deck } from '../../daemon/machine/replay/deck.js';
import { Player } from '../../daemon/machine/replay/player.js';
import { lastCycleOf, TAPE_CYCLES } from '../../daemon/machine/replay/tape.js';
import { Taper } from '../../daemon/machine/replay/taper.js';
import { Timeline } from '../../daemon/machine/replay/timeline.js';
import { getPortStatus, PortFeature, setPortFeature } from '../../descriptors/hub.js';
import { HUB } from '../support/devices.js';
import { MS, recordedRig } from '../daemon/workbench/replay/rig.js';

function finish(work) {
  for (;;) {
    const { done, value } = work.next();
    if (done) return value;
  }
}

const valueOf = (name) => HUB.symbols.get(name).value;

/** The judge is an agent on a chip that simply runs. */
describe("a recording's past", () => {
  let newPlayer, cycles, askedAt;

  // Three bursts of requests, too far apart for the tapes of one to reach another. Between them the hub sleeps.
  before(() => {
    const rig = recordedRig();
    const hub = rig.attachConfigured(0);
    askedAt = rig.exported.machine.chip.clock.now;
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

  it('has on a tape, in both directions, all that the chip had at each step', () => {
    const index = Math.floor(askedAt / TAPE_CYCLES);
    const stateOf = ({ cpu, ram, io, clock }) => {
      const { pc, a, x, psp, dsp, carry, zero, interruptsEnabled, interruptIsNext } = cpu;
      const registers = Object.values(Io).map((address) => io.peek(address));
      const bytes = Buffer.concat([ram.bytes, Buffer.from(registers)]).toString('hex');
      return [clock.now, pc, a, x, psp, dsp, carry, zero, interruptsEnabled, interruptIsNext, bytes].join();
    };
    const [plain, taper, seen, taped] = [newPlayer(), new Taper(newPlayer()), [], []];
    const { chip } = plain.exported.machine;
    plain.runUntil(lastCycleOf(index - 1));
    chip.probe = () => (seen.push(stateOf(chip)), false);
    plain.runUntil(lastCycleOf(index));
    while (taper.index < index) taper.skip();
    const [deck, tape] = [new Deck(HUB, chip.cpu.prom), taper.make()];
    deck.seek({ tape, row: -1 });
    deck.chip.probe = () => (taped.push([deck.row, stateOf(deck.chip)]), false);
    deck.play();
    expect([...tape.happenings.values()].filter(({ kind }) => kind === 'setup')).to.have.length.above(1);
    expect(taped.length).to.equal(seen.length).and.above(20_000);
    expect(taped.findIndex(([, state], step) => state !== seen[step])).to.equal(-1);
    for (const [row, state] of taped.filter((_, step) => step % 97 === 0).reverse()) {
      deck.seek({ tape, row });
      expect(stateOf(deck.chip)).to.equal(state);
    }
  });

  const TRAPS = {
    'a breakpoint with a condition': {
      on: 'address',
      addresses: [valueOf('get_port_status')],
      condition: ['X', 1, '!='],
    },
    'a request': { on: 'request', words: 'PORT_POWER' },
    'a watchpoint': { on: 'data', space: 'io', address: Io.PORT0_DATA, access: 'write' },
  };
  for (const [name, trigger] of Object.entries(TRAPS)) {
    it(`stops for ${name} wherever a live chip does, on the way out and on the way back`, () => {
      const traps = [{ id: 1, ...trigger }];
      const [plain, live] = [newPlayer(), []];
      const agent = new Agent(plain.exported.machine, () => live.push(agent.obey({ order: 'look' })));
      agent.obey({ order: 'traps', traps });
      for (; !plain.ended; agent.obey({ order: 'go' })) plain.runUntil(Infinity);
      expect(live.at(-1).cycle - live[0].cycle).to.be.above(5000 * MS);

      const timeline = new Timeline(newPlayer, cycles, () => {});
      const [out, back] = [[], []];
      timeline.setTraps(traps);
      while (finish(timeline.forwards({ order: 'go' })) !== 'end') out.push(timeline.look());
      expect(out).to.eql(live);
      expect(timeline.cycle).to.equal(cycles);
      while (finish(timeline.backwards()) !== 'start') back.unshift(timeline.look());
      if (trigger.on !== 'data') return expect(back).to.eql(live);
      // IOWR takes five cycles, and has the opcode 2Ah.
      expect(back.map(({ cycle }) => cycle + 5)).to.eql(live.map(({ cycle }) => cycle));
      for (const { registers } of back) expect(HUB.image[registers.PC]).to.equal(0x2a);
    });
  }

  it('steps back through the places that it stepped on through, past interrupts and across tapes', () => {
    const timeline = new Timeline(newPlayer, cycles, () => {});
    const step = () => finish(timeline.forwards({ order: 'step', way: 'in', within: [] }));
    timeline.setTraps([{ id: 1, on: 'address', addresses: [valueOf('write_port')] }]);
    finish(timeline.forwards({ order: 'go' }));
    timeline.setTraps([]);
    for (const [count, isWithin] of [
      [40, true],
      [3000, false],
    ]) {
      if (!isWithin) finish(timeline.toCycle(timeline.cycle - (timeline.cycle % TAPE_CYCLES) + TAPE_CYCLES - 0.5 * MS));
      while (!isWithin && timeline.look().frames.length > 1) step();
      const places = Array.from({ length: count }, () => [timeline.cycle, step()][0]);
      const gaps = places.slice(1).map((cycle, index) => cycle - places[index]);
      if (!isWithin) expect(Math.max(...gaps), 'an interrupt').to.be.above(100);
      for (const cycle of places.reverse()) expect([finish(timeline.stepBack()), timeline.cycle][1]).to.equal(cycle);
    }
  });
});
