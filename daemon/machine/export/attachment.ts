/** What passes between an exported machine and whoever holds the host's connections. */
import type { Device } from '../../../descriptors/transfer.js';
import type { Identity } from '../enumerate.js';
import type { TransferFault } from '../ports/transfer-fault.js';

/** One connection's hold on the firmware or on a lane. */
export interface Attachment {
  readonly identity: Identity;
  readonly device: Device;
  /** The connection has ended. Does nothing if the exported machine had dropped it. */
  detach(): void;
}

export type Refusal = 'busy' | 'unknown' | 'failed';
export type Grant = Attachment | Refusal;

/** The exported machine has let go of an attachment, whose connection must end. */
export type Drop = (reason: string) => void;

/** A line for the log. */
export interface Notice {
  readonly level: 'info' | 'warn';
  readonly text: string;
  /** Running `m8hub attach` on the host would mend it. */
  readonly suggestsAttach?: boolean;
  /** This fault has spoilt its count of transfers, and stands no longer. */
  readonly finishedFault?: TransferFault;
}
