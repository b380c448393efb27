/**
 * Matches a mnemonic and its operands against the opcode table, and encodes the targets of jumps and calls. In the
 * table's notation, `k` is a one-byte value and `a` is a PROM address.
 */
import { hexDigits } from '../../common/hex.js';
import { INSTRUCTIONS, PROM_SIZE, type Instruction } from '../../chip/opcodes.js';
import { HALF_BYTES, LONG_CALL, SHORT_CALL } from '../addressing.js';
import { LineError } from '../problems.js';
import type { Part } from './parts.js';
import type { Operand, Statement } from './syntax.js';

/** The return from an interrupt on the M8's older A core. On the B core its opcode is unassigned. */
export const IPRET: Instruction = { opcode: 0x1e, mnemonic: 'IPRET', operands: 'k', bytes: 2, cycles: 13 };

const FORMS = new Map<string, Instruction[]>();
for (const form of [...INSTRUCTIONS, IPRET]) {
  if (form.opcode !== LONG_CALL) FORMS.set(form.mnemonic, [...(FORMS.get(form.mnemonic) ?? []), form]);
}

const OPTIONAL_A = new Set(['CPL', 'ASL', 'ASR', 'RLC', 'RRC']);
const REGISTERS = new Set(['A', 'X', 'DSP', 'PSP']);

export function isMnemonic(keyword: string): boolean {
  return FORMS.has(keyword);
}

/** Returns the mnemonic if the operand `A` is joined to it with no space, as in `ASLA`. */
export function mnemonicBeforeA(keyword: string): string | undefined {
  return [...OPTIONAL_A].find((mnemonic) => keyword === `${mnemonic}A`);
}

/** An operand's shape in the opcode table's notation, and the expression in it. */
function classify(operand: Operand): { shape: string; value?: Operand } {
  const [first, second, third] = operand.slice(0, 3).map(({ text }) => text.toUpperCase());
  if (operand.length === 1 && REGISTERS.has(first)) return { shape: first };
  if (first !== '[') return { shape: 'k', value: operand };
  if (operand.at(-1)?.text !== ']') throw new LineError("an operand that opens with '[' must end with ']'");
  if (second === 'X' && third === '+') return { shape: '[X+k]', value: operand.slice(3, -1) };
  return { shape: '[k]', value: operand.slice(1, -1) };
}

export function matchInstruction({ keyword, operands }: Statement): { instruction: Instruction; value?: Operand } {
  const forms = FORMS.get(keyword) ?? [];
  const classified = operands.map(classify);
  const shapes = classified.map(({ shape }) => shape).join();
  // A jump takes no register, so there `a` or `x` can only be a label.
  if (forms[0].operands === 'a' && (shapes === 'k' || REGISTERS.has(shapes))) {
    return { instruction: forms[0], value: operands[0] };
  }
  const instruction = shapes === 'A' && OPTIONAL_A.has(keyword) ? forms[0] : forms.find((f) => f.operands === shapes);
  if (instruction) return { instruction, value: classified.find(({ value }) => value)?.value };
  // If no form takes this register, treat its name as a constant. IOWX may also be written without `[X+...]`.
  const loose = keyword === 'IOWX' && !shapes.includes('[') ? '[X+k]' : shapes.replace(/(?<=^|,)(A|X|DSP|PSP)$/, 'k');
  const other = forms.find((form) => form.operands === loose);
  if (other && other.operands.split(',').length === operands.length)
    return { instruction: other, value: operands.at(-1) };

  const choices = forms.map((form) => form.operands.replace('a', 'an address').replace('k', 'expr') || 'no operand');
  throw new LineError(`${keyword} takes ${choices.join(' or ')}`);
}

/** The core that an instruction needs, or undefined if both cores have it. */
export function coreOf(instruction: Instruction): Part['core'] | undefined {
  if (instruction === IPRET) return 'A';
  // The B core added everything between the A core's last opcode, RET, and the jumps.
  return instruction.opcode >= 0x40 && instruction.opcode < 0x80 ? 'B' : undefined;
}

export function checkCore(instruction: Instruction, { id, core }: Part): void {
  const needs = coreOf(instruction) ?? core;
  if (needs === core) return;
  const name = instruction.mnemonic === 'MOV' ? `MOV ${instruction.operands}` : instruction.mnemonic;
  throw new LineError(`${name} needs the ${needs} core, and the ${id} has the ${core} core`);
}

/** The bytes of a jump, CALL, JACC or INDEX that sits at `address`. */
export function encodeTarget({ opcode, mnemonic }: Instruction, address: number, target: number): number[] {
  if (target < 0 || target >= PROM_SIZE) throw new LineError(`the address ${signedHex(target)} is outside the PROM`);
  const toUpper = target >= HALF_BYTES;
  const long = opcode === SHORT_CALL && toUpper;
  if (!long && toUpper !== address >= HALF_BYTES) {
    const cure = toUpper ? 'only CALL enters the upper half' : 'only RET and RETI leave the upper half';
    throw new LineError(
      `${mnemonic} at ${hexDigits(address, 4)}h cannot reach ${hexDigits(target, 4)}h across the 4 KB line; ${cure}`,
    );
  }
  return [(long ? LONG_CALL : opcode) | ((target >> 8) & 0x0f), target & 0xff];
}

export function signedHex(value: number): string {
  return `${value < 0 ? '-' : ''}${hexDigits(Math.abs(value), 2)}h`;
}
