/** A likely firmware bug that the real chip would not report. The machine turns it into a diagnostic. */
export interface Anomaly {
  readonly kind: 'watchdog' | 'halt' | 'opcode' | 'stack' | 'register' | 'bits' | 'count' | 'force' | 'suspend';
  readonly message: string;
  /** The register whose last write caused the anomaly, if the current instruction did not. */
  readonly register?: number;
}

export type Report = (anomaly: Anomaly) => void;
