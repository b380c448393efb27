/**
 * Tracks the firmware's stage, from power-on until a host has it. A USB/IP host cannot reset or enumerate a device, so
 * that is done here before each host attaches. If the firmware resets or disconnects, its host sees an unplug.
 *
 *                        ┌──── a host comes ─────┐
 *                        ▼                       │
 *   away ─ it is back ─▶ enumerating ─ fails ─▶ broken
 *                        │     ▲
 *                        ▼     │ a watchdog reset, or the host leaves
 *                     offered ─┴─ a host comes ─▶ attached
 *
 * From any stage, a power cycle leads to `enumerating`, and firmware that leaves the bus is `away`.
 */
import { CYCLES_PER_MS } from '../../../chip/clock.js';
import { Signal } from '../../../common/signal.js';
import { enumerate, EnumerationError, type Identity, OFF_THE_BUS } from '../enumerate.js';
import type { Machine } from '../machine.js';
import { type Cancel, race, sleep, start, type Task, until } from '../task.js';
import type { Drop, Notice } from './attachment.js';

/** Linux also retries an enumeration that fails. */
const TRIES = 3;
/** The longest that a host is kept waiting for firmware to be offered. */
const MAX_WAIT_MS = 4000;

export type Stage =
  | { readonly name: 'away' | 'enumerating' }
  | { readonly name: 'offered'; readonly identity: Identity }
  | { readonly name: 'attached'; readonly identity: Identity; readonly drop: Drop }
  | { readonly name: 'broken'; readonly failure: string };

/** The firmware's descriptors, or why its enumeration failed. */
export type Enumeration = { readonly identity: Identity } | { readonly failure: string };

export class Lifecycle {
  stage: Stage = { name: 'away' };
  readonly enumerated = new Signal<Enumeration>();
  readonly hostLeft = new Signal();
  /** `stage` has changed. */
  readonly changed = new Signal();
  private cancelEnumeration: Cancel = () => {};
  /** Why this enumeration's first try failed. */
  private firstFailure: string | undefined;
  private suspendsWhenOffered = false;

  constructor(
    private readonly machine: Machine,
    private readonly notices: Signal<Notice>,
  ) {
    const { chip, bus } = machine;
    chip.power.changed.listen(() => {
      if (chip.power.state === 'resetting' && 'identity' in this.stage) this.startOver('the watchdog reset the chip');
    });
    bus.connectionChanged.listen(() => this.startOver('the firmware disconnected from the bus'));
    this.startOver();
  }

  /** Waits for the outcome of the current enumeration. Broken firmware is enumerated again first. */
  *settle(): Task<Enumeration> {
    if (this.stage.name === 'broken') this.startOver();
    const { bus } = this.machine;
    const since = bus.connectedAt;
    const settled = until(this.changed, () => this.stage.name !== 'away' && this.stage.name !== 'enumerating');
    yield* race(settled, sleep(bus.clock, MAX_WAIT_MS * CYCLES_PER_MS));
    const { stage } = this;
    if ('identity' in stage || 'failure' in stage) return stage;
    if (!bus.connected || bus.connectedAt > since) return { failure: OFF_THE_BUS };
    return { failure: this.firstFailure ?? `its enumeration has not ended in ${MAX_WAIT_MS} ms` };
  }

  /** Gives a host the firmware, if it is on offer. Returns the function that detaches the host. */
  attach(drop: Drop): (() => void) | undefined {
    if (this.stage.name !== 'offered') return undefined;
    const attached: Stage = { name: 'attached', identity: this.stage.identity, drop };
    this.enter(attached);
    return () => {
      if (this.stage === attached) this.startOver();
    };
  }

  powerCycle(): void {
    this.leave('the chip was reset');
    this.machine.chip.inputs.powerOn();
    this.startOver();
  }

  /** A suspend is deferred until enumeration ends, since no host suspends a device that it is still enumerating. */
  setSuspended(suspended: boolean): void {
    const enumerated = 'identity' in this.stage;
    this.suspendsWhenOffered = suspended && !enumerated;
    if (!suspended) this.machine.bus.resume();
    else if (enumerated) this.machine.bus.suspend();
  }

  /** Starts a new enumeration. An attached host is dropped with `reason`; with no reason, it has detached by itself. */
  private startOver(reason?: string): void {
    this.leave(reason);
    if (!this.machine.bus.connected) return;
    this.enter({ name: 'enumerating' });
    this.cancelEnumeration = start(this.enumerate());
  }

  private leave(reason: string | undefined): void {
    const { stage } = this;
    this.cancelEnumeration();
    this.firstFailure = undefined;
    this.enter({ name: 'away' });
    if (stage.name !== 'attached') return;
    if (reason) stage.drop(reason);
    this.hostLeft.emit();
  }

  private enter(stage: Stage): void {
    this.stage = stage;
    this.changed.emit();
  }

  private *enumerate(): Task {
    for (let tries = 0; tries < TRIES; tries++) {
      const outcome = yield* this.tryOnce();
      if ('identity' in outcome) return this.offer(outcome.identity);
      this.firstFailure ??= outcome.failure;
    }
    const failure = this.firstFailure!;
    this.enumerated.emit({ failure });
    this.enter({ name: 'broken', failure });
  }

  private *tryOnce(): Task<Enumeration> {
    try {
      return { identity: yield* enumerate(this.machine) };
    } catch (error) {
      if (!(error instanceof EnumerationError)) throw error;
      return { failure: error.message };
    }
  }

  private offer(identity: Identity): void {
    if (this.firstFailure) {
      this.notices.emit({ level: 'warn', text: `the firmware enumerated, but not at first: ${this.firstFailure}` });
    }
    if (this.suspendsWhenOffered) this.machine.bus.suspend();
    this.suspendsWhenOffered = false;
    this.enumerated.emit({ identity });
    this.enter({ name: 'offered', identity });
  }
}
