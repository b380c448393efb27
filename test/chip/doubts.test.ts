import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { Chip } from '../../chip/chip.js';
import { OTHER_READINGS, READINGS } from '../../chip/doubts.js';
import { Board, wiringOf } from '../../daemon/machine/board/board.js';
import { decode, master } from './i2c-rig.js';
import { boot, idle, MS, raisedVectors, run, step, US } from './rig.js';

const packet = (bytes, more = {}) => ({ toggle: 1, data: Uint8Array.from(bytes), ...more });

/** Runs that many steps of a program. */
function after(steps, program, silicon) {
  const chip = boot(program, silicon);
  step(chip, steps);
  return chip;
}

/** A chip at address 0, with these registers written. */
function withRegisters(silicon, ...writes) {
  const chip = idle(silicon);
  for (const [address, value] of [[0x10, 0x80], ...writes]) chip.io.write(address, value);
  return Object.assign(chip, { vectors: raisedVectors(chip) });
}

function withDevice(silicon, ...writes) {
  const chip = idle(silicon);
  chip.hub.drive(0, 'D+');
  run(chip, 5 * US);
  for (const [address, value] of writes) chip.io.write(address, value);
  return chip;
}

function onI2c(silicon) {
  const chip = idle(silicon);
  for (const pin of ['P1.0', 'P1.1']) chip.gpio.hold(pin, 1);
  chip.io.write(0x28, 0x01);
  return Object.assign(chip, { wires: decode(chip), other: master(chip) });
}

/** The chip has begun to send FFh as master. */
function leading(silicon, us) {
  const chip = onI2c(silicon);
  chip.io.write(0x29, 0xff);
  chip.io.write(0x28, 0x81);
  run(chip, us * US);
  return chip;
}

/** The chip is a slave, whose firmware acknowledges each byte or none. */
function following(silicon, acknowledge) {
  const chip = Object.assign(onI2c(silicon), { received: [] });
  const answer = chip.clock.alarm(() => chip.io.write(0x28, acknowledge ? 0x51 : 0x41));
  chip.interrupts.raised.listen((source) => {
    if (source !== 12 || chip.io.peek(0x28) & 0x02) return;
    chip.received.push(chip.io.peek(0x29));
    answer.after(US);
  });
  chip.other.start();
  chip.other.send(0xa0, 0x12);
  chip.other.stop();
  return chip;
}

/** For each other reading: an experiment, what it gives by default, and what under that reading. */
// prettier-ignore
const EXPERIMENTS = {
  'low-byte-first': [(silicon) => {
    const chip = after(3, 'jmp there\nORG 123h\nthere: call back\nnop\nback: ret', silicon);
    return [...chip.ram.bytes.slice(0, 2), chip.cpu.pc];
  }, [0x01, 0x25, 0x125], [0x25, 0x01, 0x125]],
  'index-leaves-high': [(silicon) => after(2, 'jmp there\nORG 123h\nthere: index 0', silicon).ram.bytes[0], 0x25, 0x01],
  'table-crosses-half': [(silicon) => after(2, 'mov A,2\njacc FFFh', silicon).cpu.pc, 0x0001, 0x1001],
  'unassigned-is-nop': [(silicon) => after(2, [0x71, 0x19, 7, 0x80, 3], silicon).cpu.a, 0, 7],
  'prom-top-is-ff': [(silicon) => after(2, 'call high\nORG 1000h\nhigh: index 1FF0h', silicon).cpu.a, 0, 0xff],
  'ei-is-late': [(silicon) => {
    const chip = boot('ei\ninc A\nnop\ninc X\nreti', silicon);
    chip.io.write(0x20, 0x04);
    step(chip, 2);
    return chip.cpu.a;
  }, 0, 1],
  'unreadable-is-ff': [(silicon) => [0x23, 0x04].map((address) => idle(silicon).io.read(address)), [0, 0], [0xff, 0xff]],
  'pinless-is-0': [(silicon) => idle(silicon).io.read(0x01), 0xf8, 0],
  'a3-below-a4': [(silicon) => withRegisters(silicon, [0x1f, 0xc0], [0x42, 8], [0x44, 8]).sie.fifoAt(0xa8), 'A4', 'A3'],
  'masked-is-pending': [(silicon) => boot([0], silicon).io.read(0xff) >> 7, 0, 1],
  'refused-in-is-quiet': [(silicon) => {
    const chip = withRegisters(silicon, [0x12, 0b0001]);
    return [chip.sie.in(0, 0), chip.io.peek(0x12), chip.vectors];
  }, ['NAK', 0x41, [8]], ['NAK', 0x41, []]],
  'lost-ack-interrupts': [(silicon) => {
    const chip = withRegisters(silicon, [0x14, 0b1101]);
    chip.sie.in(0, 1);
    chip.sie.endIn(false);
    return [chip.io.peek(0x14), chip.vectors];
  }, [0x0d, []], [0x0d, [10]]],
  'status-keeps-1111': [(silicon) => {
    const chip = withRegisters(silicon, [0x12, 0b1111]);
    return [chip.sie.out(0, 0, packet([])), chip.io.peek(0x12)];
  }, ['ACK', 0x3e], ['ACK', 0x3f]],
  'stall-bit-interrupts': [(silicon) => {
    const chip = withRegisters(silicon, [0x14, 0x8d]);
    return [chip.sie.in(0, 1), chip.vectors];
  }, ['STALL', []], ['STALL', [10]]],
  'long-out-ignored': [(silicon) => withRegisters(silicon, [0x12, 1]).sie.out(0, 0, packet(Array(9))), 'NAK', undefined],
  'damaged-out-answered': [
    (silicon) => withRegisters(silicon, [0x12, 1]).sie.out(0, 0, packet([1], { damaged: true })), undefined, 'NAK'],
  // The CRC is that of the worked example in the USB-IF's paper on cyclic redundancy checks.
  'crc-in-fifo': [(silicon) => {
    const chip = withRegisters(silicon, [0x14, 0b1001]);
    chip.sie.out(0, 1, packet([0, 1, 2, 3]));
    return [...chip.ram.bytes.slice(0xf3, 0xf7)];
  }, [3, 0, 0, 0], [3, 0xef, 0x7a, 0]],
  'ack-overwrites-mode': [(silicon) => {
    const chip = withRegisters(silicon, [0x14, 0b1101]);
    chip.sie.in(0, 1);
    chip.io.write(0x14, 0);
    chip.sie.endIn(true);
    return chip.io.peek(0x14);
  }, 0x10, 0x1c],
  'status-bits-writable': [(silicon) => withRegisters(silicon, [0x12, 0x71]).io.peek(0x12), 0x01, 0x71],
  'unplug-keeps-enable': [(silicon) => {
    const chip = withDevice(silicon, [0x49, 1]);
    chip.hub.drive(0, 'SE0');
    run(chip, 5 * US);
    return [chip.io.peek(0x48), chip.io.peek(0x49)];
  }, [0, 0], [0, 1]],
  'forced-port-sensed': [(silicon) => {
    const chip = withDevice(silicon, [0x4b, 3]);
    const vectors = raisedVectors(chip);
    run(chip, 5 * US);
    return [chip.io.peek(0x48), vectors];
  }, [1, []], [0, []]],
  'connect-writable': [(silicon) => withDevice(silicon, [0x48, 0]).io.peek(0x48), 1, 0],
  'control-beats-force-low': [(silicon) => withDevice(silicon, [0x51, 3], [0x4b, 1]).hub.ports[0].line, 'SE0', 'D+'],
  'power-on-128-ms': [(silicon) => {
    const chip = new Chip(Uint8Array.of(0x2a, 0x26, 0x80, 0), silicon);
    return [127.9, 128.1].map((ms) => (chip.runUntil(ms * MS), chip.power.state));
  }, ['running', 'running'], ['powering on', 'running']],
  'slowest-watchdog': [(silicon) => {
    const chip = boot([0x80, 0], silicon);
    while (chip.power.state === 'running') run(chip, 16 * US);
    return (chip.clock.now - 96 * MS) / US;
  }, 8192, 14_336],
  'reset-interrupts-early': [(silicon) => {
    const chip = withRegisters(silicon);
    chip.upstream.drive('SE0');
    run(chip, 20 * US);
    return chip.vectors;
  }, [], [2]],
  'wake-interrupts-first': [(silicon) => {
    const chip = after(3, 'jmp main\nhalt\nORG 1Ah\nmain: ei\nmov A,9\niowr FFh\ninc X\nspin: jmp spin', silicon);
    chip.io.write(0x20, 0x01);
    run(chip, US);
    chip.upstream.drive('SE0');
    run(chip, 20 * US);
    chip.upstream.drive('D+');
    run(chip, 2 * MS);
    return [chip.power.state, chip.cpu.x];
  }, ['halted', 1], ['halted', 0]],
  'mode-10-drives-all': [(silicon) => withRegisters(silicon, [0x08, 2], [0x04, 1]).gpio.level('P0.0'), 0, 1],
  'i2c-byte-taken-late': [(silicon) => {
    const chip = leading(silicon, 1);
    chip.io.write(0x29, 0x42);
    run(chip, 150 * US);
    return chip.wires();
  }, 'S FF-', 'S 42-'],
  'i2c-flags-stay': [(silicon) => {
    const chip = following(silicon, true);
    chip.io.write(0x28, 0x01);
    return chip.io.peek(0x28) & 0x02;
  }, 0, 0x02],
  'i2c-stop-needs-continue': [(silicon) => {
    const chip = leading(silicon, 150);
    chip.io.write(0x28, 0x01);
    run(chip, 50 * US);
    return chip.wires();
  }, 'S FF- P', 'S FF-'],
  'i2c-contender-listens': [(silicon) => {
    const chip = leading(silicon, 1);
    chip.gpio.hold('P1.1', 0);
    return chip.io.peek(0x28) & 0x84;
  }, 0x80, 0x04],
  'i2c-master-is-deaf': [(silicon) => {
    const chip = leading(silicon, 17);
    chip.gpio.hold('P1.1', 0);
    return chip.io.peek(0x28) & 0x84;
  }, 0x04, 0x80],
  'i2c-slave-stays': [(silicon) => following(silicon, false).received, [0xa0], [0xa0, 0x12]],
  'i2c-suspend-aborts': [(silicon) => {
    const chip = leading(silicon, 150);
    chip.io.write(0xff, 0x09);
    return chip.gpio.level('P1.0');
  }, 0, 1],
  'eeprom-cut-write-lost': [(silicon) => [0, 3].map((strayBits) => {
    const chip = idle(silicon);
    const { eeprom } = new Board(chip, wiringOf({ eeprom: Uint8Array.of(1) }));
    const other = master(chip);
    other.start();
    other.send(0xa0, 0, 2);
    for (let bit = 0; bit < strayBits; bit++) other.bit(1);
    other.stop();
    return eeprom.bytes[0];
  }), [2, 2], [2, 1]],
};

describe('the other readings of the datasheet', () => {
  for (const name of READINGS) {
    const [doubt, holds] = OTHER_READINGS[name];
    it(`${doubt}: ${holds}, but not by default`, () => {
      const [experiment, ...expected] = EXPERIMENTS[name];
      expect([experiment({}), experiment({ doubts: [name] })]).to.eql(expected);
    });
  }

  it('are each in the manual, under their doubt', () => {
    const rows = readFileSync(new URL('../../docs/chip.md', import.meta.url), 'utf8').match(/^\| Q\d+ .*/gm);
    const told = rows.flatMap((row) =>
      [...row.matchAll(/`([\w-]+)`: (.*?)(?=<br>| \|)/g)].map(([, name, holds]) => [name, [row.split(' ')[1], holds]]),
    );
    expect(Object.fromEntries(told)).to.eql(OTHER_READINGS);
  });
});

describe('noise in RAM', () => {
  it('is the same for a seed, other for the next seed or power-on, and outlasts a watchdog reset', () => {
    const [first, shadow, next] = [1, 1, 2].map((ramSeed) => boot([0x80, 0], { ramSeed }));
    const noise = [...first.ram.bytes];
    // Of 256 even draws from 256 values, 162 differ on average.
    expect(new Set(noise).size).to.be.within(140, 185);
    run(shadow, 20 * MS);
    expect([...shadow.ram.bytes]).to.eql(noise);
    first.power.powerOn();
    for (const { ram } of [first, next]) expect([...ram.bytes]).to.not.eql(noise);
  });
});
