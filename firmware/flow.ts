/** Decodes instructions, and separates an image's code from its data by following the control flow from the vectors. */
import { BY_OPCODE, PROM_SIZE, type Instruction } from '../chip/opcodes.js';
import { HALF_BYTES, LONG_CALL, PAGE_BYTES, fallsThrough, stepInPage } from './addressing.js';

/** The names of the reset and interrupt vectors, which lie two bytes apart from address 0. */
// prettier-ignore
export const VECTORS = [
  'reset', 'bus_reset', 'timer_128us', 'timer_1ms', 'endpoint_a0', 'endpoint_a1', 'endpoint_a2',
  'endpoint_b0', 'endpoint_b1', 'hub', 'reserved', 'gpio', 'i2c',
];

export interface Decoded {
  readonly address: number;
  readonly instruction: Instruction;
  /** The byte that follows the opcode. */
  readonly operand: number;
  /** The whole address that a jump, CALL, JACC or INDEX names. */
  readonly target?: number;
}

/** Decodes the instruction at `address` as the CPU would fetch it. Returns undefined for an unassigned opcode. */
export function decode(image: Uint8Array, address: number): Decoded | undefined {
  const opcode = image.at(address) ?? 0;
  const instruction = BY_OPCODE[opcode];
  if (!instruction) return undefined;
  const operand = image.at(stepInPage(address, 1)) ?? 0;
  if (instruction.operands !== 'a') return { address, instruction, operand };
  const half = instruction.opcode === LONG_CALL ? HALF_BYTES : address & HALF_BYTES;
  return { address, instruction, operand, target: half + (opcode & 0x0f) * PAGE_BYTES + operand };
}

/** The instructions that execution can reach, by address. No two overlap. */
export function findCode(image: Uint8Array): Map<number, Decoded> {
  const code = new Map<number, Decoded>();
  const taken = new Uint8Array(image.length);

  function successors({ address, instruction, target }: Decoded): number[] {
    const { mnemonic, bytes } = instruction;
    if (mnemonic === 'XPAGE') return [(stepInPage(address, 1) + PAGE_BYTES) % PROM_SIZE];
    const next = fallsThrough(instruction) ? [stepInPage(address, bytes)] : [];
    if (target === undefined || mnemonic === 'INDEX') return next;
    return mnemonic === 'JACC' ? jumpTable(target) : [target, ...next];
  }

  /** JACC can land anywhere in 256 bytes. Assume the usual case, which is a table of JMPs. */
  function jumpTable(start: number): number[] {
    const entries = [];
    for (let at = start; at < start + PAGE_BYTES && decode(image, at)?.instruction.mnemonic === 'JMP'; at += 2) {
      entries.unshift(at);
    }
    return entries.length > 0 ? entries : [start];
  }

  function follow(entry: number): void {
    const pending = [entry];
    for (let address = pending.pop(); address !== undefined; address = pending.pop()) {
      const decoded = decode(image, address);
      if (!decoded) continue;
      const end = address + decoded.instruction.bytes;
      if (end > image.length || taken.subarray(address, end).includes(1)) continue;
      taken.fill(1, address, end);
      code.set(address, decoded);
      pending.push(...successors(decoded));
    }
  }

  for (const index of VECTORS.keys()) follow(2 * index);
  return code;
}
