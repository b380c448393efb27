import { expect } from 'chai';
import fc from 'fast-check';
import { outputsOf } from '../../chip/inputs.js';
import { StateKeeper } from '../../chip/state.js';
import { DEFAULT_WIRING } from '../../daemon/machine/board/board.js';
import { History } from '../../daemon/machine/replay/history.js';
import { ringsOf } from '../../daemon/machine/replay/input-log.js';
import { Player } from '../../daemon/machine/replay/player.js';
import { loadEeprom } from '../../daemon/service/config/eeprom-file.js';
import { getPortStatus } from '../../descriptors/hub.js';
import { perform, WEIGHTS } from '../daemon/workbench/replay/random-acts.js';
import { finish, MS, recordedRig, slowerHub } from '../daemon/workbench/replay/rig.js';
import { example, examplePath } from '../firmware/examples/rig.js';
import { stateOf } from '../support/chip-state.js';

function playersOf(rig, firmware) {
  const end = { type: 'time', cycle: rig.exported.machine.chip.clock.now };
  return () => new Player(rig.entries[0], [...rig.entries, end], firmware);
}

/** The whole chip. A machine's chip has the machine's alarms in its queue too, so the queue is left out. */
const wholeOf = (chip) => ({ ...stateOf(chip), alarms: undefined });

/** Lists each input, output and diagnostic in order, with how far the CPU and the chip's alarms had got. */
function traceOf({ chip, diagnostics }) {
  const keeper = new StateKeeper(chip);
  const trace = [];
  const note = (what) => trace.push(`${chip.clock.now} ${what} ${ringsOf(keeper)} ${chip.cpu.pc}`);
  for (const [name, give] of Object.entries(chip.inputs)) {
    chip.inputs[name] = (...args) => {
      note(name);
      return give(...args);
    };
  }
  outputsOf(chip).forEach((output, index) => output.listen(() => note(`output${index}`)));
  diagnostics.listen(({ kind }) => note(kind));
  return trace;
}

/** Holds a history against a machine that simply runs. It visits the moments backwards, and returns the trace. */
function compare(newPlayer, shares, limits) {
  const plain = newPlayer();
  const expected = traceOf(plain.exported.machine);
  plain.runUntil(Infinity);
  const player = newPlayer();
  const moments = shares
    .map((share) => Math.floor(share * plain.now))
    .sort((one, other) => one - other)
    .map((cycle) => {
      player.runUntil(cycle);
      return [player.now, wholeOf(player.exported.machine.chip)];
    });

  const history = new History(newPlayer, limits);
  const bare = history.newChip();
  bare.load(finish(history.afterCycle(-1)));
  const trace = traceOf(bare);
  while (bare.chip.clock.now < history.endCycle) {
    finish(history.cover(bare.chip.clock.now));
    bare.runUntil(history.lastLoggedCycle);
  }
  const first = expected.findIndex((line, index) => line !== trace[index]);
  expect(trace.slice(first, first + 3)).to.eql(expected.slice(first, first + 3));
  expect(trace.length).to.equal(expected.length);
  expect(wholeOf(bare.chip)).to.eql(wholeOf(plain.exported.machine.chip));
  for (const [cycle, state] of moments.reverse()) {
    bare.load(finish(history.afterCycle(cycle)));
    expect(wholeOf(bare.chip), `cycle ${cycle}`).to.eql(state);
  }
  return expected;
}

describe('a history', () => {
  const weights = { ...WEIGHTS, pin: 6, sleep: 3, output: 3, fault: 3, restart: 2 };
  const step = fc.tuple(
    fc.oneof(fc.constantFrom(0, undefined, 'alarm'), fc.nat(MS / 10), fc.nat(3 * MS), fc.nat(12 * MS)),
    fc.constantFrom(...Object.entries(weights).flatMap(([act, weight]) => Array(weight).fill(act))),
    fc.constantFrom(1, 2),
    fc.nat(999),
  );
  const share = fc.nat(9999).map((count) => count / 10_000);
  const wiring = { ...DEFAULT_WIRING, eeprom: loadEeprom(examplePath('identity')), ramSeed: 5 };
  const CASES = {
    'the built-in hub': { inputs: 'beginSetup endSetup in endIn out driveUpstream drivePort holdPin powerOn edit' },
    'a hub that reads an EEPROM': { settings: { firmware: example('eeprom-hub'), wiring }, inputs: 'sinkPin powerOn' },
    'other firmware than was recorded': { other: slowerHub(), inputs: 'endSetup drivePort' },
    'a log and checkpoints that overflow': { limits: { checkpoints: 6, logBytes: 30_000 }, inputs: 'startOfFrame' },
  };

  for (const [name, { settings, other, limits, inputs }] of Object.entries(CASES)) {
    it(`has the same chip as the machine at any moment of a random run, with ${name}`, () => {
      const seen = new Set();
      const property = fc.property(
        fc.array(step, { minLength: 200 }),
        fc.array(share, { minLength: 8 }),
        (steps, shares) => {
          const rig = recordedRig(settings);
          perform(rig, steps);
          rig.advance(300);
          for (const line of compare(playersOf(rig, other), shares, limits)) seen.add(line.split(' ')[1]);
        },
      );
      fc.assert(property, { seed: 1, numRuns: 4 * Number(process.env.FUZZ ?? 1), unbiased: true, endOnFailure: true });
      expect([...seen]).to.include.members(inputs.split(' '));
    });
  }

  it("keeps the order of an input and one of the chip's alarms in the same cycle", () => {
    const rig = recordedRig();
    const { chip } = rig.exported.machine;
    const hub = rig.attachHub();
    // The token of each request comes a cycle later than the last did, as seen from the timer's next tick.
    for (let lead = 0; lead < 200; lead++) {
      chip.runUntil(chip.timer.taps[1].alarm.due + 12_288 - lead);
      hub.control(getPortStatus(1));
    }
    // So does the SOF, after a power cycle has restarted the timer.
    for (let offset = 0; offset < 2; offset++) {
      chip.runUntil(rig.exported.machine.bus.sof.due + MS - 6144 + offset);
      rig.exported.powerCycle();
      rig.advance(300);
    }
    const history = new History(playersOf(rig));
    finish(history.cover(Infinity));
    const entries = Array.from({ length: history.pass.log.length }, (_, index) => history.pass.log.at(index));
    expect(entries.filter(({ rings }) => rings !== undefined)).to.not.eql([]);
    compare(playersOf(rig), [0.5]);
  });

  it('stays within its limits, and finds a request that it has dropped', () => {
    const rig = recordedRig();
    const hub = rig.attachHub();
    for (let count = 0; count < 100; count++) {
      hub.control(getPortStatus(1 + (count % 4)));
      rig.advance(100);
    }
    const request = rig.entries.filter(({ type }) => type === 'request').at(-100);

    const thinned = new History(playersOf(rig), { checkpoints: 16, logBytes: Infinity });
    finish(thinned.cover(Infinity));
    const cycles = thinned.pass.checkpoints.map(({ cycle }) => cycle);
    expect(cycles.length).to.be.within(8, 16);
    expect(Math.max(...cycles.slice(1).map((cycle, index) => cycle - cycles[index]))).to.be.below(thinned.endCycle / 8);
    // There are over 10,000 SOFs.
    expect(thinned.pass.log.length).to.be.below(3000);

    const bounded = new History(playersOf(rig), { checkpoints: 1000, logBytes: 100_000 });
    finish(bounded.cover(Infinity));
    expect(bounded.pass.log.entries.length).to.be.below(100_000 / 200);
    expect(bounded.pass.log.findRequest(request.request)).to.equal(undefined);
    expect(finish(bounded.findRequest(request.request))).to.eql({
      cycle: request.cycle,
      text: `request ${request.request}, to the firmware: GetPortStatus, port 1`,
    });
  });
});
