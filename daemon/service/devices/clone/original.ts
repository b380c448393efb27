/** What is known of the real device that a clone imitates. */
import type { Setup } from '../../../../descriptors/setup.js';
import type { Speed } from '../../../../descriptors/transfer.js';

/** A control request that the original has answered. */
export interface Exchange {
  readonly setup: Setup;
  /** Empty for an OUT, and undefined for a stall. */
  readonly answer: Uint8Array | undefined;
}

/** What the original has sent on an interrupt endpoint. */
export interface Report {
  readonly endpoint: number;
  readonly data: Uint8Array;
  /** How long the host's read waited for it. */
  readonly waitMs: number;
}

export interface Original {
  /** The device descriptor, and then each whole configuration. */
  readonly descriptors: Uint8Array;
  readonly strings: Readonly<Record<number, string>>;
  /** Undefined if the file does not say. */
  readonly speed: Speed | undefined;
  readonly exchanges: readonly Exchange[];
  readonly reports: readonly Report[];
}
