/**
 * When a periodic endpoint of a port's device may have the bus. It is polled once an interval. A poll may be brought
 * forward so that other endpoints need not wait for it, and the later polls then make up for that.
 */
import { FRAME_CYCLES } from '../controller/bit-times.js';
import type { Shape } from '../controller/shape.js';

/** An endpoint's new transfers wait once it is this far ahead of its schedule, or one interval if that is longer. */
const MAX_LEAD_FRAMES = 32;

export class PollSchedule {
  private nextPoll = 0;
  private intervalFrames = 0;
  /** A high-speed endpoint may move more in an interval than one packet of this bus holds. */
  private packetsLeft = 0;

  /** The earliest cycle for the next packet. A poll for any microframe may come at any time in its frame. */
  get nextPacketAt(): number {
    return this.packetsLeft > 0 ? 0 : this.nextPoll - (this.nextPoll % FRAME_CYCLES);
  }

  /** The cycle before which the endpoint is too far ahead of its schedule to take a new transfer. */
  get nextTransferAt(): number {
    return this.nextPoll - Math.max(this.intervalFrames, MAX_LEAD_FRAMES) * FRAME_CYCLES;
  }

  /** Called when a packet begins to cross. The last packet of a transfer ends the poll. */
  count({ interval, packetsPerInterval = 1 }: Shape, frameStart: number, isLast: boolean): void {
    if (this.packetsLeft === 0) {
      this.nextPoll = Math.max(this.nextPoll, frameStart) + interval * FRAME_CYCLES;
      this.intervalFrames = interval;
      this.packetsLeft = packetsPerInterval;
    }
    this.packetsLeft = isLast ? 0 : this.packetsLeft - 1;
  }
}
