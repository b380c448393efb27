/**
 * Keeps the ends of a device's messages. One of 128 bytes ends in a short packet at high speed, but in a full one at
 * full speed, where an empty packet has to follow. If the host's buffer is full by then, that is a read of its own.
 */
import { MAX_FULL_SPEED_PACKET } from '../../../descriptors/full-speed.js';
import { concatenate, NO_DATA, received, type Result, Status, type Transfer } from '../../../descriptors/transfer.js';
import { type Dialogue, HOLD_MS } from './dialogue.js';
import type { Backlog } from './rounded-reader.js';

const PACKET_BYTES = MAX_FULL_SPEED_PACKET.bulk;

export class MessageBacklog implements Backlog {
  private kept = NO_DATA;
  /** What follows the kept bytes: Ok for the end of a message, or an error. */
  private ending: number | undefined;
  /** The message has filled a read, and ended in a full packet. */
  private onlyEndIsLeft = false;
  /** The driver has read a part of a packet. Attached directly that overflows, so it goes by the size it is told. */
  private cutsPackets = false;
  /** The message answers a command, so the driver's next command would show that it has all that it wants. */
  private awaitsCommand = false;
  private cancelWait: (() => void) | undefined;

  constructor(
    private readonly packetSize: number,
    private readonly dialogue: Dialogue,
  ) {}

  passes({ length }: Transfer): boolean {
    return this.kept.length === 0 && length % this.packetSize === 0;
  }

  passed({ length }: Transfer, { actualLength }: Result): void {
    if (actualLength > 0 && actualLength < length) this.dialogue.heard();
  }

  put({ status, data }: Result, askedBytes: number): void {
    this.kept = this.kept.length > 0 ? concatenate([this.kept, data]) : data;
    if (status === Status.Unlinked || (status === Status.Ok && data.length === askedBytes)) return;
    this.ending = status;
    this.awaitsCommand = status === Status.Ok && this.dialogue.heard();
  }

  take(read: Transfer, retry: () => void): Result | number | 'later' {
    if (this.onlyEndIsLeft) {
      if (!this.wantsEnd(read)) this.clear();
      else if (this.awaitsCommand && this.mayNotWantEnd) return this.wait(retry);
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
    this.cancelWait?.();
    this.cancelWait = undefined;
  }

  private wait(retry: () => void): 'later' {
    this.cancelWait ??= this.dialogue.timer(() => {
      this.awaitsCommand &&= this.dialogue.unanswered > 0;
      retry();
    }, HOLD_MS);
    return 'later';
  }

  private get mayNotWantEnd(): boolean {
    return !this.cutsPackets && !this.dialogue.marksEnds;
  }

  /** A driver that asked for just the message's length saw no empty packet at high speed, and expects none. */
  private wantsEnd({ length }: Transfer): boolean {
    if (this.cutsPackets) return true;
    if (this.dialogue.wholeTransfers || length % PACKET_BYTES !== 0) return false;
    return !(this.awaitsCommand && this.mayNotWantEnd && this.dialogue.unanswered > 0);
  }
}
