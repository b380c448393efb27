/** Transfers as a pcapng file. Each packet is what Linux's usbmon would record, which Wireshark dissects as USB. */
import { CYCLES_PER_US } from '../../../chip/clock.js';
import { DEVICE_BYTES } from '../../../descriptors/parse.js';
import { asksFor, DescriptorType, setupBytes } from '../../../descriptors/setup.js';
import { isIn, NO_DATA, Status, type TransferType } from '../../../descriptors/transfer.js';
import { urbInterval } from '../../machine/controller/shape.js';
import type { TrafficEvent } from '../../machine/controller/traffic.js';
import { type Gap, isGap, SNAP_BYTES } from '../../runtime/taps.js';
import type { Format } from './format.js';

const Block = { SECTION: 0x0a0d0d0a, INTERFACE: 1, STATISTICS: 5, PACKET: 6 } as const;
const Option = { END: 0, COMMENT: 1, INTERFACE_NAME: 2, APPLICATION: 4, DROPPED: 5 } as const;
const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
const VERSION_1_0 = 1;
const UNKNOWN_LENGTH = [0xffffffff, 0xffffffff];
const LINKTYPE_USB_LINUX_MMAPPED = 220;

const USBMON_BYTES = 64;
const CAPTURED_OFFSET = 36;
const ISO_DESCRIPTOR_BYTES = 16;
const TYPES: readonly TransferType[] = ['isochronous', 'interrupt', 'control', 'bulk'];
const Flag = { SHORT_NOT_OK: 0x01, ZERO_PACKET: 0x40, DIR_IN: 0x200 } as const;
const SMALLEST_PACKET = 8;
const IN_PROGRESS = -115;
/** USB/IP carries no device address, so a forwarded device is shown at this address plus its port number. */
const FORWARDED_ADDRESS_BASE = 10;

type Options = readonly (readonly [code: number, value: string | Uint8Array | undefined])[];

export class Pcapng implements Format<TrafficEvent | Gap> {
  /** Matches a section header whose first option names m8hub as the application. */
  static readonly signature = /^\n\r\r\n.{24}m8hub /s;
  readonly signature = Pcapng.signature;
  readonly activity = 'capturing';
  readonly unit = 'packets';
  private lost = { sincePacket: 0, sinceHeader: 0 };

  constructor(
    private readonly busid: string,
    private readonly application: string,
  ) {}

  header(comment?: string): Uint8Array {
    this.lost = { sincePacket: 0, sinceHeader: 0 };
    return Buffer.concat([
      block(Block.SECTION, words(BYTE_ORDER_MAGIC, VERSION_1_0, ...UNKNOWN_LENGTH), [
        [Option.APPLICATION, this.application],
        [Option.COMMENT, comment],
      ]),
      block(Block.INTERFACE, words(LINKTYPE_USB_LINUX_MMAPPED, SNAP_BYTES), [
        [Option.INTERFACE_NAME, `hub ${this.busid}`],
      ]),
    ]);
  }

  /** A gap gets a statistics block at once, since it may be the last event, and a comment on the next packet. */
  encode(event: TrafficEvent | Gap): Uint8Array {
    const { lost } = this;
    const us = Math.floor(event.cycle / CYCLES_PER_US);
    const head = [0, Math.floor(us / 2 ** 32), us % 2 ** 32];
    if (isGap(event)) {
      lost.sincePacket += event.lost;
      lost.sinceHeader += event.lost;
      return block(Block.STATISTICS, words(...head), [
        [Option.COMMENT, `${event.lost} packets were lost here`],
        [Option.DROPPED, words(lost.sinceHeader % 2 ** 32, lost.sinceHeader / 2 ** 32)],
      ]);
    }
    const packet = usbmonPacket(event, parseInt(this.busid), us);
    const kept = packet.subarray(0, SNAP_BYTES);
    const wholeBytes = USBMON_BYTES + packet.readUInt32LE(CAPTURED_OFFSET) + unreadBytes(event);
    const comment = lost.sincePacket > 0 ? `${lost.sincePacket} packets were lost before this one` : undefined;
    lost.sincePacket = 0;
    const body = Buffer.concat([words(...head, kept.length, wholeBytes), kept]);
    return block(Block.PACKET, body, [[Option.COMMENT, comment]]);
  }
}

/**
 * The host's first read of the device descriptor may end after one 8-byte packet. Wireshark calls that malformed,
 * unless the packet is marked as truncated by this many bytes.
 */
function unreadBytes({ address, transfer, result }: TrafficEvent): number {
  const isFirstRead = address === 0 && asksFor(transfer.setup, DescriptorType.DEVICE) && transfer.length > DEVICE_BYTES;
  return isFirstRead && result?.actualLength === SMALLEST_PACKET ? DEVICE_BYTES - SMALLEST_PACKET : 0;
}

function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(4 * values.length);
  values.forEach((value, index) => bytes.writeUInt32LE(value >>> 0, 4 * index));
  return bytes;
}

function padded(bytes: Uint8Array): Uint8Array[] {
  return [bytes, new Uint8Array(-bytes.length & 3)];
}

function block(type: number, body: Uint8Array, options: Options): Buffer {
  const given = options.flatMap(([code, value]) => {
    if (value === undefined) return [];
    const bytes = Buffer.from(value);
    return [words(code | (bytes.length << 16)), ...padded(bytes)];
  });
  const parts = [...padded(body), ...given, ...(given.length > 0 ? [words(Option.END)] : [])];
  const length = parts.reduce((sum, part) => sum + part.length, 12);
  return Buffer.concat([words(type, length), ...parts, words(length)]);
}

/** The kernel's `struct usbmon_packet`, then a descriptor for each isochronous packet, then the data. */
function usbmonPacket(event: TrafficEvent, bus: number, us: number): Buffer {
  const { id, port, address, transfer, shape, result } = event;
  const { packets = [], setup } = transfer;
  const inward = isIn(transfer);
  const carriesData = inward === (result !== undefined);
  const data = carriesData ? dataOf(event) : NO_DATA;
  const descriptors = packets.map(({ offset, length }, index) => {
    const { status = Status.Missed, actualLength = length } = result?.packets?.[index] ?? {};
    return words(status, offset, actualLength, 0);
  });

  const header = Buffer.alloc(USBMON_BYTES);
  header.writeBigUInt64LE(BigInt(id), 0);
  header.write(result ? 'C' : 'S', 8);
  header.set([TYPES.indexOf(shape.type), transfer.endpoint, address ?? FORWARDED_ADDRESS_BASE + port], 9);
  header.writeUInt16LE(bus, 12);
  if (setup && !result) header.set(setupBytes(setup), 40);
  else header.write('-', 14);
  if (!carriesData) header.write(inward ? '<' : '>', 15);
  header.writeBigInt64LE(BigInt(Math.floor(us / 1e6)), 16);
  const length = result?.actualLength ?? transfer.length;
  // The data was truncated to SNAP_BYTES in the machine's thread, but the header gives its full length.
  const dataBytes = data.length === SNAP_BYTES ? Math.max(length, SNAP_BYTES) : data.length;
  const captured = ISO_DESCRIPTOR_BYTES * packets.length + dataBytes;
  header.set(words(us % 1e6, result?.status ?? IN_PROGRESS, length, captured), 24);
  const errors = result?.packets?.filter(({ status }) => status !== Status.Ok).length ?? 0;
  if (transfer.packets) header.set(words(errors, packets.length), 40);
  const flags =
    (inward ? Flag.DIR_IN : 0) |
    (transfer.shortNotOk ? Flag.SHORT_NOT_OK : 0) |
    (transfer.zeroPacket ? Flag.ZERO_PACKET : 0);
  header.set(words(urbInterval(shape), result?.startFrame ?? 0, flags, packets.length), 48);
  return Buffer.concat([header, ...descriptors, data]);
}

/** A result has its isochronous packets without gaps; usbmon has each at its offset. */
function dataOf({ transfer, result }: TrafficEvent): Uint8Array {
  if (!result) return transfer.data ?? NO_DATA;
  if (!transfer.packets || !result.packets) return result.data;
  const spread = new Uint8Array(transfer.length);
  let from = 0;
  let end = 0;
  result.packets.forEach(({ actualLength }, index) => {
    const { offset } = transfer.packets![index];
    spread.set(result.data.subarray(from, from + actualLength), offset);
    from += actualLength;
    if (actualLength > 0) end = Math.max(end, offset + actualLength);
  });
  return spread.subarray(0, end);
}
