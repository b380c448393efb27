/** The 256 bytes of RAM, which the CPU shares with the endpoint FIFOs. */

export const RAM_SIZE = 256;

export class Ram {
  readonly bytes = new Uint8Array(RAM_SIZE);
  /** Non-zero where the CPU's writes are ignored: in the FIFO of a control endpoint whose SETUP bit is set. */
  readonly locked = new Uint8Array(RAM_SIZE);

  /** With a seed, each power-on fills RAM with noise, as on a real chip. Otherwise RAM starts as zeros and is kept. */
  constructor(private seed: number | undefined) {}

  powerOn(): void {
    if (this.seed === undefined) return;
    for (let address = 0; address < RAM_SIZE; address++) {
      // A Weyl sequence, mixed by multiplying and shifting.
      this.seed = (this.seed + 0x9e3779b9) | 0;
      const mixed = Math.imul(this.seed ^ (this.seed >>> 16), 0x21f0aaad);
      this.bytes[address] = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97) >>> 24;
    }
  }
}
