/**
 * Writes to a high-speed endpoint for a host that believes in 64-byte packets. A write of 192 bytes leaves a message
 * open at full speed, but would end it at high speed. So what does not fill one of the device's packets is held until
 * the message goes on or ends. The host is told that it was sent, since a driver may wait for that before it goes on.
 */
import { MAX_FULL_SPEED_PACKET } from '../../../descriptors/full-speed.js';
import {
  concatenate,
  type Device,
  type Done,
  failure,
  NO_DATA,
  type Result,
  Status,
  type Transfer,
  type Unlink,
} from '../../../descriptors/transfer.js';
import { type Dialogue, HOLD_MS } from './dialogue.js';

/** For a driver that is known to mark its ends, and so is more likely slow than finished. */
const LONG_HOLD_MS = 250;
/** How often in a row a lone write must have been answered before its like is taken for a command. */
const COMMANDS_TO_LEARN = 2;

interface Write {
  readonly transfer: Transfer;
  readonly done: Done;
  /** Nothing of it is to be held. */
  ends: boolean;
  /** How many of its bytes the device has taken. */
  sentBytes: number;
  unlink?: Unlink;
  unlinked?: boolean;
}

export class JoiningWriter {
  /** Less than one packet. */
  private held = NO_DATA;
  private heldFrom: Transfer | undefined;
  private cancelHold: (() => void) | undefined;
  private readonly waiting: Write[] = [];
  /** The write that is going in pieces, which those behind it must wait for. */
  private current: Write | undefined;
  private inFlight = 0;
  private proceeding = false;
  /** The device's last packet was short, so an empty one would be a message of its own. */
  private endedUnmarked = false;
  /** How held bytes failed, which the next write is to tell. */
  private error: number | undefined;
  /** The writes of the open message, and the length of the last. */
  private pieces = 0;
  private pieceBytes = 0;
  private readonly command = { bytes: 0, answers: 0 };

  constructor(
    private readonly device: Device,
    private readonly packetSize: number,
    private readonly dialogue: Dialogue,
    /** Told when held bytes fail. */
    private readonly lost: (bytes: number, status: number) => void,
  ) {}

  submit(transfer: Transfer, done: Done): Unlink {
    const { dialogue, command } = this;
    const { length, zeroPacket } = transfer;
    const short = length % MAX_FULL_SPEED_PACKET.bulk !== 0;
    const marked = !short && (length === 0 || zeroPacket === true);
    dialogue.marksEnds ||= marked;
    if (!dialogue.writing) this.pieces = 0;
    const isCommand = this.pieces === 0 && length === command.bytes && command.answers >= COMMANDS_TO_LEARN;
    const ends = short || marked || dialogue.wholeTransfers || (isCommand && !dialogue.marksEnds);
    [this.pieces, this.pieceBytes] = [ends ? 0 : this.pieces + 1, length];
    dialogue.wrote(length, ends);

    const write: Write = { transfer, done, ends, sentBytes: 0 };
    this.waiting.push(write);
    this.proceed();
    return () => {
      write.unlinked = true;
      const place = this.waiting.indexOf(write);
      if (place < 0) return write.unlink?.();
      this.waiting.splice(place, 1);
      done(failure(transfer, Status.Unlinked));
      this.proceed();
    };
  }

  /** The driver has turned to something else. Unless it marks its ends, it has finished. */
  turnedAway(): void {
    if (!this.dialogue.marksEnds) this.end();
  }

  /** The device has sent a message, so it took an open one for complete. */
  answered(): void {
    const { command, pieces, pieceBytes } = this;
    if (pieces === 0 || this.held.length > 0 || this.current || this.waiting.length > 0) return;
    this.pieces = 0;
    this.dialogue.writing = false;
    if (pieces > 1 || !this.endedUnmarked) return;
    command.answers = pieceBytes === command.bytes ? command.answers + 1 : 1;
    command.bytes = pieceBytes;
  }

  /** Lets all that has been written go to the device. */
  end(): void {
    this.dialogue.writing = false;
    const last = this.waiting.at(-1) ?? this.current;
    if (last) last.ends = true;
    else this.release();
  }

  /** The host has cleared a halt, so it needs no telling of one. */
  flush(): void {
    if (this.error === Status.Stall) this.error = undefined;
  }

  private proceed(): void {
    // A write that ends here may submit the next. The loop reaches that one too, without recursing.
    if (this.proceeding) return;
    this.proceeding = true;
    while (this.waiting.length > 0 && !this.current) {
      const [write] = this.waiting;
      const { length } = write.transfer;
      const whole = this.held.length === 0 && (write.ends || length % this.packetSize === 0);
      const needless = length === 0 && this.endedUnmarked;
      const passes = whole && !needless && this.error === undefined;
      if (!passes && this.inFlight > 0) break;
      this.waiting.shift();
      this.cancelHold?.();
      if (passes) this.pass(write);
      else this.step((this.current = write));
    }
    this.proceeding = false;
  }

  private pass(write: Write): void {
    this.send(write, write.transfer.data ?? NO_DATA, true, (result) => write.done(result));
  }

  /** Held bytes go in a packet of their own, which the device either takes or does not, so an unlink loses none. */
  private step(write: Write): void {
    const { held, packetSize, error } = this;
    this.error = undefined;
    if (error !== undefined) return this.finish(write, error);
    const rest = (write.transfer.data ?? NO_DATA).subarray(write.sentBytes);
    const total = held.length + rest.length;
    const due = write.ends ? total : total - (total % packetSize);
    if (due === 0) {
      this.held = concatenate([held, rest]);
      this.heldFrom = write.transfer;
      this.endedUnmarked &&= write.transfer.length > 0;
      write.sentBytes += rest.length;
      return this.finish(write, Status.Ok);
    }
    if (write.unlinked) return this.finish(write, Status.Unlinked);
    const part = rest.subarray(0, held.length > 0 ? packetSize - held.length : due);
    const last = part.length === rest.length;
    this.send(write, held.length > 0 ? concatenate([held, part]) : part, last, ({ status, actualLength }) => {
      if (status !== Status.Unlinked) this.held = NO_DATA;
      write.sentBytes += Math.max(0, actualLength - held.length);
      if (status !== Status.Ok || last || actualLength < held.length + part.length) this.finish(write, status);
      else this.step(write);
    });
  }

  private finish(write: Write, status: number): void {
    const holdMs = this.dialogue.marksEnds ? LONG_HOLD_MS : HOLD_MS;
    if (this.held.length > 0) this.cancelHold = this.dialogue.timer(() => this.end(), holdMs);
    this.current = undefined;
    write.done({ status, actualLength: write.sentBytes, data: NO_DATA });
    this.proceed();
  }

  /** Sends the held bytes as a write that no host waits for. */
  private release(): void {
    const { held: data } = this;
    if (data.length === 0) return;
    this.cancelHold?.();
    this.held = NO_DATA;
    const transfer = { ...this.heldFrom!, length: data.length, data, zeroPacket: false };
    const write: Write = (this.current = { transfer, done: () => {}, ends: true, sentBytes: 0 });
    this.send(write, data, true, ({ status }) => {
      if (status !== Status.Ok) this.lost(data.length, (this.error = status));
      this.finish(write, status);
    });
  }

  /** `last` says that the write ends with this data. */
  private send(write: Write, data: Uint8Array, last: boolean, done: (result: Result) => void): void {
    const { transfer } = write;
    const full = data.length % this.packetSize === 0;
    const short = transfer.length % MAX_FULL_SPEED_PACKET.bulk !== 0;
    // Where the packet size is no multiple of 64, a short packet can become a full one. A report needs no end.
    const endIsLost = short && (transfer.interval ?? 0) === 0 && !this.dialogue.wholeTransfers;
    const zeroPacket = last && full && data.length > 0 && (endIsLost || transfer.zeroPacket);
    this.endedUnmarked = !full && !short && transfer.length > 0 && !transfer.zeroPacket;
    this.inFlight++;
    let ended = false;
    const unlink = this.device.submit({ ...transfer, length: data.length, data, zeroPacket }, (result) => {
      ended = true;
      this.inFlight--;
      done(result);
      this.proceed();
    });
    if (!ended) write.unlink = unlink;
  }
}
