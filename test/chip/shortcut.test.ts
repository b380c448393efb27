import { expect } from 'chai';
import fc from 'fast-check';
import sinon from 'sinon';
import { Chip } from '../../chip/chip.js';
import { BY_OPCODE } from '../../chip/opcodes.js';
import { StateKeeper } from '../../chip/state.js';
import { Bench } from '../../daemon/machine/bench/bench.js';
import { getPortStatus } from '../../descriptors/hub.js';
import { stateOf, takePlainPath } from '../support/chip-state.js';
import { HUB } from '../support/devices.js';
import { busReset, MS } from './rig.js';

const FUZZ = Number(process.env.FUZZ ?? 1);
const ASSIGNED = [...BY_OPCODE.keys()].filter((opcode) => opcode > 0 && opcode < 0x42 && BY_OPCODE[opcode]);

/** Runs the same image both ways. */
function compare(image, events) {
  const [quick, plain] = [new Chip(image), new Chip(image)];
  takePlainPath(plain);
  const skips = sinon.spy(quick.power.watchdog, 'repeatFeeds');
  const anomalies = [quick, plain].map((chip) => {
    const seen = [];
    chip.anomalies.listen(({ kind }) => seen.push(`${chip.clock.now} ${kind} ${chip.cpu.pc}`));
    busReset(chip);
    return seen;
  });
  for (const [cycles, source] of events) {
    for (const chip of [quick, plain]) {
      chip.runUntil(chip.clock.now + cycles);
      chip.interrupts.raise(source);
    }
    expect(stateOf(quick)).to.eql(stateOf(plain));
  }
  expect(anomalies[0].join()).to.equal(anomalies[1].join());
  return skips.callCount;
}

const events = fc.array(fc.tuple(fc.nat(3 * MS), fc.integer({ min: 1, max: 9 })), { minLength: 12, maxLength: 20 });
const operand = fc.oneof(fc.integer({ min: 0x30, max: 0x33 }), fc.constantFrom(0, 0x24, 0x26));
const instruction = fc.oneof(
  fc.tuple(fc.constantFrom(...ASSIGNED), operand).map((bytes) => bytes.slice(0, BY_OPCODE[bytes[0]].bytes)),
  fc.constantFrom([0x2a, 0x26], [0x1a, 0x30], [0x16, 0x31], [0x10, 0x03], [0x20], [0x72], [0x70], [0x2a, 0x20]),
  fc.tuple(fc.constantFrom(0xa0, 0xb0, 0xc0, 0xd0), fc.constantFrom(0x40, 0x60)),
);
const block = fc.array(instruction, { maxLength: 5 }).map((instructions) => instructions.flat());

/** Two short loops that may lead to each other, and a handler that changes what they look at. */
const program = fc.tuple(block, block, block, fc.nat(15)).map(([first, second, handler, enabled]) => {
  const image = new Uint8Array(0x100);
  image.set([0x80, 0x20, ...Array(12).fill([0x80, 0x80]).flat()]);
  image.set([0x19, enabled, 0x2a, 0x20, 0x2a, 0x21, 0x72, 0x80, 0x40], 0x20);
  image.set([...first, 0x80, 0x40], 0x40);
  image.set([...second, 0x80, 0x60], 0x60);
  image.set([0x23, 0x30, ...handler, 0x73], 0x80);
  return image;
});

const byte = fc.oneof(
  fc.constantFrom(...ASSIGNED),
  fc.integer({ min: 0x80, max: 0xff }),
  fc.constantFrom(0x2a, 0x2a, 0x72, 0x4b),
);
const noise = fc
  .array(byte, { minLength: 251, maxLength: 251 })
  .map((bytes) => Uint8Array.from({ length: 0x1fe0 }, (_, at) => bytes[at % 251]));

describe('a saved state', () => {
  it('goes on in another chip as it does in its own, and leaves that alone', () => {
    const follow = (image, sequence) => {
      const [chip, alone, shadow] = [new Chip(image), new Chip(image), new Chip(image)];
      const [from, to] = [new StateKeeper(chip), new StateKeeper(shadow)];
      [chip, alone].forEach((one) => busReset(one));
      for (const [cycles, source] of sequence) {
        shadow.power.powerOn();
        to.load(from.save());
        for (const one of [shadow, chip, alone]) one.runUntil(one.clock.now + cycles);
        expect(stateOf(shadow)).to.eql(stateOf(chip));
        for (const one of [chip, alone]) one.interrupts.raise(source);
      }
      expect(stateOf(chip)).to.eql(stateOf(alone));
    };
    fc.assert(fc.property(fc.oneof(program, noise), events, follow), { seed: 8, numRuns: 40 * FUZZ });
  });
});

describe('the quick path', () => {
  it('gives the same state as the plain one, cycle for cycle, on random loops', () => {
    let skipping = 0;
    fc.assert(
      fc.property(program, events, (image, sequence) => void (skipping += compare(image, sequence) > 0 ? 1 : 0)),
      { seed: 6, numRuns: 150 * FUZZ },
    );
    expect(skipping).to.be.above(50);
  });

  it('and on random PROMs, none of which can crash the chip', () => {
    fc.assert(
      fc.property(noise, events, (prom, sequence) => void compare(prom, sequence)),
      { seed: 7, numRuns: 30 * FUZZ },
    );
  });

  it('and on the hub firmware, where it skips most of the time', () => {
    const benches = [new Bench(HUB), new Bench(HUB)];
    takePlainPath(benches[1].machine.chip);
    const skips = sinon.spy(benches[0].machine.chip.power.watchdog, 'repeatFeeds');
    for (const bench of benches) {
      bench.enumerate();
      bench.control(getPortStatus(1));
      skips.resetHistory();
      bench.advance(100);
      if (bench === benches[0]) expect(skips.args.reduce((sum, [, cycles]) => sum + cycles, 0)).to.be.above(85 * MS);
    }
    expect(stateOf(benches[0].machine.chip)).to.eql(stateOf(benches[1].machine.chip));
  });
});
