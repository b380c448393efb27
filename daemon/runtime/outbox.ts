/**
 * Collects a machine's messages for the main thread. A message port has no bound of its own, so both threads count the
 * unread messages in shared memory. docs/queues.md lists the bounds.
 */
import { CYCLES_PER_MS } from '../../chip/clock.js';
import { Throttle } from '../machine/throttle.js';
import type { Diagnostic } from '../machine/diagnostic.js';
import { type FromMachine, type MachineEvent, Shared } from './messages.js';
import { BACKLOG_BYTES, bytesOf, type Gap, type TapEvent, type Tapped, extendGap } from './taps.js';

/** The bound on messages that cannot be dropped. It is more than all of a hub's connections can have in flight. */
const MAX_UNREAD_MESSAGES = 65_536;
/** At most this many distinct diagnostics of each kind are sent in an emulated second. */
const MAX_DIAGNOSTICS = 16;

/** The most bytes of recording entries to batch before a flush. */
const MAX_BATCHED_BYTES = 256 * 1024;

/** The recording entry of an unfinished transfer need not wake the main thread. Another entry follows within 1 s. */
function canWait(message: FromMachine): boolean {
  const entry = message.type === 'event' && message.event.type === 'tapped' && message.event.event;
  return entry && 'type' in entry && (entry.type === 'request' || entry.type === 'reply');
}

/** Adds a message to the unread count, or subtracts it if `sign` is -1. */
export function countUnread(shared: Int32Array, message: FromMachine, sign: 1 | -1): void {
  const event = message.type === 'event' ? message.event : undefined;
  if (event?.type === 'tapped') Atomics.add(shared, Shared.UNREAD_BYTES[event.name], sign * bytesOf(event.event));
  else Atomics.add(shared, Shared.UNREAD_MESSAGES, sign);
}

export class Outbox {
  private batch: FromMachine[] = [];
  private readonly gaps = new Map<keyof Tapped, Gap>();
  private readonly throttle = new Throttle(MAX_DIAGNOSTICS, 1000 * CYCLES_PER_MS);

  constructor(private readonly shared: Int32Array) {}

  /** Whether the machine must wait for the main thread. */
  get full(): boolean {
    return Atomics.load(this.shared, Shared.UNREAD_MESSAGES) >= MAX_UNREAD_MESSAGES;
  }

  /** The tap events in the current batch. */
  get taps(): FromMachine[] {
    return this.batch.filter((one) => one.type === 'event' && one.event.type === 'tapped');
  }

  send(message: FromMachine): void {
    countUnread(this.shared, message, 1);
    this.batch.push(message);
  }

  emit(event: MachineEvent): void {
    if (event.type === 'tapped') this.tap(event.name, event.event);
    else if (event.type === 'diagnostic') this.diagnose(event.diagnostic);
    else this.send({ type: 'event', event });
  }

  /** Returns the batch if it is worth sending. Ends a tap's gap once the main thread has read half the backlog. */
  take(): FromMachine[] | undefined {
    for (const [name, gap] of this.gaps) {
      if (this.unreadBytes(name) > BACKLOG_BYTES[name] / 2) continue;
      this.gaps.delete(name);
      this.tap(name, gap);
    }
    const { batch } = this;
    if (batch.length === 0) return undefined;
    if (batch.every(canWait) && this.unreadBytes('recorder') < MAX_BATCHED_BYTES) return undefined;
    this.batch = [];
    return batch;
  }

  private unreadBytes(name: keyof Tapped): number {
    return Atomics.load(this.shared, Shared.UNREAD_BYTES[name]);
  }

  private tap(name: keyof Tapped, event: TapEvent): void {
    const gap = this.gaps.get(name);
    if (gap || this.unreadBytes(name) >= BACKLOG_BYTES[name]) this.gaps.set(name, extendGap(gap, event));
    else this.send({ type: 'event', event: { type: 'tapped', name, event } });
  }

  private diagnose(diagnostic: Diagnostic): void {
    const { kind, cycle, address, message } = diagnostic;
    const unsent = this.throttle.admit(kind, `${address} ${message}`, cycle);
    if (unsent !== undefined) this.send({ type: 'event', event: { type: 'diagnostic', diagnostic, unsent } });
  }
}
