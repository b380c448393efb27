/** The rules by which the M8's program counter moves, which the assembler and the disassembler share. */
import type { Instruction } from '../chip/opcodes.js';

/** Fetching wraps within a page; only XPAGE moves on to the next. */
export const PAGE_BYTES = 0x100;
/** Jumps carry 12 address bits, and so stay in their half of the PROM. */
export const HALF_BYTES = 0x1000;

export const SHORT_CALL = 0x90;
export const LONG_CALL = 0x50;

const NO_FALL_THROUGH = new Set(['HALT', 'JACC', 'JMP', 'RET', 'RETI', 'IPRET', 'XPAGE']);

/** Whether execution can continue with the next instruction in the same page. */
export function fallsThrough({ mnemonic }: Instruction): boolean {
  return !NO_FALL_THROUGH.has(mnemonic);
}

/** Adds `count` to an address as the program counter does, wrapping within the page. */
export function stepInPage(address: number, count: number): number {
  return address - (address % PAGE_BYTES) + ((address + count) % PAGE_BYTES);
}
