/** The chip's state by the debugger's names. Reading it unlocks no register and latches no timer. */
import { PROM_SIZE } from '../../../../chip/opcodes.js';
import { CPU_FIELDS } from '../../../../chip/edit.js';
import type { View } from './formula.js';
import type { SeenChip } from './subject.js';

export function viewOf({ cpu, ram, io }: SeenChip): View {
  return {
    register: (name) => (name === 'PC' ? cpu.pc % PROM_SIZE : Number(cpu[CPU_FIELDS[name]])),
    ram: (address) => ram.bytes[address],
    io: (address) => io.peek(address),
  };
}
