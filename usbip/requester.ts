/** The client's side of an imported connection: transfers become commands, and replies end them. */
import type { Duplex } from 'node:stream';
import {
  type Device,
  type Done,
  ENDED,
  failure,
  type Result,
  Status,
  type Transfer,
  type Unlink,
} from '../descriptors/transfer.js';
import { encodeSubmit, encodeUnlink, readReply, type Reply } from './codec.js';
import type { Limits } from './limits.js';
import { describeSocketError } from './liveness.js';
import { messageOf } from '../common/errors.js';
import { MessageReader } from './reader.js';

const LAST_SEQNUM = 0xffffffff;
/** How many unlinked transfers are remembered, in case a reply to one still comes. */
const REMEMBERED = 256;

interface Pending {
  readonly transfer: Transfer;
  readonly done: Done;
  readonly sentMs: number;
  /** Runs from its unlink to its end: first the grace, then the time for an answer. */
  timer?: NodeJS.Timeout;
  /** The sequence number of its unlink, once that is sent. */
  unlink?: number;
}

export class Requester implements Device {
  /** Why the connection ended. By then every transfer has. */
  readonly closed: Promise<string>;
  private onClosed!: (reason: string) => void;
  private open = true;
  private readonly pending = new Map<number, Pending>();
  /** The target of each unlink, until that transfer ends. */
  private readonly unlinks = new Map<number, number>();
  private answersUnlinks = false;
  private readonly unlinked = new Map<number, Transfer>();
  private readonly replies = new MessageReader(() =>
    readReply((seqnum) => this.pending.get(seqnum)?.transfer ?? this.unlinked.get(seqnum)),
  );

  constructor(
    private readonly stream: Duplex,
    private readonly devid: number,
    private readonly limits: Limits,
    private seqnum = 0,
  ) {
    this.closed = new Promise((resolve) => (this.onClosed = resolve));
    const onEnd = (): void => this.close('the exporter closed the connection');
    stream.on('data', (chunk: Buffer) => this.receive(chunk));
    stream.on('error', (error) => this.close(describeSocketError(error)));
    stream.on('end', onEnd).on('close', onEnd);
    if (stream.destroyed) onEnd();
  }

  get isOpen(): boolean {
    return this.open;
  }

  submit(transfer: Transfer, done: Done): Unlink {
    if (!this.open) {
      done(failure(transfer, Status.Gone));
      return ENDED;
    }
    const seqnum = this.nextSeqnum();
    const command = encodeSubmit(seqnum, this.devid, transfer);
    const pending = { transfer, done, sentMs: performance.now() };
    this.pending.set(seqnum, pending);
    this.send(command);
    return () => this.unlink(seqnum, pending);
  }

  close(reason: string): void {
    if (!this.open) return;
    this.open = false;
    this.stream.destroy();
    this.onClosed(reason);
    for (const [seqnum, { transfer }] of this.pending) this.end(seqnum, failure(transfer, Status.Gone));
  }

  /** Wraps past 0, which Linux never uses, and past a transfer that has waited since the last time round. */
  private nextSeqnum(): number {
    do this.seqnum = (this.seqnum % LAST_SEQNUM) + 1;
    while (this.pending.has(this.seqnum) || this.unlinks.has(this.seqnum));
    this.unlinked.delete(this.seqnum);
    return this.seqnum;
  }

  private send(command: Buffer): void {
    // Only an exporter that answers what it has not read can leave more unread than is in flight.
    if (this.stream.writableLength > this.limits.unreadBytes) this.close('the exporter does not read its commands');
    else this.stream.write(command);
  }

  /**
   * Linux's exporter mishandles an unlink that meets its transfer's completion: it loses the data, and at worst uses
   * the freed transfer and oopses (`stub_recv_cmd_unlink`). A transfer that was only just sent is the likeliest to be
   * completing, so it gets a moment to do that first.
   */
  private unlink(target: number, pending: Pending): void {
    if (!this.open || this.pending.get(target) !== pending || pending.timer) return;
    const graceMs = pending.sentMs + this.limits.unlinkGraceMs - performance.now();
    if (graceMs > 0) pending.timer = setTimeout(() => this.sendUnlink(target, pending), graceMs);
    else this.sendUnlink(target, pending);
  }

  /**
   * Small exporters often ignore unlinks, and work on. One that is known to answer them gets longer, since the
   * transfer's own reply may be held up on the way, with data.
   */
  private sendUnlink(target: number, pending: Pending): void {
    const { unlinkMs, lateUnlinkMs } = this.limits;
    pending.timer = setTimeout(() => this.abandon(target), this.answersUnlinks ? lateUnlinkMs : unlinkMs);
    pending.unlink = this.nextSeqnum();
    this.unlinks.set(pending.unlink, target);
    this.send(encodeUnlink(pending.unlink, this.devid, target));
  }

  private receive(chunk: Buffer): void {
    try {
      for (const reply of this.replies.push(chunk)) {
        if (!this.open) return;
        this.take(reply);
      }
    } catch (error) {
      this.close(messageOf(error));
    }
  }

  /**
   * The reply to an unlink ends its transfer, if that is still pending, whatever its status. From Linux, 0 means:
   * 1. The transfer's reply has come already.
   * 2. The transfer completed while it was being unlinked. It gets no reply, and its data is lost.
   * 3. Its reply is still to come, since the two wait in separate queues. That one is read and dropped.
   */
  private take(reply: Reply): void {
    if (reply.kind === 'submit') {
      if (!this.unlinked.delete(reply.seqnum)) this.end(reply.seqnum, reply.result);
      return;
    }
    const target = this.unlinks.get(reply.seqnum);
    // Its transfer has ended, or the exporter gave it the wrong number. vhci passes over both.
    if (target === undefined) return;
    this.answersUnlinks = true;
    this.abandon(target);
  }

  private abandon(target: number): void {
    const transfer = this.pending.get(target)?.transfer;
    if (!transfer) return;
    this.unlinked.set(target, { ...transfer, data: undefined });
    const [oldest] = this.unlinked.keys();
    if (this.unlinked.size > REMEMBERED) this.unlinked.delete(oldest);
    this.end(target, failure(transfer, Status.Unlinked));
  }

  private end(seqnum: number, result: Result): void {
    const pending = this.pending.get(seqnum);
    if (!pending) return;
    this.pending.delete(seqnum);
    if (pending.unlink) this.unlinks.delete(pending.unlink);
    clearTimeout(pending.timer);
    // Some exporters end a request with 1. Only a negative status fails Linux's `usb_control_msg`.
    pending.done(pending.transfer.setup && result.status > 0 ? { ...result, status: Status.Ok } : result);
  }
}
