import { expect } from 'chai';
import { Chip } from '../../chip/chip.js';
import { StateKeeper } from '../../chip/state.js';
import { Bench } from '../../daemon/machine/bench/bench.js';
import { example } from '../firmware/examples/rig.js';
import { fieldsOf, stateOf } from '../support/chip-state.js';

const under = (part, names) => names.split(' ').map((name) => `${part}.${name}`);

/** All that a copy may lack. Whoever adds a path here says that firmware can never see that field change. */
const LEFT_OUT = [
  // A debugger sets these.
  ...['held', 'probe'],
  // The tables that a chip gets when it is made.
  ...['readings', 'cpu.program', 'io.registers'],
  // Signals.
  'anomalies',
  ...under('interrupts', 'raised taken masksChanged'),
  ...under('upstream', 'changed activity resetBegan resetEnded'),
  ...['gpio.changed', 'gpio.afterChanged', 'power.changed', 'hub.changed', 'sie.setups', 'sie.sent'],
  // The functions by which one part calls another.
  ...['io.report', 'hub.wiring.report', 'i2c.wiring.report'],
  ...under('stacks', 'report fifoAt'),
  ...under('cpu.wiring', 'report halt skipped'),
  ...under('power.wiring', 'report resetParts mustWake'),
  ...under('sie.wiring', 'report notePacket stallCpu fifosChanged'),
  ...under('i2c.node.wiring', 'read drive hear done'),
  // The functions by which the outside acts on the chip.
  'inputs',
  // What each alarm does when it rings.
  ...['upstream.resetDetector.ring', 'upstream.resumeEnd.ring', 'hub.eof2.ring', 'i2c.node.alarm.ring'],
  ...under('power', 'wait.ring watchdog.alarm.ring'),
  ...under('hub.ports', '0.detector.ring 1.detector.ring 2.detector.ring 3.detector.ring'),
  ...under('timer.taps', '0.alarm.ring 1.alarm.ring'),
];

const exceptionFor = (path) => LEFT_OUT.find((left) => path === left || path.startsWith(`${left}.`));
const newChip = () => new Chip(Uint8Array.of(0x80, 0x00));

describe('a copy of the chip', () => {
  it('has every field that is not left out by its full path', () => {
    const [chip, copy] = [newChip(), newChip()];
    const [from, to] = [new StateKeeper(chip), new StateKeeper(copy)];
    const kept = (one) => fieldsOf(one).filter(({ path }) => !exceptionFor(path));
    const valuesOf = (one) => Object.fromEntries(kept(one).map(({ path, owner, key }) => [path, owner[key]]));
    // Each field gets a value that no other has. One of a kind that cannot be copied gets one too, and so differs.
    kept(chip).forEach(({ owner, key }, index) => {
      if (ArrayBuffer.isView(owner[key])) owner[key].forEach((_, at) => (owner[key][at] = (index + at) | 1));
      else owner[key] = 1000 + index;
    });
    const marked = structuredClone(valuesOf(chip));
    to.load(from.save());
    expect(marked).to.include.keys('gpio.ports.0.held', 'ram.bytes', 'i2c.node.alarm.due');
    expect(valuesOf(copy)).to.eql(marked);
  });

  it('leaves out nothing that is not there, and nothing that a run changes', () => {
    const { machine } = new Bench(example('eeprom-hub'), { eeprom: new Uint8Array(256) });
    const leftOut = () => fieldsOf(machine.chip).filter(({ path }) => exceptionFor(path));
    const before = leftOut().map((field) => ({ ...field, value: field.owner[field.key] }));
    expect([...new Set(before.map(({ path }) => exceptionFor(path)))]).to.have.members(LEFT_OUT);
    for (let ms = 96; ms < 110; ms += 0.1) {
      machine.chip.runUntil(Math.round(ms * 12_000));
      expect(before.filter(({ owner, key, value }) => owner[key] !== value)).to.eql([]);
    }
    expect(leftOut()).to.have.length(before.length);
  });

  for (const [kind, value] of Object.entries({ Map: new Map(), Set: new Set(), generator: (function* () {})() })) {
    it(`is refused if a part has a ${kind}`, () => {
      const chip = newChip();
      chip.hub.ports[2].extra = value;
      expect(() => new StateKeeper(chip)).to.throw("the chip's field hub.ports.2.extra is not plain data");
    });
  }

  it('is refused if a field comes to hold an object later', () => {
    const chip = newChip();
    chip.sie.extra = undefined;
    const keeper = new StateKeeper(chip);
    chip.sie.extra = {};
    expect(() => keeper.save()).to.throw("the chip's field extra has come to hold an object");
  });

  it('can be made in the middle of a packet', () => {
    const [chip, copy] = [newChip(), newChip()];
    chip.io.write(0x10, 0x80);
    chip.io.write(0x12, 0x01);
    chip.sie.beginSetup(0, 0);
    new StateKeeper(copy).load(new StateKeeper(chip).save());
    for (const one of [chip, copy]) {
      expect(one.sie.endSetup({ toggle: 0, data: Uint8Array.of(1, 2, 3, 4, 5, 6, 7, 8) })).to.equal('ACK');
    }
    expect(stateOf(copy)).to.eql(stateOf(chip));
  });

  it("rings its alarms in the original's order, among those that it does not copy", () => {
    const [chip, copy] = [newChip(), newChip()];
    const rung = [];
    const [own, copied] = [chip, copy].map(({ clock }) => ['a', 'b'].map((name) => clock.alarm(() => rung.push(name))));
    for (const { clock } of [chip, copy]) clock.alarm(() => rung.push('outside')).at(50);
    copied.forEach((alarm) => alarm.at(50));
    own.toReversed().forEach((alarm) => alarm.at(50));
    new StateKeeper(copy, copied).load(new StateKeeper(chip, own).save());
    copy.runUntil(50);
    expect(rung).to.eql(['outside', 'b', 'a']);
  });
});
