/** As much of a machine as an agent needs. A recording's past offers the same, though it is no machine. */
import type { Chip } from '../../../../chip/chip.js';
import type { Cpu } from '../../../../chip/cpu.js';
import type { CPU_FIELDS } from '../../../../chip/edit.js';
import type { Machine } from '../../machine.js';

type CpuField = (typeof CPU_FIELDS)[keyof typeof CPU_FIELDS];
export type SeenCpu = Readonly<Pick<Cpu, CpuField | 'pc' | 'prom' | 'running' | 'cycle' | 'interruptIsNext'>>;

export interface SeenChip extends Pick<Chip, 'probe' | 'held'> {
  readonly cpu: SeenCpu;
  readonly clock: Pick<Chip['clock'], 'now'>;
  readonly ram: Pick<Chip['ram'], 'bytes'>;
  readonly io: Pick<Chip['io'], 'peek'>;
  readonly stacks: Pick<Chip['stacks'], 'programBase' | 'dataBase'>;
  readonly power: Pick<Chip['power'], 'state' | 'changed'>;
  readonly interrupts: Pick<Chip['interrupts'], 'taken' | 'isEnabled'>;
  readonly sie: Pick<Chip['sie'], 'setups'>;
}

export interface Subject extends Pick<Machine, 'firmware' | 'diagnostics' | 'edit'> {
  readonly chip: SeenChip;
}
