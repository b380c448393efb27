/** What each instruction reads and writes. It is worked out from the opcode, so that the CPU need not report it. */
import type { Cpu } from '../../../chip/cpu.js';
import { BY_OPCODE, type Instruction } from '../../../chip/opcodes.js';
import { RAM_SIZE } from '../../../chip/ram.js';

/** A location is one number for any byte that an operand can name. RAM comes first, then I/O, then two registers. */
export const Location = { RAM: 0, IO: RAM_SIZE, A: 2 * RAM_SIZE, X: 2 * RAM_SIZE + 1, NONE: -1 } as const;

export interface Operand {
  /** The first location of its address space, or the register's. It is NONE for a constant, PSP and DSP. */
  readonly base: number;
  /** The register that is added to its address. Without one, an instruction names the same location each time. */
  readonly index?: 'x' | 'psp' | 'dsp';
  /** The rest of its address. `k` is the instruction's second byte. */
  readonly offset: number | 'k';
}

export interface Operands {
  readonly reads: readonly Operand[];
  readonly writes: readonly Operand[];
}

const stack = (index: 'psp' | 'dsp', offset: number): Operand => ({ base: Location.RAM, index, offset });
const A: Operand = { base: Location.A, offset: 0 };

/** The operands that the datasheet's notation names. */
const NAMED: Readonly<Record<string, Operand | undefined>> = {
  A,
  X: { base: Location.X, offset: 0 },
  '[k]': { base: Location.RAM, offset: 'k' },
  '[X+k]': { base: Location.RAM, index: 'x', offset: 'k' },
};

/** A CALL pushes a frame of two bytes, and so does the entry to an interrupt. */
export const PUSHES_FRAME: Operands = { reads: [], writes: [stack('psp', 0), stack('psp', 1)] };
const NOTHING: Operands = { reads: [], writes: [] };

function operandsOf({ mnemonic, operands }: Instruction): Operands {
  const named = (operands || 'A').split(',').map((name): Operand => NAMED[name] ?? { base: Location.NONE, offset: 0 });
  const [first, second] = named;
  if (/^(ADD|ADC|SUB|SBB|OR|AND|XOR|INC|DEC|CPL|ASL|ASR|RLC|RRC)$/.test(mnemonic)) {
    return { reads: named, writes: [first] };
  }
  switch (mnemonic) {
    case 'MOV':
      return { reads: [second], writes: [first] };
    case 'CMP':
      return { reads: named, writes: [] };
    case 'SWAP':
      return { reads: named, writes: named };
    case 'IORD':
      return { reads: [{ base: Location.IO, offset: 'k' }], writes: [A] };
    case 'IOWR':
      return { reads: [A], writes: [{ base: Location.IO, offset: 'k' }] };
    case 'IOWX':
      return { reads: [A], writes: [{ ...first, base: Location.IO }] };
    case 'PUSH':
      return { reads: [first], writes: [stack('dsp', -1)] };
    case 'POP':
      return { reads: [stack('dsp', 0)], writes: [first] };
    case 'CALL':
      return PUSHES_FRAME;
    case 'RET':
    case 'RETI':
      return { reads: [stack('psp', -2), stack('psp', -1)], writes: [] };
    case 'JACC':
      return { reads: [A], writes: [] };
    case 'INDEX':
      return { reads: [A], writes: [A, stack('psp', 0)] };
    default:
      return NOTHING;
  }
}

/** By opcode. */
export const OPERANDS: readonly Operands[] = BY_OPCODE.map((one) => (one ? operandsOf(one) : NOTHING));

/** Where an operand is, for an instruction that is about to run and whose second byte is `k`. */
export function locationOf({ base, index, offset }: Operand, cpu: Pick<Cpu, 'x' | 'psp' | 'dsp'>, k: number): number {
  return base + (((index ? cpu[index] : 0) + (offset === 'k' ? k : offset)) & 0xff);
}
