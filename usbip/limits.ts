/** Limits on the memory and time that a peer can take up. docs/usbip.md compares them with real use. */

const MIB = 1024 * 1024;

export const LIMITS = {
  /** The size of one transfer's buffer. Linux allows this much to all users of libusb together. */
  transferBytes: 16 * MIB,
  /** Packets in one isochronous transfer: Linux's USBIP_MAX_ISO_PACKETS. */
  isoPackets: 1024,
  /** Transfers and unlinks that have not ended, on one connection. */
  transfersInFlight: 8192,
  /** The total size of the buffers and isochronous descriptors of those transfers. */
  bytesInFlight: 32 * MIB,
  /** Replies that are queued because the host is not reading. A working host never has more than it had in flight. */
  unreadReplies: 16384,
  unreadBytes: 33 * MIB,
  /** Connections that hold a device, or have asked for one. */
  connections: 512,
  /** Connections with no import. They have their own limit, so that idle connections cannot lock out a real host. */
  handshakes: 128,
  /** The time from connecting until the request is complete, or in the client until the reply is. */
  handshakeMs: 10_000,
  /** How long an unlink that arrives before its transfer waits for that transfer. */
  earlyUnlinkMs: 500,
  /** Devices in an exporter's list. */
  listedDevices: 4096,
  connectMs: 5_000,
  /** The timeout of one request for a descriptor during an import: Linux's USB_CTRL_GET_TIMEOUT. */
  requestMs: 5_000,
  /** The minimum time between sending a transfer to the exporter and sending its unlink. */
  unlinkGraceMs: 50,
  /** How long to wait for the reply to an unlink, before ending the transfer without it. */
  unlinkMs: 1000,
  /** Replaces `unlinkMs` once the exporter has answered an unlink. */
  lateUnlinkMs: 15_000,
  /** The timeout of each step of a reset: the request, a liveness check, and a new import. Linux allows 5 s in all. */
  resetMs: 1500,
};

export type Limits = Readonly<typeof LIMITS>;
