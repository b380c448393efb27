/** The watchdog. Any write to its register feeds it. It pauses only while the oscillator is stopped. */
import { type Alarm, type Clock, CYCLES_PER_US } from './clock.js';
import type { Readings } from './doubts.js';
import { Io, type IoSpace } from './io.js';

/** The shortest real period (Q18 in docs/chip.md), so that firmware which passes here is safe on every part. */
export const WATCHDOG_CYCLES = 8192 * CYCLES_PER_US;
const SLOWEST_CYCLES = 14_336 * CYCLES_PER_US;

export class Watchdog {
  /** The longest time so far between two feeds. */
  longestGapCycles = 0;
  readonly periodCycles: number;
  private fedAt = 0;
  private stoppedAt = 0;
  private readonly alarm: Alarm;

  constructor(
    private readonly clock: Clock,
    io: IoSpace,
    readings: Readings,
    expire: () => void,
  ) {
    this.periodCycles = readings['slowest-watchdog'] ? SLOWEST_CYCLES : WATCHDOG_CYCLES;
    // An idle loop feeds it thousands of times a period. So a feed only records the time, and the alarm checks that.
    this.alarm = clock.alarm(() => {
      if (clock.now < this.fedAt + this.periodCycles) this.alarm.at(this.fedAt + this.periodCycles);
      else expire();
    });
    io.define(Io.WATCHDOG_CLEAR, { write: () => this.feed() });
  }

  restart(): void {
    this.fedAt = this.clock.now;
    this.alarm.after(this.periodCycles);
  }

  stop(): void {
    this.stoppedAt = this.clock.now;
    this.alarm.cancel();
  }

  /** Continues the period that `stop` interrupted. */
  resume(): void {
    this.fedAt += this.clock.now - this.stoppedAt;
    this.alarm.at(this.fedAt + this.periodCycles);
  }

  /** Accounts for `cycles` of a skipped idle loop, if the loop's last pass, from `lapStart`, fed the watchdog. */
  repeatFeeds(lapStart: number, cycles: number): void {
    if (this.fedAt >= lapStart) this.fedAt += cycles;
  }

  private feed(): void {
    const gapCycles = this.clock.now - this.fedAt;
    if (gapCycles > this.longestGapCycles) this.longestGapCycles = gapCycles;
    this.fedAt = this.clock.now;
  }
}
