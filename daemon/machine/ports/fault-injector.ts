/** The faults that stand on one port's transfers: which transfers they pick, and what they make of each. */
import { uniformFloat64 } from 'pure-rand/distribution/uniformFloat64';
import { mersenne } from 'pure-rand/generator/mersenne';
import { CYCLES_PER_MS } from '../../../chip/clock.js';
import { Signal } from '../../../common/signal.js';
import { concatenate, isIn, received, type Result, Status, type Transfer } from '../../../descriptors/transfer.js';
import { UserError } from '../../../common/errors.js';
import {
  isAimedAt,
  faultKey,
  refuses,
  type SpoilingKind,
  type TransferFault,
  whyIneffective,
} from './transfer-fault.js';

const MOST_FAULTS = 16;

interface Armed<Fault = TransferFault> {
  readonly fault: Fault;
  /** From 0 up to 1. */
  readonly random: () => number;
  seen: number;
  hits: number;
}

export class FaultInjector {
  /** A fault has come or been ended. */
  readonly changed = new Signal();
  /** A fault has spoilt its count of transfers, and is over. */
  readonly finished = new Signal<TransferFault>();
  /** How many transfers each kind has spoilt. */
  readonly spoilt: Record<SpoilingKind, number> = { drop: 0, stall: 0, delay: 0, short: 0, damage: 0 };
  /** By place. */
  private readonly armed = new Map<string, Armed>();

  /** Throws if the fault could have no effect, or is one too many. */
  inject(fault: TransferFault): void {
    const futility = whyIneffective(fault);
    if (futility) throw new UserError(futility);
    const place = faultKey(fault);
    if (fault.rate === 0) this.armed.delete(place);
    else if (this.armed.size >= MOST_FAULTS && !this.armed.has(place)) {
      throw new UserError(`port ${fault.port} has ${MOST_FAULTS} faults on its transfers already; end some first`);
    } else {
      const generator = mersenne(fault.seed ?? 0);
      this.armed.set(place, { fault, random: () => uniformFloat64(generator), seen: 0, hits: 0 });
    }
    this.changed.emit();
  }

  clear(): void {
    this.armed.clear();
    this.changed.emit();
  }

  /**
   * Whether a transfer is a read that must be first in its queue before it is judged. A driver queues many reads, and a
   * fault that is meant for the fourth must neither wait for those to be used up nor end it before the third.
   */
  singlesOut(transfer: Transfer): boolean {
    if (this.armed.size === 0 || !isIn(transfer) || transfer.setup || transfer.packets) return false;
    return [...this.armed.values()].some(
      ({ fault }) =>
        refuses(fault) && (fault.endpoint ?? fault.after ?? fault.count) !== undefined && isAimedAt(fault, transfer),
    );
  }

  /** What the device is to get, or the status with which the transfer ends without reaching it. */
  outbound(transfer: Transfer): Transfer | number {
    if (this.armed.size === 0) return transfer;
    const refusal = this.strike(['drop', 'stall'], transfer);
    if (refusal) return refusal.fault.kind === 'drop' ? Status.NoAnswer : Status.Stall;
    const damage = transfer.data?.length ? this.strike(['damage'], transfer) : undefined;
    return damage ? { ...transfer, data: flipped(transfer.data!, damage) } : transfer;
  }

  /** What the host is to get of an answer. */
  inbound(transfer: Transfer, answer: Result): Result {
    if (this.armed.size === 0 || (answer.status !== Status.Ok && answer.status !== Status.Short)) return answer;
    const longest = Math.max(0, ...(answer.packets ?? [answer]).map(({ actualLength }) => actualLength));
    const short = isIn(transfer) && this.strike(['short'], transfer, ({ bytes = 0 }) => longest > bytes);
    const result = short ? cut(transfer, answer, short.fault.bytes ?? Math.floor(short.random() * longest)) : answer;
    const damage = result.data.length > 0 && this.strike(['damage'], transfer);
    return damage ? { ...result, data: flipped(result.data, damage) } : result;
  }

  /** For how long the answer to a transfer is held back. */
  delayCycles(transfer: Transfer): number {
    return this.armed.size === 0 ? 0 : Math.round((this.strike(['delay'], transfer)?.fault.ms ?? 0) * CYCLES_PER_MS);
  }

  /** Shows a transfer to each fault of these kinds that could spoil it, the oldest first, until one does. */
  private strike<Kind extends SpoilingKind, Fault extends TransferFault = TransferFault & { kind: Kind }>(
    kinds: readonly Kind[],
    transfer: Transfer,
    canSpoil: (fault: NoInfer<Fault>) => boolean = () => true,
  ): Armed<Fault> | undefined {
    for (const [place, armed] of this.armed as Map<string, Armed<Fault>>) {
      const { fault } = armed;
      if (!kinds.includes(fault.kind as Kind) || !isAimedAt(fault, transfer) || !canSpoil(fault)) continue;
      if (++armed.seen <= (fault.after ?? 0) || armed.random() >= (fault.rate ?? 1)) continue;
      this.spoilt[fault.kind]++;
      if (++armed.hits === fault.count) {
        this.armed.delete(place);
        this.finished.emit(fault);
      }
      return armed;
    }
    return undefined;
  }
}

/** An answer with at most so many bytes; or if it is isochronous, so many in each packet. */
function cut(transfer: Transfer, answer: Result, bytes: number): Result {
  if (!answer.packets) return received(transfer, answer.data.slice(0, bytes));
  let end = 0;
  const parts = answer.packets.map(({ actualLength }) => answer.data.subarray(end, (end += actualLength)));
  const data = concatenate(parts.map((part) => part.subarray(0, bytes)));
  const packets = answer.packets.map((packet) => ({ ...packet, actualLength: Math.min(packet.actualLength, bytes) }));
  return { ...answer, actualLength: data.length, data, packets };
}

/** A copy, in which no bit is flipped twice. */
function flipped(data: Uint8Array, { fault, random }: Armed<{ readonly bits?: number }>): Uint8Array {
  const all = 8 * data.length;
  const chosen = new Set<number>();
  while (chosen.size < Math.min(fault.bits ?? 1, all)) chosen.add(Math.floor(random() * all));
  const copy = Uint8Array.from(data);
  for (const bit of chosen) copy[bit >> 3] ^= 1 << (bit & 7);
  return copy;
}
