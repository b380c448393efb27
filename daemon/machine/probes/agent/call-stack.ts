/** Reads the call stack from the program stack, which holds nothing but two-byte frames. */
import type { Chip } from '../../../../chip/chip.js';
import { BY_OPCODE, PROM_SIZE } from '../../../../chip/opcodes.js';
import { PAGE_BYTES, stepInPage } from '../../../../firmware/addressing.js';
import type { Frame } from './protocol.js';

const FRAME_BYTES = 2;

/** How many calls and interrupts deep the CPU is. */
export function depthOf({ cpu, stacks }: Chip): number {
  return ((cpu.psp - stacks.programBase) & 0xff) >> 1;
}

/** Whether an interrupt pushed the top frame. */
export function isInHandler({ cpu, stacks }: Chip): boolean {
  return stacks.frameSources[(cpu.psp - FRAME_BYTES) & 0xff] !== 0;
}

export function framesOf(chip: Chip): Frame[] {
  const { cpu, ram, stacks } = chip;
  const callers = Array.from({ length: depthOf(chip) }, (_, index) => {
    const at = (cpu.psp - FRAME_BYTES * (index + 1)) & 0xff;
    const returnTo = ((ram.bytes[at] << 8) | ram.bytes[(at + 1) & 0xff]) % PROM_SIZE;
    const interrupt = stacks.frameSources[at] || undefined;
    const call = stepInPage(returnTo, PAGE_BYTES - 2);
    const isCall = interrupt === undefined && BY_OPCODE[cpu.prom[call]]?.mnemonic === 'CALL';
    return isCall ? { address: call } : { address: returnTo, interrupt };
  });
  return [{ address: cpu.pc % PROM_SIZE }, ...callers];
}
