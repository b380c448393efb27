/** The chip's state, as the debugger's expressions read it. Reading it unlocks no register and latches no timer. */
import type { Chip } from '../../../../chip/chip.js';
import { PROM_SIZE } from '../../../../chip/opcodes.js';
import { CPU_FIELDS } from '../../../../chip/edit.js';
import type { View } from './formula.js';

export function viewOf({ cpu, ram, io }: Chip): View {
  return {
    register: (name) => (name === 'PC' ? cpu.pc % PROM_SIZE : Number(cpu[CPU_FIELDS[name]])),
    ram: (address) => ram.bytes[address],
    io: (address) => io.peek(address),
  };
}
