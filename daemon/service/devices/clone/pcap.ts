/** Reads the packets of a pcap or pcapng file, in either byte order. A last packet that is cut off is left out. */
import { UserError } from '../../../../common/errors.js';

export interface Packet {
  /** The number of the interface that it was captured on. */
  readonly interfaceId: number;
  readonly linkType: number;
  readonly littleEndian: boolean;
  readonly data: Buffer;
}

/** A greater length is taken for damage, and not for a packet that is cut off. */
const MAX_PACKET_BYTES = 128 * 2 ** 20;

/** With times in microseconds, and in nanoseconds. */
const PCAP_MAGICS = [0xa1b2c3d4, 0xa1b23c4d];
const PCAP_HEADER_BYTES = 24;
const PCAP_RECORD_BYTES = 16;

const Block = { SECTION: 0x0a0d0d0a, INTERFACE: 1, SIMPLE_PACKET: 3, ENHANCED_PACKET: 6 } as const;
const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
/** A block's type, and its length before and after its body. */
const BLOCK_FRAME_BYTES = 12;
/** The bytes of the fixed fields at the start of a block's body. */
const FIXED_BYTES: Readonly<Record<number, number>> = {
  [Block.INTERFACE]: 8,
  [Block.SIMPLE_PACKET]: 4,
  [Block.ENHANCED_PACKET]: 20,
};

export function viewOf({ buffer, byteOffset, length }: Uint8Array): DataView {
  return new DataView(buffer, byteOffset, length);
}

/** Gives nothing for a file of another format. */
export function packetsOf(file: Buffer): Iterable<Packet> | undefined {
  if (file.length < 4) return undefined;
  if (file.readUInt32LE() === Block.SECTION) return pcapngPackets(file);
  if (PCAP_MAGICS.includes(file.readUInt32LE())) return pcapPackets(file, true);
  if (PCAP_MAGICS.includes(file.readUInt32BE())) return pcapPackets(file, false);
  return undefined;
}

function damagedAt(offset: number): UserError {
  return new UserError(`is a capture that is damaged at byte ${offset}; copy it again, as a binary file`);
}

function* pcapPackets(file: Buffer, littleEndian: boolean): Generator<Packet> {
  const view = viewOf(file);
  const word = (offset: number): number => view.getUint32(offset, littleEndian);
  for (let offset = PCAP_HEADER_BYTES; offset + PCAP_RECORD_BYTES <= file.length;) {
    const [capturedBytes, wholeBytes] = [word(offset + 8), word(offset + 12)];
    // A crash can leave zeros at the end of a file.
    if (wholeBytes === 0) return;
    const start = offset + PCAP_RECORD_BYTES;
    if (capturedBytes > MAX_PACKET_BYTES) throw damagedAt(offset);
    offset = start + capturedBytes;
    if (offset > file.length) return;
    yield { interfaceId: 0, linkType: word(20) & 0xffff, littleEndian, data: file.subarray(start, offset) };
  }
}

function* pcapngPackets(file: Buffer): Generator<Packet> {
  const view = viewOf(file);
  let littleEndian = true;
  let linkTypes: number[] = [];
  const word = (offset: number): number => view.getUint32(offset, littleEndian);
  for (let offset = 0; offset + BLOCK_FRAME_BYTES <= file.length; offset += word(offset + 4)) {
    const type = word(offset);
    const body = offset + 8;
    if (type === Block.SECTION) {
      littleEndian = view.getUint32(body, true) === BYTE_ORDER_MAGIC;
      if (word(body) !== BYTE_ORDER_MAGIC) throw damagedAt(offset);
      linkTypes = [];
    }
    const length = word(offset + 4);
    if (length > MAX_PACKET_BYTES) throw damagedAt(offset);
    // A crash can leave zeros at the end of a file.
    if (offset + length > file.length || (type === 0 && length === 0)) return;
    const start = body + (FIXED_BYTES[type] ?? 0);
    const end = offset + length - 4;
    if (end < start || word(end) !== length) throw damagedAt(offset);

    if (type === Block.INTERFACE) linkTypes.push(view.getUint16(body, littleEndian));
    if (type !== Block.ENHANCED_PACKET && type !== Block.SIMPLE_PACKET) continue;
    const [interfaceId, capturedBytes] = type === Block.SIMPLE_PACKET ? [0, word(body)] : [word(body), word(body + 12)];
    if (interfaceId >= linkTypes.length) throw damagedAt(offset);
    const data = file.subarray(start, Math.min(start + capturedBytes, end));
    yield { interfaceId, linkType: linkTypes[interfaceId], littleEndian, data };
  }
}
