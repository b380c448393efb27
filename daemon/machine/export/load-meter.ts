/** Measures the bus load in each emulated second. It sets no alarm, since an alarm would end tickless idle. */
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

  /** The shares of the last whole second's bus time: the firmware's at index 0, and then each port's. */
  get loads(): readonly number[] {
    this.endWindows();
    return this.last;
  }

  private endWindows(): void {
    const { bus, busyCycles } = this.scheduler;
    for (; this.windowEnd <= bus.clock.now; this.windowEnd += WINDOW_CYCLES) {
      // An answer is charged on arrival, perhaps for time in the previous second. Any excess carries over to the next.
      const taken = busyCycles.map((cycles, port) => cycles - this.counted[port]);
      const total = taken.reduce((sum, cycles) => sum + cycles);
      const share = Math.min(1, WINDOW_CYCLES / total);
      this.last = taken.map((cycles) => (share * cycles) / WINDOW_CYCLES);
      this.counted = this.counted.map((cycles, port) => cycles + share * taken[port]);
    }
  }
}
