/** A debugger's change to a register or to memory, while the chip is stopped. */
import type { Chip } from './chip.js';
import { PROM_SIZE } from './opcodes.js';

const BYTES = { A: 'a', X: 'x', PSP: 'psp', DSP: 'dsp' } as const;
const FLAGS = { C: 'carry', Z: 'zero', IE: 'interruptsEnabled' } as const;
/** The CPU's field for each register other than PC. */
export const CPU_FIELDS = { ...BYTES, ...FLAGS };

export type Edit =
  | { readonly register: keyof typeof CPU_FIELDS | 'PC'; readonly value: number }
  /** A write to an I/O register has the same effects as one by the CPU. */
  | { readonly space: 'ram' | 'io'; readonly address: number; readonly bytes: readonly number[] };

export function applyEdit({ cpu, ram, io }: Chip, edit: Edit): void {
  if ('space' in edit) {
    return edit.bytes.forEach((value, index) => {
      const address = (edit.address + index) & 0xff;
      if (edit.space === 'ram') ram.bytes[address] = value;
      else io.write(address, value);
    });
  }
  const { register, value } = edit;
  if (register === 'PC') cpu.pc = value & (PROM_SIZE - 1);
  else if (register === 'C' || register === 'Z' || register === 'IE') cpu[FLAGS[register]] = value !== 0;
  else cpu[BYTES[register]] = value & 0xff;
}
