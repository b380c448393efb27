/** The interface between the USB/IP server and the code that owns the exported devices. */
import type { Device } from '../descriptors/transfer.js';
import type { DeviceRecord } from './record.js';

/** The host at the other end of a connection. */
export interface Peer {
  /** An IPv4 host on an IPv6 socket is given as IPv4. */
  readonly address: string;
  /** Aborted when the connection ends, so that a waiting import can be abandoned. */
  readonly signal: AbortSignal;
  /** Ends the connection and logs why. The session is closed afterwards, never from within this call. */
  close(reason: string): void;
}

/** A device while one connection has it imported. */
export interface Session extends Device {
  readonly record: DeviceRecord;
  /** The configuration descriptors known so far. The server learns others as the host reads them. */
  readonly configurations: readonly Uint8Array[];
  /** Called once, when the connection has ended and its transfers were unlinked, even if it ended during the import. */
  close(): void;
}

export interface Exports {
  list(): DeviceRecord[];
  import(busid: string, peer: Peer): Promise<Session | 'busy' | 'unknown' | 'failed'>;
}
