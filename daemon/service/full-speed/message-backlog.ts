/**
 * Buffers IN data and preserves the ends of the device's messages. A message of 128 bytes ends in a short packet at
 * high speed. At full speed it ends in a full packet, so a zero-length packet must follow. If the message has filled
 * the host's read, that packet completes the next read.
 */
import { MAX_FULL_SPEED_PACKET } from '../../../descriptors/full-speed.js';
import { concatenate, NO_DATA, received, type Result, Status, type Transfer } from '../../../descriptors/transfer.js';
import { type DriverProfile, HOLD_MS } from './driver-profile.js';
import type { Backlog } from './rounded-reader.js';

const PACKET_BYTES = MAX_FULL_SPEED_PACKET.bulk;

export class MessageBacklog implements Backlog {
  private kept = NO_DATA;
  /** The status that follows the kept bytes: Ok for the end of a message, or an error. */
  private ending: number | undefined;
  /** The message has filled a read and ended in a full packet, so only its zero-length packet is left. */
  private onlyEndIsLeft = false;
  /** The driver has read part of a packet, which would overflow at high speed. So it relies on the 64-byte size. */
  private cutsPackets = false;
  /** The message answers a command, so a further command would show that the driver expects no zero-length packet. */
  private awaitsCommand = false;
  private waitTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly packetSize: number,
    private readonly driver: DriverProfile,
  ) {}

  passes({ length }: Transfer): boolean {
    return this.kept.length === 0 && length % this.packetSize === 0;
  }

  passed({ length }: Transfer, { actualLength }: Result): void {
    if (actualLength > 0 && actualLength < length) this.driver.onMessageIn();
  }

  put({ status, data }: Result, askedBytes: number): void {
    this.kept = this.kept.length > 0 ? concatenate([this.kept, data]) : data;
    if (status === Status.Unlinked || (status === Status.Ok && data.length === askedBytes)) return;
    this.ending = status;
    this.awaitsCommand = status === Status.Ok && this.driver.onMessageIn();
  }

  take(read: Transfer, retry: () => void): Result | number | 'later' {
    if (this.onlyEndIsLeft) {
      if (!this.expectsEnd(read)) this.clear();
      else if (this.awaitsCommand && this.mayNotExpectEnd) return this.wait(retry);
    }
    const { kept, ending } = this;
    if (ending === undefined && (kept.length === 0 || kept.length < read.length)) return read.length - kept.length;
    const data = kept.slice(0, read.length);
    this.kept = kept.subarray(data.length);
    this.cutsPackets ||= this.kept.length > 0;
    if (this.kept.length > 0 || ending === undefined) return received(read, data);
    if (ending === Status.Ok && data.length === read.length && data.length > 0 && data.length % PACKET_BYTES === 0) {
      this.onlyEndIsLeft = true;
    } else this.clear();
    return ending === Status.Ok ? received(read, data) : { status: ending, actualLength: data.length, data };
  }

  clear(): void {
    this.kept = NO_DATA;
    this.ending = undefined;
    this.onlyEndIsLeft = false;
    this.awaitsCommand = false;
    clearTimeout(this.waitTimer);
    this.waitTimer = undefined;
  }

  private wait(retry: () => void): 'later' {
    this.waitTimer ??= setTimeout(() => {
      this.awaitsCommand &&= this.driver.unanswered > 0;
      retry();
    }, HOLD_MS);
    return 'later';
  }

  private get mayNotExpectEnd(): boolean {
    return !this.cutsPackets && !this.driver.marksEnds;
  }

  /**
   * Whether this read should get the zero-length packet. A driver that reads a message's exact length gets none at high
   * speed, and expects none.
   */
  private expectsEnd({ length }: Transfer): boolean {
    if (this.cutsPackets) return true;
    if (this.driver.wholeTransfers || length % PACKET_BYTES !== 0) return false;
    return !(this.awaitsCommand && this.mayNotExpectEnd && this.driver.unanswered > 0);
  }
}
