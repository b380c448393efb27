/** Measures how busy the bus is, second by second of emulated time. It sets no alarm, which would end a stride. */
import { CYCLES_PER_MS } from '../../../chip/clock.js';
import type { Scheduler } from '../controller/scheduler.js';

const WINDOW_CYCLES = 1000 * CYCLES_PER_MS;

export class LoadMeter {
  private last: readonly number[];
  private counted: readonly number[];
  private windowEnd: number;

  constructor(private readonly scheduler: Scheduler) {
    this.counted = [...scheduler.busyCycles];
    this.last = this.counted.map(() => 0);
    this.windowEnd = scheduler.bus.clock.now + WINDOW_CYCLES;
    scheduler.bus.frameBegan.listen(() => this.endWindows());
  }

  /** The share of the last whole second that the firmware took, and then each port. */
  get loads(): readonly number[] {
    this.endWindows();
    return this.last;
  }

  private endWindows(): void {
    const { bus, busyCycles } = this.scheduler;
    for (; this.windowEnd <= bus.clock.now; this.windowEnd += WINDOW_CYCLES) {
      // An answer is charged when it comes, perhaps for time in the second before. What is too much goes into the next.
      const taken = busyCycles.map((cycles, port) => cycles - this.counted[port]);
      const total = taken.reduce((sum, cycles) => sum + cycles);
      const share = Math.min(1, WINDOW_CYCLES / total);
      this.last = taken.map((cycles) => (share * cycles) / WINDOW_CYCLES);
      this.counted = this.counted.map((cycles, port) => cycles + share * taken[port]);
    }
  }
}
