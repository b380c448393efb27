/**
 * Holds a machine to the monotonic clock. The target cycle is always worked out from that clock, so errors never add
 * up. The machine itself notices nothing: in its own time every frame is there, however late it is run.
 *
 * Nor does a host, until there is something to tell it. So the machine is left to fall behind for as long as it is
 * known to stay still, and is run a little ahead to an answer, which then waits for its time at the socket.
 */
import { CYCLES_PER_MS } from '../../chip/clock.js';
import { Signal } from '../../common/signal.js';

/** Further behind than this, the time is given up, not made good. */
const LONGEST_LAG_MS = 250;
/** A host sees a catch-up as a bus that runs this much too fast, after a burst of at most this length. */
const CATCH_UP_RATE = 1.25;
const BURST_MS = 8;
/** How long a machine sleeps of which nothing is known: with a host a frame, and with none to tell the time longer. */
const UNWATCHED_NAP_MS = 50;
const LONGEST_STRIDE_MS = 256;
/** Ending a sleep and waking the main thread take about this long, so the machine is woken that much early. */
const EARLY_MS = 0.17;
/** It runs on to an answer that is no further off than this. */
const AHEAD_MS = 0.3;

export interface Paced {
  cycle(): number;
  /** Whether a host or a debugger can tell the time. */
  watched(): boolean;
  /** The cycle before which it is unlikely to have an answer. */
  nextCompletion(): number;
  /** The cycle before which nothing crosses the bus. */
  nextTransaction(): number;
  /** A cycle up to `limit` before which, left alone, it does nothing that a host could notice. */
  nextVisibleEvent(limit: number): number;
  /** Whether a debugger holds it. */
  held(): boolean;
  /** Returns false if it was held before it got there. */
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
  /** So many milliseconds were given up. */
  readonly slipped = new Signal<number>();
  private slips = 0;
  private slipMs = 0;
  /** When cycle 0 would have been, had no time been given up. */
  private originMs: number;
  /** The last time that the machine was run towards. */
  private targetMs: number;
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

  /** The time of the machine's present cycle. */
  get machineMs(): number {
    return this.originMs + this.machine.cycle() / CYCLES_PER_MS;
  }

  /**
   * Runs the machine towards a time that has come. Returns false if it had to stop for `deadlineMs`. For a message, an
   * idle bus is caught up with at once: a transfer that began in the past would end sooner than the bus allows.
   */
  runTo(targetMs: number, deadlineMs = Infinity, forMessage = false): boolean {
    const { machine } = this;
    if (targetMs > this.targetMs) {
      this.creditMs = Math.min(this.creditMs + (targetMs - this.targetMs) * CATCH_UP_RATE, BURST_MS);
      this.targetMs = targetMs;
    }
    if (machine.held()) return this.standStill();
    const target = Math.floor((targetMs - this.originMs) * CYCLES_PER_MS);
    if (target - Math.max(machine.cycle(), this.nextVisibleEvent) > LONGEST_LAG_MS * CYCLES_PER_MS) return this.slip();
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

  /** Something has reached the machine, so nothing is known of what it will do. */
  disturb(): void {
    this.nextVisibleEvent = this.disturbedAt = this.machine.cycle();
  }

  /** Runs on to whatever the machine is about to tell, unless it is catching up. */
  runAhead(): void {
    const { machine } = this;
    if (!machine.watched() || machine.held() || this.lagging) return;
    const limit = (this.nowMs() + AHEAD_MS - this.originMs) * CYCLES_PER_MS;
    for (let next = this.nextNews(); next <= limit; next = this.nextNews()) {
      if (!machine.runUntil(Math.max(next, machine.cycle() + 1))) return void this.standStill();
    }
  }

  /** When to run the machine next, unless something comes for it. */
  planWaking(): number {
    const { machine } = this;
    if (machine.held()) return this.targetMs + UNWATCHED_NAP_MS;
    const cycle = machine.cycle();
    // The next message would make a look ahead worthless, so each is in proportion to the time without one.
    const limit = cycle + Math.min(2 * (cycle - this.disturbedAt), LONGEST_STRIDE_MS * CYCLES_PER_MS);
    if (this.nextVisibleEvent <= cycle && !this.lagging) this.nextVisibleEvent = machine.nextVisibleEvent(limit);
    if (!machine.watched())
      return Math.max(this.targetMs + UNWATCHED_NAP_MS, this.originMs + (this.nextVisibleEvent + 1) / CYCLES_PER_MS);
    const next = Math.min(this.nextNews(), Math.max(this.nextVisibleEvent, cycle + CYCLES_PER_MS));
    return Math.max(this.machineMs, this.targetMs) + (next - cycle) / CYCLES_PER_MS - EARLY_MS;
  }

  private nextNews(): number {
    return Math.min(
      this.machine.nextCompletion(),
      this.nextVisibleEvent > this.machine.cycle() ? this.nextVisibleEvent : Infinity,
    );
  }

  private get lagMs(): number {
    return this.targetMs - this.machineMs;
  }

  /** By more than the rounding to a cycle. */
  private get lagging(): boolean {
    return this.lagMs * CYCLES_PER_MS > 2;
  }

  /** A machine that is held loses no time: its clock stands still. */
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
