/** Finds the code responsible for an endpoint's response. `index` selects one of the chip's five endpoints. */
import type { Packet } from '../../../../chip/endpoint.js';
import { Interrupt } from '../../../../chip/interrupts.js';
import { Io } from '../../../../chip/io.js';
import { LAYOUTS } from '../../../../chip/sie-modes.js';
import { COUNT_REGISTERS } from '../../../../chip/sie.js';
import type { Origin } from './origins.js';
import { decidingBranch } from './branch-history.js';
import { type CodeLocation, locationAt, type Write } from './tracer.js';
import type { TestCase } from './test-case.js';

/** The code that wrote an endpoint's mode or, for a control endpoint, the jump that led to that code. */
export function locateModeWrite(write: Write, isControl: boolean): CodeLocation {
  const branch = isControl ? decidingBranch(write.branches) : undefined;
  if (!branch) return locationAt(write, "the last write to the endpoint's mode");
  return { address: branch.from, clue: 'the jump that led to this answer', branches: write.branches };
}

/** The code that left a control endpoint NAKing a request that began at cycle `since`. */
export function locateNak({ tracer, chip }: TestCase, index: number, since: number): CodeLocation {
  const write = tracer.writes.get(COUNT_REGISTERS[index] + 1);
  if (write?.exit && write.cycle >= since)
    return locationAt(write.exit, 'where the code returned without answering the request');
  const enable = tracer.writes.get(Io.ENDPOINT_INTERRUPT_ENABLE);
  if (enable && !chip.interrupts.isEnabled(Interrupt.ENDPOINT_A0 + index)) {
    return locationAt(enable, "the write that left the endpoint's interrupt off");
  }
  return tracer.here();
}

/** The origin of each byte of a packet that the endpoint has just sent. */
export function originsOf({ chip, tracer }: TestCase, index: number, { data }: Packet): (Origin | undefined)[] {
  const [start] = LAYOUTS[chip.sie.layout >> 6][index];
  return Array.from(data, (_, offset) => tracer.origins.of((start + offset) & 0xff));
}
