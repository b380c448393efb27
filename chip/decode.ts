/** Decodes the instruction at every PROM address once, before the CPU starts. The PROM never changes. */
import type { Readings } from './doubts.js';
import { BY_OPCODE, PROM_SIZE, PROM_USABLE } from './opcodes.js';

/** The program counter has 14 bits, so the PROM appears twice. */
const ADDRESSES = 0x4000;
const BANK = 0x3000;
const LONG_CALL = 0x50;
const CALL = 0x90;
const XPAGE = 0x1f;
const NOP_CYCLES = 4;

/** The operation of every unassigned opcode. */
const UNASSIGNED = 0x1e;

export interface Program {
  readonly prom: Uint8Array;
  /**
   * Bits 6:0 are the operation, 10:7 the cycles and the rest the operand: `k`, or a whole 14-bit address.
   * The operation is the opcode, except that 0x8n to 0xFn become 0x78 to 0x7F, which keeps the CPU's switch dense.
   */
  readonly code: Int32Array;
  /** The address of the instruction that follows. */
  readonly next: Uint16Array;
}

/** Fetching increments only the low byte of the program counter, so it wraps within the page. */
function ahead(address: number, bytes: number): number {
  return (address & ~0xff) | ((address + bytes) & 0xff);
}

/** The last program decoded. Chips usually run the same image, and share its tables, which are most of their memory. */
let last: { program: Program; unassignedCycles: number } | undefined;

export function decode(image: Uint8Array, readings: Readings): Program {
  if (image.length > PROM_USABLE) {
    throw new RangeError(`the image has ${image.length} bytes, but the PROM holds ${PROM_USABLE}`);
  }
  const prom = new Uint8Array(PROM_SIZE);
  prom.set(image);
  if (readings['prom-top-is-ff']) prom.fill(0xff, PROM_USABLE);
  const unassignedCycles = readings['unassigned-is-nop'] ? NOP_CYCLES : 0;
  if (last?.unassignedCycles === unassignedCycles && last.program.prom.every((byte, at) => byte === prom[at])) {
    return last.program;
  }
  const code = new Int32Array(ADDRESSES);
  const next = new Uint16Array(ADDRESSES);
  for (let address = 0; address < ADDRESSES; address++) {
    const opcode = prom[address % PROM_SIZE];
    const instruction = BY_OPCODE[opcode];
    let operation = instruction ? opcode : UNASSIGNED;
    let operand = prom[ahead(address, 1) % PROM_SIZE];
    if (instruction?.operands === 'a') {
      const isLong = instruction.opcode === LONG_CALL;
      operand |= (isLong ? 0x1000 : address & BANK) | ((opcode & 0x0f) << 8);
      operation = 0x70 | ((isLong ? CALL : opcode) >> 4);
    }
    code[address] = operation | ((instruction?.cycles ?? unassignedCycles) << 7) | (operand << 11);
    next[address] = (ahead(address, instruction?.bytes ?? 1) + (opcode === XPAGE ? 0x100 : 0)) % ADDRESSES;
  }
  last = { program: { prom, code, next }, unassignedCycles };
  return last.program;
}
