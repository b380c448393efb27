/**
 * Writes to a high-speed endpoint for a host that assumes 64-byte packets. A write of 192 bytes leaves a message open
 * at full speed, but would end it at high speed. So bytes that do not fill one of the device's packets are held until
 * the message continues or ends. The write is reported as complete, since the driver may wait for that.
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
import { type DriverProfile, HOLD_MS } from './driver-profile.js';

/** The hold for a driver that ends messages with zero-length packets. If it pauses, it is probably just slow. */
const LONG_HOLD_MS = 250;
/** Once this many single writes of one length in a row have been answered, that length is taken for a whole command. */
const COMMANDS_TO_LEARN = 2;

interface Write {
  readonly transfer: Transfer;
  readonly done: Done;
  /** The write ends its message, so none of its bytes are held. */
  ends: boolean;
  /** How many of its bytes the device has taken. */
  sentBytes: number;
  unlink?: Unlink;
  unlinked?: boolean;
}

export class JoiningWriter {
  /** The held bytes, always fewer than one of the device's packets. */
  private held = NO_DATA;
  private heldFrom: Transfer | undefined;
  private holdTimer: NodeJS.Timeout | undefined;
  private readonly waiting: Write[] = [];
  /** The write that is being sent in pieces. Later writes wait for it. */
  private current: Write | undefined;
  private inFlight = 0;
  private proceeding = false;
  /** The last packet sent was short only at high speed. It ended the message, so no zero-length packet may follow. */
  private endedUnmarked = false;
  /** The status with which held bytes failed. The next write fails with it. */
  private error: number | undefined;
  /** The number of writes in the open message, and the length of the last one. */
  private pieces = 0;
  private pieceBytes = 0;
  private readonly command = { bytes: 0, answers: 0 };

  constructor(
    private readonly device: Device,
    private readonly packetSize: number,
    private readonly driver: DriverProfile,
    /** Called when held bytes fail. */
    private readonly lost: (bytes: number, status: number) => void,
  ) {}

  submit(transfer: Transfer, done: Done): Unlink {
    const { driver, command } = this;
    const { length, zeroPacket } = transfer;
    const short = length % MAX_FULL_SPEED_PACKET.bulk !== 0;
    const marked = !short && (length === 0 || zeroPacket === true);
    driver.marksEnds ||= marked;
    if (!driver.writing) this.pieces = 0;
    const isCommand = this.pieces === 0 && length === command.bytes && command.answers >= COMMANDS_TO_LEARN;
    const ends = short || marked || driver.wholeTransfers || (isCommand && !driver.marksEnds);
    this.pieces = ends ? 0 : this.pieces + 1;
    this.pieceBytes = length;
    driver.onWrite(length, ends);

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

  /** The driver has begun another transfer. That ends the message, unless the driver uses zero-length packets. */
  onOtherTraffic(): void {
    if (!this.driver.marksEnds) this.end();
  }

  /** The device has answered, so it took the open message as complete. */
  onAnswer(): void {
    const { command, pieces, pieceBytes } = this;
    if (pieces === 0 || this.held.length > 0 || this.current || this.waiting.length > 0) return;
    this.pieces = 0;
    this.driver.writing = false;
    if (pieces > 1 || !this.endedUnmarked) return;
    command.answers = pieceBytes === command.bytes ? command.answers + 1 : 1;
    command.bytes = pieceBytes;
  }

  /** Ends the open message, which releases any held bytes. */
  end(): void {
    this.driver.writing = false;
    const last = this.waiting.at(-1) ?? this.current;
    if (last) last.ends = true;
    else this.release();
  }

  /** The host has cleared a halt, so an earlier stall need not be reported. */
  flush(): void {
    if (this.error === Status.Stall) this.error = undefined;
  }

  private proceed(): void {
    // A write's callback may submit another write. The loop handles that one too, without recursion.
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
      clearTimeout(this.holdTimer);
      if (passes) {
        this.send(write, write.transfer.data ?? NO_DATA, true, write.done);
      } else {
        this.current = write;
        this.step(write);
      }
    }
    this.proceeding = false;
  }

  /** Sends the next piece of a write. Held bytes go in a single packet, which is atomic, so an unlink loses none. */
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
    const holdMs = this.driver.marksEnds ? LONG_HOLD_MS : HOLD_MS;
    if (this.held.length > 0) this.holdTimer = setTimeout(() => this.end(), holdMs);
    this.current = undefined;
    write.done({ status, actualLength: write.sentBytes, data: NO_DATA });
    this.proceed();
  }

  /** Sends the held bytes as a write that no host waits for. */
  private release(): void {
    const { held: data } = this;
    if (data.length === 0) return;
    clearTimeout(this.holdTimer);
    this.held = NO_DATA;
    const transfer = { ...this.heldFrom!, length: data.length, data, zeroPacket: false };
    const write: Write = { transfer, done: () => {}, ends: true, sentBytes: 0 };
    this.current = write;
    this.send(write, data, true, ({ status }) => {
      if (status !== Status.Ok) {
        this.error = status;
        this.lost(data.length, status);
      }
      this.finish(write, status);
    });
  }

  /** `last` says that the write ends with this data. */
  private send(write: Write, data: Uint8Array, last: boolean, done: (result: Result) => void): void {
    const { transfer } = write;
    const full = data.length % this.packetSize === 0;
    const short = transfer.length % MAX_FULL_SPEED_PACKET.bulk !== 0;
    // If the packet size is not a multiple of 64, the host's short packet can become a full one, and a zero-length
    // packet must end the message. An interrupt report needs none.
    const endIsLost = short && (transfer.interval ?? 0) === 0 && !this.driver.wholeTransfers;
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
