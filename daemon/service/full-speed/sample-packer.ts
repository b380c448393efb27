/** Converts between the device's several audio packets a frame and the host's one. No sample is split or reordered. */
import {
  type Device,
  type Done,
  failure,
  isIn,
  type IsoResult,
  Status,
  type Transfer,
  type Unlink,
} from '../../../descriptors/transfer.js';

export class SamplePacker implements Device {
  private hasOverflowed = false;

  constructor(
    private readonly device: Device,
    private readonly packetsPerFrame: number,
    /** The capacity of one of the device's packets. */
    private readonly packetBytes: number,
    private readonly sampleFrameBytes: number,
    /** Called for the first frame that is too large for the host's packet. */
    private readonly overflowed: (bytes: number) => void,
  ) {}

  submit(transfer: Transfer, done: Done): Unlink {
    return isIn(transfer) ? this.capture(transfer, done) : this.play(transfer, done);
  }

  /** Spreads each frame's samples evenly over the device's packets. */
  private play(transfer: Transfer, done: Done): Unlink {
    const { packetsPerFrame: count, sampleFrameBytes: size } = this;
    const packets = transfer.packets?.flatMap(({ offset, length }) => {
      const bound = (index: number): number =>
        index === count ? length : Math.floor((index * length) / size / count) * size;
      return Array.from({ length: count }, (_, at) => ({
        offset: offset + bound(at),
        length: bound(at + 1) - bound(at),
      }));
    });
    return this.device.submit({ ...transfer, packets }, (result) =>
      done({ ...result, packets: this.join(result.packets) }),
    );
  }

  /**
   * A result's data is contiguous, so only the packet lengths are joined. If a frame does not fit, the whole transfer
   * fails, since drivers would not notice a truncated frame.
   */
  private capture(transfer: Transfer, done: Done): Unlink {
    const { packetBytes } = this;
    const frames = transfer.packets ?? [];
    const packets = Array.from({ length: frames.length * this.packetsPerFrame }, (_, at) => ({
      offset: at * packetBytes,
      length: packetBytes,
    }));
    return this.device.submit({ ...transfer, length: packets.length * packetBytes, packets }, (result) => {
      const joined = this.join(result.packets);
      const excess = joined?.find(({ actualLength }, index) => actualLength > frames[index].length);
      if (!excess) return done({ ...result, packets: joined });
      if (!this.hasOverflowed) this.overflowed(excess.actualLength);
      this.hasOverflowed = true;
      done(failure(transfer, Status.Overflow));
    });
  }

  /** Joins the results of each frame's packets. The frame's status is the first error among them. */
  private join(packets: readonly IsoResult[] | undefined): IsoResult[] | undefined {
    const count = this.packetsPerFrame;
    return (
      packets &&
      Array.from({ length: packets.length / count }, (_, index) => {
        const frame = packets.slice(index * count, (index + 1) * count);
        return {
          status: frame.find(({ status }) => status !== Status.Ok)?.status ?? Status.Ok,
          actualLength: frame.reduce((sum, { actualLength }) => sum + actualLength, 0),
        };
      })
    );
  }
}
