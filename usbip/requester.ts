/** The client's side of an imported connection. It sends transfers as commands, and completes them from the replies. */
import type { Duplex } from 'node:stream';
import {
  type Device,
  type Done,
  failure,
  refuse,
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

const MAX_SEQNUM = 0xffffffff;
/** How many unlinked transfers are remembered, so that a late reply to one can still be parsed. */
const MAX_REMEMBERED = 256;

interface Pending {
  readonly transfer: Transfer;
  readonly done: Done;
  readonly sentMs: number;
  /** Set once the transfer is unlinked. It times the grace period, and then the wait for the unlink's reply. */
  timer?: NodeJS.Timeout;
  /** The sequence number of its unlink, once that is sent. */
  unlink?: number;
}

export class Requester implements Device {
  /** Resolves with the reason when the connection ends. All transfers have ended by then. */
  readonly closed: Promise<string>;
  private onClosed!: (reason: string) => void;
  private open = true;
  private readonly pending = new Map<number, Pending>();
  /** Maps the sequence number of each unlink to that of its transfer, until the transfer ends. */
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
    if (!this.open) return refuse(transfer, Status.Gone, done);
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

  /** Skips 0, which Linux never uses, and numbers that are still in use after the counter has wrapped. */
  private nextSeqnum(): number {
    do this.seqnum = (this.seqnum % MAX_SEQNUM) + 1;
    while (this.pending.has(this.seqnum) || this.unlinks.has(this.seqnum));
    this.unlinked.delete(this.seqnum);
    return this.seqnum;
  }

  private send(command: Buffer): void {
    // The limits on transfers in flight keep this from happening, unless the exporter answers commands unread.
    if (this.stream.writableLength > this.limits.unreadBytes) this.close('the exporter does not read its commands');
    else this.stream.write(command);
  }

  /**
   * If an unlink races with its transfer's completion, Linux's exporter loses the data, and can oops on the freed
   * transfer (`stub_recv_cmd_unlink`). A transfer that was just sent is the likeliest to complete, so the unlink is
   * delayed.
   */
  private unlink(target: number, pending: Pending): void {
    if (!this.open || this.pending.get(target) !== pending || pending.timer) return;
    const graceMs = pending.sentMs + this.limits.unlinkGraceMs - performance.now();
    if (graceMs > 0) pending.timer = setTimeout(() => this.sendUnlink(target, pending), graceMs);
    else this.sendUnlink(target, pending);
  }

  /**
   * Many small exporters ignore unlinks, so the wait for a reply is short. An exporter that has answered an unlink gets
   * longer, since the transfer's own reply may only be delayed, and may carry data.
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
        this.handleReply(reply);
      }
    } catch (error) {
      this.close(messageOf(error));
    }
  }

  /**
   * The reply to an unlink ends its transfer, if that is still pending, whatever its status. From Linux, 0 means:
   * 1. The transfer's reply has come already.
   * 2. The transfer completed while it was being unlinked. It gets no reply, and its data is lost.
   * 3. Its reply is still to come, since Linux queues the two kinds of reply separately. It will be discarded.
   */
  private handleReply(reply: Reply): void {
    if (reply.kind === 'submit') {
      if (!this.unlinked.delete(reply.seqnum)) this.end(reply.seqnum, reply.result);
      return;
    }
    const target = this.unlinks.get(reply.seqnum);
    // The transfer has already ended, or the reply has the wrong number. Linux's client ignores both cases.
    if (target === undefined) return;
    this.answersUnlinks = true;
    this.abandon(target);
  }

  private abandon(target: number): void {
    const transfer = this.pending.get(target)?.transfer;
    if (!transfer) return;
    this.unlinked.set(target, { ...transfer, data: undefined });
    const [oldest] = this.unlinked.keys();
    if (this.unlinked.size > MAX_REMEMBERED) this.unlinked.delete(oldest);
    this.end(target, failure(transfer, Status.Unlinked));
  }

  private end(seqnum: number, result: Result): void {
    const pending = this.pending.get(seqnum);
    if (!pending) return;
    this.pending.delete(seqnum);
    if (pending.unlink) this.unlinks.delete(pending.unlink);
    clearTimeout(pending.timer);
    // Some exporters complete a request with status 1. Linux's `usb_control_msg` fails only on a negative status.
    pending.done(pending.transfer.setup && result.status > 0 ? { ...result, status: Status.Ok } : result);
  }
}
