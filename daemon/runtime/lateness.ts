/** Measures how late the last thousand answers of a machine were sent to the host. */
const ANSWERS = 1000;

export interface Percentiles {
  readonly p50: number;
  readonly p99: number;
}

export class Lateness {
  private readonly ms = new Float32Array(ANSWERS);
  private count = 0;

  get percentiles(): Percentiles {
    const sorted = this.ms.slice(0, this.count).sort();
    const at = (share: number): number => sorted.at(Math.floor(share * sorted.length)) ?? 0;
    return { p50: at(0.5), p99: at(0.99) };
  }

  add(ms: number): void {
    this.ms[this.count++ % ANSWERS] = ms;
  }
}
