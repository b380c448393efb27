/** The free-running 12-bit timer at 1 MHz, and its two interrupts. They have nothing to do with USB frames. */
import { type Alarm, type Clock, CYCLES_PER_US } from './clock.js';
import { Interrupt, type Interrupts } from './interrupts.js';
import { Io, type IoSpace } from './io.js';

/** Each interrupt comes when its bit of the count goes from 0 to 1. */
const TAPS = [
  { bit: 6, source: Interrupt.TIMER_128US },
  { bit: 9, source: Interrupt.TIMER_1024US },
];

export class Timer {
  /** The cycle at which the count was 0, plus the time for which the timer has been stopped. */
  private origin = 0;
  private stoppedAt: number | undefined;
  private highLatch = 0;
  private readonly taps: { periodCycles: number; alarm: Alarm }[];

  constructor(
    private readonly clock: Clock,
    io: IoSpace,
    interrupts: Interrupts,
  ) {
    this.taps = TAPS.map(({ bit, source }) => {
      const periodCycles = (2 << bit) * CYCLES_PER_US;
      const alarm = clock.alarm(() => {
        // A masked interrupt stays latched, so further edges would change nothing and need no alarm.
        if (interrupts.isEnabled(source)) alarm.after(periodCycles);
        interrupts.raise(source);
      });
      return { periodCycles, alarm };
    });
    interrupts.masksChanged.listen(() => this.awaitEdges());
    io.define(Io.TIMER_LOW, { value: () => this.count & 0xff, onRead: () => (this.highLatch = this.count >> 8) });
    io.define(Io.TIMER_HIGH, { value: () => this.highLatch });
  }

  /** The cycles for which the timer has run since it was cleared. */
  get cycles(): number {
    return (this.stoppedAt ?? this.clock.now) - this.origin;
  }

  /** Clears the count and leaves it stopped. */
  reset(): void {
    this.stop();
    this.origin = this.stoppedAt = this.clock.now;
    this.highLatch = 0;
  }

  stop(): void {
    this.stoppedAt ??= this.clock.now;
    for (const { alarm } of this.taps) alarm.cancel();
  }

  start(): void {
    if (this.stoppedAt === undefined) return;
    this.origin += this.clock.now - this.stoppedAt;
    this.stoppedAt = undefined;
    this.awaitEdges();
  }

  /** Sets the alarms for the next edges. The CPU runs before its cycle's alarms, so an edge due now counts. */
  private awaitEdges(): void {
    if (this.stoppedAt !== undefined) return;
    const elapsedCycles = this.clock.now - this.origin;
    for (const { periodCycles, alarm } of this.taps) {
      if (!alarm.isSet) alarm.after((1.5 * periodCycles - (elapsedCycles % periodCycles)) % periodCycles);
    }
  }

  private get count(): number {
    return Math.floor(this.cycles / CYCLES_PER_US) % 0x1000;
  }
}
