/** Pairs the events that Linux's usbmon has captured into transfers. Only those that a clone can use are kept. */
import { UserError } from '../../../../common/errors.js';
import { DIRECTION_IN, parseSetup, type Setup, SETUP_BYTES } from '../../../../descriptors/setup.js';
import { NO_DATA, Status } from '../../../../descriptors/transfer.js';
import { type Packet, viewOf } from './pcap.js';

/** A request on endpoint 0 that was answered or stalled, or a read of an interrupt endpoint that succeeded. */
export interface CapturedTransfer {
  readonly interfaceId: number;
  readonly bus: number;
  readonly address: number;
  readonly endpoint: number;
  readonly setup: Setup | undefined;
  readonly stalled: boolean;
  /** What the device sent. */
  readonly data: Uint8Array;
  /** The device sent more than the capture has kept. */
  readonly truncated: boolean;
  /** From its submission, or from the end of the transfer before it on its endpoint if that was later. */
  readonly waitMs: number;
}

/** The size of the header, for LINKTYPE_USB_LINUX and LINKTYPE_USB_LINUX_MMAPPED. */
const HEADER_BYTES: Readonly<Record<number, number>> = { 189: 48, 220: 64 };
const OTHER_LINK_TYPES: Readonly<Record<number, string>> = {
  1: 'Ethernet',
  113: 'network traffic',
  186: "FreeBSD's USB",
  249: "Windows's USBPcap",
  266: "macOS's USB",
  276: 'network traffic',
  288: 'USB packets on the wire',
};
/** Offsets in the kernel's `struct usbmon_packet`. */
const Field = {
  id: 0,
  type: 8,
  xfer_type: 9,
  epnum: 10,
  devnum: 11,
  busnum: 12,
  flag_setup: 14,
  ts_sec: 16,
  ts_usec: 24,
  status: 28,
  length: 32,
  len_cap: 36,
  setup: 40,
} as const;
const XferType = { INTERRUPT: 1, CONTROL: 2 } as const;
const SUBMISSION = 'S'.charCodeAt(0);
const COMPLETION = 'C'.charCodeAt(0);
/** usbmon's times are those of the wall clock, which may have been set during the capture. */
const MAX_WAIT_MS = 3_600_000;
const MAX_EVENTS = 1_000_000;

export const HOW_TO_CAPTURE =
  'on Linux, run modprobe usbmon and dumpcap -i usbmon0 -w FILE, and then plug the device in';
export const TRUNCATED = `has truncated data, as from a snapshot length (-s) that is too small; ${HOW_TO_CAPTURE}`;

/** Leaves out the packets of other link types, and throws if there are only such. */
function* usbmonPackets(packets: Iterable<Packet>): Generator<Packet> {
  let otherLinkType: number | undefined;
  let hasUsbmon = false;
  for (const packet of packets) {
    if (packet.linkType in HEADER_BYTES) {
      if (packet.data.length < HEADER_BYTES[packet.linkType]) throw new UserError(TRUNCATED);
      hasUsbmon = true;
      yield packet;
    } else {
      otherLinkType ??= packet.linkType;
    }
  }
  if (hasUsbmon) return;
  if (otherLinkType === undefined) throw new UserError(`is a capture with no packets; ${HOW_TO_CAPTURE}`);
  const kind = OTHER_LINK_TYPES[otherLinkType] ?? `link type ${otherLinkType}`;
  throw new UserError(`is a capture of ${kind}, and not of usbmon; ${HOW_TO_CAPTURE}`);
}

function isOfUse(header: Buffer): boolean {
  const endpoint = header[Field.epnum];
  if (header[Field.xfer_type] === XferType.CONTROL) return (endpoint & ~DIRECTION_IN) === 0;
  return header[Field.xfer_type] === XferType.INTERRUPT && (endpoint & DIRECTION_IN) !== 0;
}

/** Gives the transfers in the order in which they ended. */
export function* transfersOf(packets: Iterable<Packet>): Generator<CapturedTransfer> {
  const submissions = new Map<string, { setup: Setup | undefined; timeMs: number }>();
  const lastEndsMs = new Map<string, number>();
  let events = 0;
  for (const { interfaceId, linkType, littleEndian, data: bytes } of usbmonPackets(packets)) {
    if (!isOfUse(bytes)) continue;
    if (++events > MAX_EVENTS) {
      const cure = "keep one device's, with: tshark -r FILE -Y 'usb.device_address == N' -w SMALLER";
      throw new UserError(`has over ${MAX_EVENTS} packets of control and interrupt transfers; ${cure}`);
    }
    const view = viewOf(bytes);
    const word = (offset: number): number => view.getInt32(offset, littleEndian);
    const [bus, address, endpoint] = [
      view.getUint16(Field.busnum, littleEndian),
      bytes[Field.devnum],
      bytes[Field.epnum],
    ];
    const timeMs = Number(view.getBigInt64(Field.ts_sec, littleEndian)) * 1000 + word(Field.ts_usec) / 1000;
    const pipe = `${interfaceId} ${bus} ${address} ${endpoint}`;
    const urb = `${pipe} ${view.getBigUint64(Field.id)}`;
    if (bytes[Field.type] === SUBMISSION) {
      const hasSetup = bytes[Field.flag_setup] === 0 && bytes[Field.xfer_type] === XferType.CONTROL;
      const setup = hasSetup ? parseSetup(bytes.subarray(Field.setup, Field.setup + SETUP_BYTES)) : undefined;
      submissions.set(urb, { setup, timeMs });
      continue;
    }

    const { setup, timeMs: submittedMs = timeMs } = submissions.get(urb) ?? {};
    submissions.delete(urb);
    const startMs = Math.max(submittedMs, lastEndsMs.get(pipe) ?? submittedMs);
    const waitMs = Math.min(Math.max(timeMs - startMs, 0), MAX_WAIT_MS);
    lastEndsMs.set(pipe, timeMs);
    const status = word(Field.status);
    const stalled = status === Status.Stall && setup !== undefined;
    const succeeded = status === Status.Ok || status === Status.Short;
    if (bytes[Field.type] !== COMPLETION || !(succeeded || stalled)) continue;
    // This request was submitted before the capture began.
    if (bytes[Field.xfer_type] === XferType.CONTROL && !setup) continue;
    const length = succeeded && endpoint & DIRECTION_IN ? word(Field.length) : 0;
    const start = HEADER_BYTES[linkType];
    const keptBytes = Math.min(length, word(Field.len_cap));
    // The copy lets the file's buffer be freed.
    const data = keptBytes > 0 ? new Uint8Array(bytes.subarray(start, start + keptBytes)) : NO_DATA;
    yield { interfaceId, bus, address, endpoint, setup, stalled, data, truncated: data.length < length, waitMs };
  }
}
