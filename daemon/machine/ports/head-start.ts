/**
 * Estimates how early a device should get a bulk write: as long before its last packet has crossed as the device is
 * likely to take over it. A device on a full-speed bus of its own then works in parallel with the emulated bus. A
 * device that takes no time gets nothing of a write that fails on its way.
 */

/** The estimate before the first write, as a share of the write's bus time. 0.5 minimises the worst-case error. */
const FIRST_SHARE = 0.5;
/** The estimate is a moving average over about this many packets. */
const MEMORY_PACKETS = 2048;

export class HeadStart {
  private packets = 0;
  private cycles = 0;

  /** Returns how many packets may be left to cross when the device gets a write. The first packet must have crossed. */
  of(packets: number, packetCycles: number): number {
    const share = this.packets > 0 ? this.cycles / this.packets / packetCycles : FIRST_SHARE;
    return Math.floor(Math.min(share, 1) * (packets - 1));
  }

  /** Records that the device took `cycles` over a write of `packets`. */
  learn(packets: number, cycles: number): void {
    const kept = Math.max(0, 1 - packets / MEMORY_PACKETS);
    this.packets = kept * this.packets + packets;
    this.cycles = kept * this.cycles + cycles;
  }
}
