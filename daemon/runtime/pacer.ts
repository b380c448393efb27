/**
 * Keeps a machine in step with the monotonic clock. The target cycle is always computed from that clock, so errors
 * never add up. Firmware notices nothing: in emulated time every frame is there, however late it is run.
 *
 * A host notices only the machine's output. So the machine may fall behind for as long as it is known to have none
 * (tickless idle). It also runs slightly ahead to an answer, which the main thread then keeps until it is due.
 */
import { CYCLES_PER_MS } from '../../chip/clock.js';
import { Signal } from '../../common/signal.js';

/** A machine that is further behind than this does not catch up. The time is given up, which is called a slip. */
const MAX_LAG_MS = 250;
/** While a machine catches up, its bus runs at this multiple of real time, after a burst of at most `BURST_MS`. */
const CATCH_UP_RATE = 1.25;
const BURST_MS = 8;
/** Sleep this long when no host is attached and running ahead gave no result. */
const UNWATCHED_SLEEP_MS = 50;
const MAX_IDLE_MS = 256;
/** Ending a sleep and waking the main thread take about this long, so the machine is woken that much early. */
const EARLY_MS = 0.17;
/** The machine runs ahead to an answer that is due within this time. */
const AHEAD_MS = 0.3;

/** What the pacer needs of a machine. */
export interface Paced {
  cycle(): number;
  /** Whether a host or a debugger is attached, and could notice the timing. */
  watched(): boolean;
  /** The cycle before which the machine is unlikely to have an answer. */
  nextCompletion(): number;
  /** The cycle before which nothing crosses the bus. */
  nextTransaction(): number;
  /** A cycle, at most `limit`, before which the machine does nothing that a host could notice, unless it gets input. */
  nextVisibleEvent(limit: number): number;
  /** Whether a debugger has stopped the machine. */
  held(): boolean;
  /** Returns false if a debugger stopped the machine before it reached the cycle. */
  runUntil(cycle: number): boolean;
}

export interface PacerStatus {
  /** How often time was given up, and how much of it. */
  readonly slips: number;
  readonly slipMs: number;
  /** How far the machine is behind where it should be. */
  readonly lagMs: number;
}

export class Pacer {
  /** The pacer has given up this many milliseconds. */
  readonly slipped = new Signal<number>();
  private slips = 0;
  private slipMs = 0;
  /** The wall time of cycle 0. It moves later whenever time is given up. */
  private originMs: number;
  /** The latest wall time that the machine was asked to reach. */
  private targetMs: number;
  /** How much emulated time the machine may still run at once while it catches up. */
  private creditMs = BURST_MS;
  private nextVisibleEvent = 0;
  private disturbedAt = 0;

  constructor(
    private readonly machine: Paced,
    private readonly nowMs: () => number,
  ) {
    this.targetMs = nowMs();
    this.originMs = this.targetMs - machine.cycle() / CYCLES_PER_MS;
  }

  get status(): PacerStatus {
    const { slips, slipMs } = this;
    return { slips, slipMs, lagMs: Math.max(0, this.lagMs) };
  }

  /** The wall time of the machine's present cycle. */
  get machineMs(): number {
    return this.originMs + this.machine.cycle() / CYCLES_PER_MS;
  }

  /**
   * Runs the machine towards `targetMs`, which is not in the future. Returns false if it had to stop at `deadlineMs`.
   * Before a message is delivered, an idle bus catches up without the rate limit. Otherwise the message's transfer
   * would begin in the past, and end sooner than the bus allows.
   */
  runTo(targetMs: number, deadlineMs = Infinity, forMessage = false): boolean {
    const { machine } = this;
    if (targetMs > this.targetMs) {
      this.creditMs = Math.min(this.creditMs + (targetMs - this.targetMs) * CATCH_UP_RATE, BURST_MS);
      this.targetMs = targetMs;
    }
    if (machine.held()) return this.standStill();
    const target = Math.floor((targetMs - this.originMs) * CYCLES_PER_MS);
    if (target - Math.max(machine.cycle(), this.nextVisibleEvent) > MAX_LAG_MS * CYCLES_PER_MS) return this.slip();
    if (this.nextVisibleEvent > machine.cycle()) machine.runUntil(Math.min(target, this.nextVisibleEvent));

    const nextTransaction = forMessage ? machine.nextTransaction() : 0;
    const freeUntil = Math.max(machine.cycle(), machine.watched() ? nextTransaction : Infinity);
    const end = Math.min(target, freeUntil + Math.floor(this.creditMs * CYCLES_PER_MS));
    for (;;) {
      const from = machine.cycle();
      if (!machine.runUntil(Math.min(end, from + CYCLES_PER_MS))) return this.standStill();
      this.creditMs -= Math.max(0, machine.cycle() - Math.max(from, freeUntil)) / CYCLES_PER_MS;
      if (machine.cycle() >= end) return true;
      if (this.nowMs() > deadlineMs) return false;
    }
  }

  /** Called when the machine gets input, which invalidates any prediction. */
  disturb(): void {
    this.nextVisibleEvent = this.disturbedAt = this.machine.cycle();
  }

  /** Runs ahead to an output that is nearly due, unless the machine is catching up. */
  runAhead(): void {
    const { machine } = this;
    if (!machine.watched() || machine.held() || this.lagging) return;
    const limit = (this.nowMs() + AHEAD_MS - this.originMs) * CYCLES_PER_MS;
    for (let next = this.nextOutput(); next <= limit; next = this.nextOutput()) {
      if (machine.runUntil(Math.max(next, machine.cycle() + 1))) continue;
      this.standStill();
      return;
    }
  }

  /** Returns the wall time at which to run the machine next, unless a message comes first. */
  planWaking(): number {
    const { machine } = this;
    if (machine.held()) return this.targetMs + UNWATCHED_SLEEP_MS;
    const cycle = machine.cycle();
    // The next message will invalidate the prediction, so its length is in proportion to the time since the last one.
    const limit = cycle + Math.min(2 * (cycle - this.disturbedAt), MAX_IDLE_MS * CYCLES_PER_MS);
    if (this.nextVisibleEvent <= cycle && !this.lagging) this.nextVisibleEvent = machine.nextVisibleEvent(limit);
    if (!machine.watched())
      return Math.max(this.targetMs + UNWATCHED_SLEEP_MS, this.originMs + (this.nextVisibleEvent + 1) / CYCLES_PER_MS);
    const next = Math.min(this.nextOutput(), Math.max(this.nextVisibleEvent, cycle + CYCLES_PER_MS));
    return Math.max(this.machineMs, this.targetMs) + (next - cycle) / CYCLES_PER_MS - EARLY_MS;
  }

  private nextOutput(): number {
    return Math.min(
      this.machine.nextCompletion(),
      this.nextVisibleEvent > this.machine.cycle() ? this.nextVisibleEvent : Infinity,
    );
  }

  private get lagMs(): number {
    return this.targetMs - this.machineMs;
  }

  /** Whether the machine is behind by more than a rounding error. */
  private get lagging(): boolean {
    return this.lagMs * CYCLES_PER_MS > 2;
  }

  /** Cancels the lag by moving the origin, as if the machine's clock had stood still. */
  private standStill(): true {
    this.originMs += this.lagMs;
    return true;
  }

  private slip(): true {
    const { lagMs } = this;
    this.slips++;
    this.slipMs += lagMs;
    this.slipped.emit(lagMs);
    return this.standStill();
  }
}
