/**
 * Holds the faults injected into one port's transfers, selects the transfers that they hit, and applies their effects.
 * A transfer that a fault has hit is called spoilt.
 */
import { uniformFloat64 } from 'pure-rand/distribution/uniformFloat64';
import { mersenne } from 'pure-rand/generator/mersenne';
import { type Alarm, type Clock, CYCLES_PER_MS } from '../../../chip/clock.js';
import { Signal } from '../../../common/signal.js';
import { concatenate, isIn, received, type Result, Status, type Transfer } from '../../../descriptors/transfer.js';
import { UserError } from '../../../common/errors.js';
import {
  matchesFilter,
  faultKey,
  refuses,
  type SpoilingKind,
  type TransferFault,
  whyIneffective,
} from './transfer-fault.js';

const MAX_FAULTS = 16;

interface Armed<Fault = TransferFault> {
  readonly fault: Fault;
  /** The fault's seeded generator, which returns a number from 0 up to 1. */
  readonly random: () => number;
  seen: number;
  hits: number;
}

export class FaultInjector {
  /** A fault has been added or removed. */
  readonly changed = new Signal();
  /** A fault has spoilt its count of transfers, and is over. If it is an unplug, the listener must empty the port. */
  readonly finished = new Signal<TransferFault>();
  /** How many transfers each kind has spoilt. */
  readonly spoilt: Record<SpoilingKind, number> = { drop: 0, stall: 0, delay: 0, short: 0, damage: 0, unplug: 0 };
  /** The active faults, by `faultKey`. */
  private readonly armed = new Map<string, Armed>();
  /**
   * An unplug that has hit a transfer. The device gets no more transfers, but stays until that one has ended, so that
   * the host has the answers that came before it.
   */
  private leaving: { readonly fault: TransferFault; readonly transfer: Transfer } | undefined;
  /** An alarm defers the unplug, since a pipe cannot be aborted while it delivers an answer. */
  private readonly departure: Alarm;

  constructor(clock: Clock) {
    this.departure = clock.alarm(() => {
      const { fault } = this.leaving!;
      this.finished.emit(fault);
      this.leaving = undefined;
    });
  }

  /** Throws if the fault could have no effect, or if the port has too many. */
  inject(fault: TransferFault): void {
    const reason = whyIneffective(fault);
    if (reason) throw new UserError(reason);
    const key = faultKey(fault);
    if (fault.rate === 0) this.armed.delete(key);
    else if (this.armed.size >= MAX_FAULTS && !this.armed.has(key)) {
      throw new UserError(`port ${fault.port} has ${MAX_FAULTS} faults on its transfers already; end some first`);
    } else {
      const generator = mersenne(fault.seed ?? 0);
      this.armed.set(key, { fault, random: () => uniformFloat64(generator), seen: 0, hits: 0 });
    }
    this.changed.emit();
  }

  clear(): void {
    this.armed.clear();
    this.changed.emit();
  }

  /**
   * Whether a read must reach the head of its queue before the faults are applied to it. A driver queues many reads.
   * A fault for the fourth must neither wait until the queue is used up, nor fail the fourth before the third ends.
   */
  mustBeFirst(transfer: Transfer): boolean {
    if (this.armed.size === 0 || !isIn(transfer) || transfer.setup || transfer.packets) return false;
    return [...this.armed.values()].some(({ fault }) => {
      const isAimed = refuses(fault) && (fault.endpoint ?? fault.after ?? fault.count) !== undefined;
      return (isAimed || fault.kind === 'unplug') && matchesFilter(fault, transfer);
    });
  }

  /** Returns the transfer that the device is to get, or the status with which it fails without reaching the device. */
  outbound(transfer: Transfer): Transfer | number {
    if (this.leaving) return Status.NoAnswer;
    if (this.armed.size === 0) return transfer;
    const unplug = this.findHit(['unplug'], transfer);
    if (unplug) {
      this.armed.delete(faultKey(unplug.fault));
      this.leaving = { fault: unplug.fault, transfer };
      return Status.NoAnswer;
    }
    const refusal = this.findHit(['drop', 'stall'], transfer);
    if (refusal) return refusal.fault.kind === 'drop' ? Status.NoAnswer : Status.Stall;
    const damage = transfer.data?.length ? this.findHit(['damage'], transfer) : undefined;
    return damage ? { ...transfer, data: flipped(transfer.data!, damage) } : transfer;
  }

  /** Returns the answer that the host is to get. */
  inbound(transfer: Transfer, answer: Result): Result {
    if (this.armed.size === 0 || (answer.status !== Status.Ok && answer.status !== Status.Short)) return answer;
    const longest = Math.max(0, ...(answer.packets ?? [answer]).map(({ actualLength }) => actualLength));
    const short = isIn(transfer) && this.findHit(['short'], transfer, ({ bytes = 0 }) => longest > bytes);
    const result = short ? cut(transfer, answer, short.fault.bytes ?? Math.floor(short.random() * longest)) : answer;
    const damage = result.data.length > 0 && this.findHit(['damage'], transfer);
    return damage ? { ...result, data: flipped(result.data, damage) } : result;
  }

  /** To be called when the host has the result of a transfer. */
  ended(transfer: Transfer): void {
    if (transfer === this.leaving?.transfer) this.departure.after(0);
  }

  /** How long the answer to a transfer is to be delayed. */
  delayCycles(transfer: Transfer): number {
    return this.armed.size === 0 ? 0 : Math.round((this.findHit(['delay'], transfer)?.fault.ms ?? 0) * CYCLES_PER_MS);
  }

  /** Returns the oldest fault of these kinds that hits the transfer, and updates the counts of those that match it. */
  private findHit<Kind extends SpoilingKind, Fault extends TransferFault = TransferFault & { kind: Kind }>(
    kinds: readonly Kind[],
    transfer: Transfer,
    canSpoil: (fault: NoInfer<Fault>) => boolean = () => true,
  ): Armed<Fault> | undefined {
    for (const [key, armed] of this.armed as Map<string, Armed<Fault>>) {
      const { fault } = armed;
      if (!kinds.includes(fault.kind as Kind) || !matchesFilter(fault, transfer) || !canSpoil(fault)) continue;
      if (++armed.seen <= (fault.after ?? 0) || armed.random() >= (fault.rate ?? 1)) continue;
      this.spoilt[fault.kind]++;
      if (++armed.hits === fault.count) {
        this.armed.delete(key);
        this.finished.emit(fault);
      }
      return armed;
    }
    return undefined;
  }
}

/** Truncates an answer to `bytes`. If it is isochronous, each of its packets is truncated. */
function cut(transfer: Transfer, answer: Result, bytes: number): Result {
  if (!answer.packets) return received(transfer, answer.data.slice(0, bytes));
  let end = 0;
  const parts = answer.packets.map(({ actualLength }) => {
    end += actualLength;
    return answer.data.subarray(end - actualLength, end);
  });
  const data = concatenate(parts.map((part) => part.subarray(0, bytes)));
  const packets = answer.packets.map((packet) => ({ ...packet, actualLength: Math.min(packet.actualLength, bytes) }));
  return { ...answer, actualLength: data.length, data, packets };
}

/** Returns a copy of the data with the fault's number of distinct bits flipped. */
function flipped(data: Uint8Array, { fault, random }: Armed<{ readonly bits?: number }>): Uint8Array {
  const all = 8 * data.length;
  const chosen = new Set<number>();
  while (chosen.size < Math.min(fault.bits ?? 1, all)) chosen.add(Math.floor(random() * all));
  const copy = Uint8Array.from(data);
  for (const bit of chosen) copy[bit >> 3] ^= 1 << (bit & 7);
  return copy;
}
