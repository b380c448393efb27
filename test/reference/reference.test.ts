import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { REGISTERS } from '../../chip/registers.js';
import { INSTRUCTIONS } from '../../chip/opcodes.js';
import { Io } from '../../chip/io.js';
import { assemble } from '../../firmware/assembler/assemble.js';
import { anomaliesOf, boot, idle, run, step, US } from '../chip/rig.js';
import { effectOf, FILES, maskOf, remade } from './tables.js';

const MANUAL = readFileSync('docs/reference.md', 'utf8');

/** Each phrase of the instructions' table, from the state before the instruction and the value that it gave. */
const PHRASES = {
  '': (s, flag) => s[flag],
  0: () => false,
  1: () => true,
  carry: (s) => s.a + s.m + (s.mnemonic === 'ADC' && s.carry) > 0xff,
  borrow: (s) => s.a - s.m - (s.mnemonic === 'SBB' && s.carry) < 0,
  'result is 0': (s) => s.result === 0,
  'result is FFh': (s) => s.result === 0xff,
  'A < m': (s) => s.a < s.m,
  'A = m': (s) => s.a === s.m,
  'old bit 7': (s) => s.a >= 0x80,
  'old bit 0': (s) => s.a % 2 === 1,
  'low byte of a, plus A, carries': (s) => s.k + s.a > 0xff,
  'that byte is 0': (s) => (s.k + s.a) % 0x100 === 0,
  'as pushed': (s, flag) => (s.m & (flag === 'carry' ? 0x80 : 0x40)) !== 0,
};

describe('the reference', () => {
  for (const file of FILES) {
    it(`${file} has what the chip's tables say; if not, run: npx tsx test/reference/tables.ts`, () => {
      const text = readFileSync(file, 'utf8');
      expect(text).to.include('made: ');
      expect(text).to.equal(remade(text));
    });
  }

  it('uses only names that registers.inc has', () => {
    const { symbols } = assemble(' INCLUDE "registers.inc"\n nop');
    const used = [...MANUAL.matchAll(/\b[A-Z][A-Z_\d]+\.[A-Z][A-Z_\d]*\b/g)].map(([name]) => name);
    expect(used.length).to.be.above(200);
    expect(used.filter((name) => !symbols.has(name))).to.eql([]);
  });

  it('has a program that does what it says', () => {
    const chip = boot(/```asm\n([^`]*)```/.exec(MANUAL)[1]);
    const levels = Array.from({ length: 4 }, () => (run(chip, 256 * US), chip.gpio.level('P0.0')));
    expect(levels.join('')).to.be.oneOf(['0101', '1010']);
  });

  it('gives each instruction the flags that the CPU does', () => {
    const working = INSTRUCTIONS.filter(({ mnemonic }) => mnemonic !== 'HALT');
    const k = 0x81;
    const chip = boot(working.flatMap(({ opcode }) => [opcode, k]));
    const { cpu, ram } = chip;
    for (const [index, { mnemonic, operands, ...rest }] of working.entries()) {
      const [, ofCarry, ofZero] = effectOf({ mnemonic, operands, ...rest });
      for (const a of [0, 1, 0x7f, 0x80, 0xff]) {
        for (const [inRam, carry, zero] of [0, 1, 0x80, 0xff].flatMap((m) => [
          [m, false, true],
          [m, true, false],
        ])) {
          ram.bytes.fill(inRam);
          Object.assign(cpu, { pc: 2 * index, a, x: a, psp: 0x10, dsp: 0x30, carry, zero });
          step(chip);
          const target = { X: cpu.x, '[k]': ram.bytes[k], '[X+k]': ram.bytes[(a + k) & 0xff] }[operands.split(',')[0]];
          const state = { mnemonic, k, a, m: operands === 'A,k' ? k : inRam, carry, zero, result: target ?? cpu.a };
          const promised = [PHRASES[ofCarry](state, 'carry'), PHRASES[ofZero](state, 'zero')];
          if (promised[0] !== cpu.carry || promised[1] !== cpu.zero) expect.fail(JSON.stringify({ operands, state }));
        }
      }
    }
  });

  it('gives each register the access that the chip allows, and only bits that it takes', () => {
    const chip = idle();
    const anomalies = anomaliesOf(chip);
    const complaintOf = (access) => (anomalies.splice(0), access(), anomalies.map(({ kind }) => kind));
    for (const { name, address, access, format } of REGISTERS) {
      const refusal = (letter) => (access.includes(letter) ? [] : ['register']);
      const bits = format?.fields.reduce((sum, field) => sum | maskOf(field), 0) ?? 0;
      // Q16 and the larger part leave these two open, so the chip takes either access in silence.
      if (address === Io.HUB_CONNECT || address === Io.HUB_CONTROL_HIGH) continue;
      expect(
        complaintOf(() => chip.io.read(address)),
        `reading ${name}`,
      ).to.eql(refusal('R'));
      expect(
        complaintOf(() => chip.io.write(address, address === Io.PROCESSOR_STATUS ? bits & ~0x08 : bits)),
        `writing ${name}`,
      ).to.eql(refusal('W'));
      chip.io.write(Io.USB_STATUS, 0);
    }
  });
});
