/** The types that pass between an exported machine and the code that holds a host's connections. */
import type { Device } from '../../../descriptors/transfer.js';
import type { Identity } from '../enumerate.js';
import type { TransferFault } from '../ports/transfer-fault.js';

/** A connection's exclusive use of the firmware, or of a lane (the connection for one port's device). */
export interface Attachment {
  readonly identity: Identity;
  readonly device: Device;
  /** Called when the connection has ended. Does nothing if the exported machine has dropped it already. */
  detach(): void;
}

export type Refusal = 'busy' | 'unknown' | 'failed';
export type Grant = Attachment | Refusal;

/** Called when the exported machine ends an attachment. The connection must then be closed. */
export type Drop = (reason: string) => void;

/** A line for the log. */
export interface Notice {
  readonly level: 'info' | 'warn';
  readonly text: string;
  /** The log should advise running `m8hub attach` on the host. */
  readonly suggestsAttach?: boolean;
  /** An injected fault that has reached its count of transfers, and so has ended. */
  readonly finishedFault?: TransferFault;
}
