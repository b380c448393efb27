/** Which code made an endpoint answer as it does. `index` says which of the chip's five it is. */
import type { Packet } from '../../../../chip/endpoint.js';
import { Interrupt } from '../../../../chip/interrupts.js';
import { Io } from '../../../../chip/io.js';
import { LAYOUTS } from '../../../../chip/sie-modes.js';
import { COUNT_REGISTERS } from '../../../../chip/sie.js';
import type { Origin } from './origins.js';
import { decidingBranch } from './branch-history.js';
import { type CodeLocation, locationAt } from './tracer.js';
import type { TestCase } from './test-case.js';

export function locateResponse({ tracer, cause }: TestCase, index: number, isControl: boolean): CodeLocation {
  const write = tracer.writes.get(COUNT_REGISTERS[index] + 1);
  if (!write) return cause.location();
  const branch = isControl ? decidingBranch(write.branches) : undefined;
  if (!branch) return locationAt(write, "the last write to the endpoint's mode");
  return { address: branch.from, clue: 'the jump that led to this answer', branches: write.branches };
}

/** Why a control endpoint was left NAKing. */
export function locateNak({ tracer, chip }: TestCase, index: number, since: number): CodeLocation {
  const write = tracer.writes.get(COUNT_REGISTERS[index] + 1);
  if (write?.exit && write.cycle >= since) return locationAt(write.exit, 'where the request was left');
  const enable = tracer.writes.get(Io.ENDPOINT_INTERRUPT_ENABLE);
  if (enable && !chip.interrupts.isEnabled(Interrupt.ENDPOINT_A0 + index)) {
    return locationAt(enable, "the write that left the endpoint's interrupt off");
  }
  return locationAt(tracer.now, 'where the CPU was');
}

/** For each byte of a packet that has just been sent. */
export function originsOf({ chip, tracer }: TestCase, index: number, { data }: Packet): (Origin | undefined)[] {
  const [start] = LAYOUTS[chip.sie.layout >> 6][index];
  return Array.from(data, (_, offset) => tracer.origins.of((start + offset) & 0xff));
}
