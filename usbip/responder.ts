/** The server's side of an imported connection. It passes commands to the device, and sends the results as replies. */
import type { Duplex } from 'node:stream';
import type { Endpoints } from '../descriptors/endpoints.js';
import {
  type Device,
  type Done,
  ENDED,
  failure,
  isIn,
  received,
  refuse,
  type Result,
  Status,
  submit,
  type Transfer,
  type Unlink,
} from '../descriptors/transfer.js';
import { encodeSubmitReply, encodeUnlinkReply, readCommand } from './codec.js';
import type { Limits } from './limits.js';
import { MessageReader, ProtocolError } from './reader.js';
import { costBytes, isWellFormed, whyInvalidResult } from './rules.js';

interface Pending {
  readonly seqnum: number;
  readonly transfer: Transfer;
  /** The sequence numbers of the unlinks that are answered when this transfer ends. */
  readonly unlinks: number[];
  unlink: Unlink;
}

/** Replaces an invalid result with an error, so that the host never gets more data than it asked for. */
function sanitize(transfer: Transfer, result: Result): Result {
  if (!whyInvalidResult(transfer, result)) return result;
  const overflows = isIn(transfer) && !transfer.packets && result.data.length > transfer.length;
  return overflows ? received(transfer, result.data) : failure(transfer, result.status || Status.Overflow);
}

/** Sequence numbers wrap at 32 bits. */
function isBetween(seqnum: number, after: number, before: number): boolean {
  return ((seqnum - after) | 0) > 0 && ((before - seqnum) | 0) > 0;
}

export class Responder {
  private readonly commands = new MessageReader(() =>
    readCommand((address) => this.endpoints.find(address)?.type, this.limits),
  );
  private readonly pending = new Map<number, Pending>();
  /** Unlinks that arrived before their transfers, keyed by the transfer's sequence number. */
  private readonly early = new Map<number, { readonly seqnum: number; readonly timer: NodeJS.Timeout }>();
  private newestSubmit = 0;
  private commandsInFlight = 0;
  private bytesInFlight = 0;
  private unreadReplies = 0;

  constructor(
    private readonly stream: Duplex,
    private readonly device: Device,
    private readonly endpoints: Endpoints,
    private readonly limits: Limits,
    private readonly fail: (error: ProtocolError) => void,
  ) {}

  /** Throws a `ProtocolError` if the host breaks the protocol or exceeds a limit. */
  receive(chunk: Buffer): void {
    for (const command of this.commands.push(chunk)) {
      if (command.kind === 'submit') this.submit(command.seqnum, command.transfer);
      else this.unlink(command.seqnum, command.target);
      if (this.stream.destroyed) return;
    }
  }

  /** Unlinks every transfer, newest first, so that cancelling one does not start the next in its queue. */
  abandon(): void {
    const abandoned = [...this.pending.values()].reverse();
    this.pending.clear();
    for (const { timer } of this.early.values()) clearTimeout(timer);
    for (const { unlink, unlinks } of abandoned) if (unlinks.length === 0) unlink();
  }

  private admit(bytes: number): void {
    const { transfersInFlight, bytesInFlight } = this.limits;
    this.commandsInFlight++;
    this.bytesInFlight += bytes;
    if (this.commandsInFlight > transfersInFlight) {
      throw new ProtocolError(`the transfers in flight are over the limit of ${transfersInFlight}`);
    }
    if (this.bytesInFlight > bytesInFlight) {
      throw new ProtocolError(`the bytes in flight are over the limit of ${bytesInFlight}`);
    }
  }

  private submit(seqnum: number, transfer: Transfer): void {
    if (this.pending.has(seqnum)) throw new ProtocolError(`two transfers in flight have sequence number ${seqnum}`);
    this.admit(costBytes(transfer));
    const pending: Pending = { seqnum, transfer, unlinks: [], unlink: ENDED };
    this.pending.set(seqnum, pending);
    this.newestSubmit = seqnum;
    const done: Done = (result) => this.end(pending, result);
    const early = this.early.get(seqnum);
    if (early) {
      this.early.delete(seqnum);
      clearTimeout(early.timer);
      pending.unlinks.push(early.seqnum);
      return done(failure(transfer, Status.Unlinked));
    }
    pending.unlink = isWellFormed(transfer)
      ? submit(this.device, transfer, done)
      : refuse(transfer, Status.Invalid, done);
  }

  private unlink(seqnum: number, target: number): void {
    const pending = this.pending.get(target);
    if (pending) {
      this.admit(0);
      pending.unlinks.push(seqnum);
      if (pending.unlinks.length === 1) pending.unlink();
    } else if (isBetween(target, this.newestSubmit, seqnum) && !this.early.has(target)) {
      this.awaitTransfer(seqnum, target);
    } else {
      this.send(encodeUnlinkReply(seqnum, Status.Ok));
    }
  }

  /**
   * Linux's client, vhci, numbers its commands in order but queues submits and unlinks separately, so an unlink can
   * overtake its transfer (`vhci_tx_loop`). If the unlink were answered at once, vhci would not expect the transfer's
   * reply.
   */
  private awaitTransfer(seqnum: number, target: number): void {
    this.admit(0);
    const timer = setTimeout(() => {
      this.early.delete(target);
      this.commandsInFlight--;
      this.send(encodeUnlinkReply(seqnum, Status.Ok));
    }, this.limits.earlyUnlinkMs);
    this.early.set(target, { seqnum, timer });
  }

  /**
   * vhci completes a transfer on any reply to its unlink, and drops the device if the transfer's own reply comes
   * later. So an unlink is answered only here, when the transfer has ended:
   * 1. The unlink won. Its reply, with -ECONNRESET, is the only one.
   * 2. The transfer won. Its reply goes first, so that no data is lost, and then the unlink's, with 0.
   */
  private end(pending: Pending, outcome: Result): void {
    const { seqnum, transfer, unlinks } = pending;
    // The transfer is no longer pending if the connection was abandoned.
    if (!this.pending.delete(seqnum)) return;
    this.commandsInFlight -= 1 + unlinks.length;
    this.bytesInFlight -= costBytes(transfer);

    const result = sanitize(transfer, outcome);
    this.endpoints.observe(transfer, result);
    const unlinked = result.status === Status.Unlinked && unlinks.length > 0;
    if (!unlinked) this.send(encodeSubmitReply(seqnum, transfer, result));
    for (const unlink of unlinks) this.send(encodeUnlinkReply(unlink, unlinked ? Status.Unlinked : Status.Ok));
  }

  private send(reply: Buffer): void {
    if (!this.stream.writable) return;
    const { unreadReplies, unreadBytes } = this.limits;
    if (this.unreadReplies >= unreadReplies || this.stream.writableLength > unreadBytes) {
      const limit = this.unreadReplies >= unreadReplies ? unreadReplies : `${unreadBytes} bytes`;
      return this.fail(new ProtocolError(`the replies that it has not read are over the limit of ${limit}`));
    }
    this.unreadReplies++;
    this.stream.write(reply, this.onWritten);
  }

  private readonly onWritten = (): void => {
    this.unreadReplies--;
  };
}
