/** Measures the margins: how close the firmware came to the chip's limits, over all the tests of a check. */
import type { Chip } from '../../../chip/chip.js';
import { CYCLES_PER_US } from '../../../chip/clock.js';
import { WATCHDOG_CYCLES } from '../../../chip/watchdog.js';
import { findCode, VECTORS } from '../../../firmware/flow.js';
import type { Coverage } from '../../machine/probes/coverage.js';
import type { Margins } from './report/report.js';

function microseconds(cycles: number): number {
  return Math.ceil(cycles / CYCLES_PER_US);
}

export class MarginMeter {
  private programStackBytes = 0;
  private dataStackBytes = 0;
  private watchdogGapCycles = 0;
  private latencyCycles = 0;
  private slowestInterrupt: string | undefined;

  /** Starts measuring a chip. Call the returned function when the chip's test has ended. */
  watch({ interrupts, clock, power, stacks, anomalies }: Chip): () => void {
    const raisedAt = new Map<number, number>();
    // Time spent waiting for the oscillator, or for a reset to end, does not count as latency.
    power.changed.listen(() => raisedAt.clear());
    interrupts.raised.listen((source) => {
      if (interrupts.isEnabled(source) && !raisedAt.has(source)) raisedAt.set(source, clock.now);
    });
    interrupts.taken.listen((source) => {
      const cycles = clock.now - (raisedAt.get(source) ?? clock.now);
      raisedAt.delete(source);
      if (cycles <= this.latencyCycles) return;
      this.latencyCycles = cycles;
      this.slowestInterrupt = VECTORS[source];
    });
    anomalies.listen(({ kind }) => {
      if (kind === 'watchdog') this.watchdogGapCycles = WATCHDOG_CYCLES;
    });
    return () => {
      this.programStackBytes = Math.max(this.programStackBytes, stacks.programDepth);
      this.dataStackBytes = Math.max(this.dataStackBytes, stacks.dataDepth);
      this.watchdogGapCycles = Math.max(this.watchdogGapCycles, power.watchdog.longestGapCycles);
    };
  }

  read({ firmware, runs }: Coverage): Margins {
    const { programStackBytes, dataStackBytes, slowestInterrupt } = this;
    const instructionsReached = runs.filter((count) => count > 0).length;
    const missed = [...findCode(firmware.image).keys()].filter((address) => runs[address] === 0);
    return {
      programStackBytes,
      dataStackBytes,
      watchdogGapUs: microseconds(this.watchdogGapCycles),
      interruptLatencyUs: microseconds(this.latencyCycles),
      ...(slowestInterrupt && { slowestInterrupt }),
      instructionsReached,
      instructions: instructionsReached + missed.length,
    };
  }
}
