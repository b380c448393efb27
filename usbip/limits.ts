/** What a peer may cost, and how long it may take. docs/usbip.md holds each against real use. */

const MIB = 1024 * 1024;

export const LIMITS = {
  /** One transfer's buffer. Linux lets all users of libusb together have this much. */
  transferBytes: 16 * MIB,
  /** Packets in one isochronous transfer: Linux's USBIP_MAX_ISO_PACKETS. */
  isoPackets: 1024,
  /** Transfers and unlinks that have not ended, on one connection. */
  transfersInFlight: 8192,
  /** Their buffers and isochronous descriptors. */
  bytesInFlight: 32 * MIB,
  /** Replies that the peer's TCP has no room for. A host that reads cannot have more than it had in flight. */
  unreadReplies: 16384,
  unreadBytes: 33 * MIB,
  /** Connections that hold a device, or have asked for one. */
  connections: 512,
  /** Connections that have not. They are counted apart, so that idle ones never take a real host's place. */
  handshakes: 128,
  /** From connecting to a whole request, or in the client to a whole reply. */
  handshakeMs: 10_000,
  /** How long an unlink that has overtaken its transfer waits for it. */
  earlyUnlinkMs: 500,
  /** Devices in an exporter's list. */
  listedDevices: 4096,
  connectMs: 5_000,
  /** For one request for a descriptor, at an import: Linux's USB_CTRL_GET_TIMEOUT. */
  requestMs: 5_000,
  /** How long a transfer is left to end by itself before an unlink follows it to the exporter. */
  unlinkGraceMs: 50,
  /** For an exporter to answer an unlink. After that the transfer ends without it. */
  unlinkMs: 1000,
  /** The same, for an exporter that has answered one before. */
  lateUnlinkMs: 15_000,
  /** For an exporter to answer a reset; then to show that it lives; then to take an import again. Linux waits 5 s. */
  resetMs: 1500,
};

export type Limits = Readonly<typeof LIMITS>;
