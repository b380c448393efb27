/**
 * Encodes and decodes the messages that follow an import: submits, unlinks and their replies (Linux's
 * `usbip_common.h`). Messages have no length field. A command's length depends on its endpoint's type, and a reply's on
 * its transfer.
 */
import { DIRECTION_IN, parseSetup, setupBytes } from '../descriptors/setup.js';
import {
  failure,
  isIn,
  type IsoPacket,
  type IsoResult,
  NO_DATA,
  type Result,
  Status,
  type Transfer,
  type TransferType,
} from '../descriptors/transfer.js';
import type { Limits } from './limits.js';
import { lowerHex } from '../common/hex.js';
import { type Parser, ProtocolError } from './reader.js';
import { whyInvalidResult } from './rules.js';

export type Command =
  | { readonly kind: 'submit'; readonly seqnum: number; readonly transfer: Transfer }
  | { readonly kind: 'unlink'; readonly seqnum: number; readonly target: number };

export type Reply =
  | { readonly kind: 'submit'; readonly seqnum: number; readonly result: Result }
  | { readonly kind: 'unlink'; readonly seqnum: number; readonly status: number };

const Code = { CMD_SUBMIT: 1, CMD_UNLINK: 2, RET_SUBMIT: 3, RET_UNLINK: 4 } as const;
const Flag = { SHORT_NOT_OK: 0x1, ISO_ASAP: 0x2, ZERO_PACKET: 0x40, DIR_IN: 0x200, DMA_MAP_SG: 0x40000 } as const;

/** The offsets of the header's fields. The layout from byte 20 on depends on the command code. */
const Basic = { command: 0, seqnum: 4, devid: 8, direction: 12, ep: 16 } as const;
const CmdSubmit = { flags: 20, length: 24, packets: 32, interval: 36, setup: 40 } as const;
const RetSubmit = { status: 20, actualLength: 24, startFrame: 28, packets: 32, errorCount: 36 } as const;
const CmdUnlink = { target: 20 } as const;
const RetUnlink = { status: 20 } as const;
const HEADER_BYTES = 48;

const Iso = { offset: 0, length: 4, actualLength: 8, status: 12 } as const;
const ISO_BYTES = 16;

const MAX_ENDPOINT = 15;
/** Linux's exporter disconnects on a larger transfer than this, unless the DMA_MAP_SG flag is set. */
export const CONTIGUOUS_BYTES = 4 * 1024 * 1024;

/** Builds a message in one buffer, so that it takes one write. The caller fills in the rest of the header. */
function message(
  code: number,
  seqnum: number,
  data = NO_DATA,
  packets: readonly IsoPacket[] = [],
  results?: readonly IsoResult[],
): Buffer {
  const bytes = Buffer.allocUnsafe(HEADER_BYTES + data.length + ISO_BYTES * packets.length).fill(0, 0, HEADER_BYTES);
  bytes.writeUInt32BE(code, Basic.command);
  bytes.writeUInt32BE(seqnum, Basic.seqnum);
  bytes.set(data, HEADER_BYTES);
  packets.forEach(({ offset, length }, index) => {
    const at = HEADER_BYTES + data.length + ISO_BYTES * index;
    bytes.writeUInt32BE(offset, at + Iso.offset);
    bytes.writeUInt32BE(length, at + Iso.length);
    bytes.writeUInt32BE(results?.[index].actualLength ?? 0, at + Iso.actualLength);
    bytes.writeInt32BE(results?.[index].status ?? Status.Missed, at + Iso.status);
  });
  return bytes;
}

/** Copies the data. A view would keep the socket's whole chunk alive, and would be cloned whole to other threads. */
function* readData(length: number): Parser<Uint8Array> {
  return length === 0 ? NO_DATA : new Uint8Array(yield length);
}

function* readIso<T>(count: number, decode: (bytes: Buffer) => T): Parser<T[]> {
  const bytes = yield ISO_BYTES * count;
  return Array.from({ length: count }, (_, index) => decode(bytes.subarray(ISO_BYTES * index)));
}

/** Whether the direction on the wire is IN. Linux sends a request with no data stage as OUT, whatever its type. */
function isInOnWire(transfer: Transfer): boolean {
  return isIn(transfer) && transfer.setup?.wLength !== 0;
}

export function encodeSubmit(seqnum: number, devid: number, transfer: Transfer): Buffer {
  const { endpoint, length, data, setup, packets, interval = 0, shortNotOk, zeroPacket } = transfer;
  const inward = isInOnWire(transfer);
  const flags =
    (shortNotOk ? Flag.SHORT_NOT_OK : 0) |
    (packets ? Flag.ISO_ASAP : 0) |
    (zeroPacket ? Flag.ZERO_PACKET : 0) |
    (inward ? Flag.DIR_IN : 0) |
    (length > CONTIGUOUS_BYTES ? Flag.DMA_MAP_SG : 0);
  const bytes = message(Code.CMD_SUBMIT, seqnum, inward ? NO_DATA : data, packets);
  bytes.writeUInt32BE(devid, Basic.devid);
  bytes.writeUInt32BE(Number(inward), Basic.direction);
  bytes.writeUInt32BE(endpoint & ~DIRECTION_IN, Basic.ep);
  bytes.writeUInt32BE(flags, CmdSubmit.flags);
  bytes.writeUInt32BE(length, CmdSubmit.length);
  bytes.writeUInt32BE(packets?.length ?? 0, CmdSubmit.packets);
  bytes.writeInt32BE(interval, CmdSubmit.interval);
  if (setup) bytes.set(setupBytes(setup), CmdSubmit.setup);
  return bytes;
}

export function encodeUnlink(seqnum: number, devid: number, target: number): Buffer {
  const bytes = message(Code.CMD_UNLINK, seqnum);
  bytes.writeUInt32BE(devid, Basic.devid);
  bytes.writeUInt32BE(target, CmdUnlink.target);
  return bytes;
}

type TypeOf = (endpoint: number) => TransferType | undefined;

function* readTransfer(header: Buffer, typeOf: TypeOf, limits: Limits): Parser<Transfer> {
  const direction = header.readUInt32BE(Basic.direction);
  const ep = header.readUInt32BE(Basic.ep);
  if (direction > 1 || ep > MAX_ENDPOINT) {
    throw new ProtocolError(`a submit names endpoint ${ep}, direction ${direction}, which USB does not have`);
  }
  let endpoint = direction ? ep | DIRECTION_IN : ep;
  let length = header.readUInt32BE(CmdSubmit.length);
  if (length > limits.transferBytes) {
    throw new ProtocolError(`a transfer of ${length} bytes is over the limit of ${limits.transferBytes}`);
  }
  // Unless the transfer is isochronous, this field holds 0, -1 or whatever the driver left there.
  const count = Math.max(0, header.readInt32BE(CmdSubmit.packets));
  const type = ep === 0 ? 'control' : (typeOf(endpoint) ?? (count > 0 ? 'isochronous' : 'bulk'));
  if (type === 'isochronous' && count > limits.isoPackets) {
    throw new ProtocolError(`a transfer of ${count} isochronous packets is over the limit of ${limits.isoPackets}`);
  }
  const flags = header.readUInt32BE(CmdSubmit.flags);
  const interval = header.readInt32BE(CmdSubmit.interval);
  const setup = type === 'control' ? parseSetup(header.subarray(CmdSubmit.setup)) : undefined;
  const data = yield* readData(direction ? 0 : length);
  // Some hosts offer a larger buffer than the request can fill.
  if (setup && direction) length = Math.min(length, setup.wLength);
  // With no data stage, hosts give either direction.
  if (setup?.wLength === 0) endpoint = ep | (setup.bmRequestType & DIRECTION_IN);
  const inward = (endpoint & DIRECTION_IN) !== 0;
  return {
    endpoint,
    length,
    ...(!inward && { data }),
    ...(setup && { setup }),
    ...(type === 'isochronous' && { packets: yield* readIso(count, decodePacket) }),
    ...(interval > 0 && { interval }),
    ...(inward && flags & Flag.SHORT_NOT_OK && { shortNotOk: true }),
    ...(!inward && flags & Flag.ZERO_PACKET && { zeroPacket: true }),
  };
}

function decodePacket(bytes: Buffer): IsoPacket {
  return { offset: bytes.readUInt32BE(Iso.offset), length: bytes.readUInt32BE(Iso.length) };
}

/** Ignores `devid`, since a connection has only one device. */
export function* readCommand(typeOf: TypeOf, limits: Limits): Parser<Command> {
  const header = yield HEADER_BYTES;
  const code = header.readUInt32BE(Basic.command);
  const seqnum = header.readUInt32BE(Basic.seqnum);
  if (code === Code.CMD_UNLINK) return { kind: 'unlink', seqnum, target: header.readUInt32BE(CmdUnlink.target) };
  if (code !== Code.CMD_SUBMIT)
    throw new ProtocolError(`command ${lowerHex(code, 8)} is neither a submit nor an unlink`);
  return { kind: 'submit', seqnum, transfer: yield* readTransfer(header, typeOf, limits) };
}

/** `result` must have passed `whyInvalidResult`. */
export function encodeSubmitReply(seqnum: number, { packets }: Transfer, result: Result): Buffer {
  const bytes = message(Code.RET_SUBMIT, seqnum, result.data, packets, result.packets);
  const errorCount = result.packets?.filter(({ status }) => status !== Status.Ok).length ?? 0;
  bytes.writeInt32BE(result.status, RetSubmit.status);
  bytes.writeUInt32BE(result.actualLength, RetSubmit.actualLength);
  bytes.writeInt32BE((result.startFrame ?? 0) | 0, RetSubmit.startFrame);
  bytes.writeUInt32BE(packets?.length ?? 0, RetSubmit.packets);
  bytes.writeUInt32BE(errorCount, RetSubmit.errorCount);
  return bytes;
}

export function encodeUnlinkReply(seqnum: number, status: number): Buffer {
  const bytes = message(Code.RET_UNLINK, seqnum);
  bytes.writeInt32BE(status, RetUnlink.status);
  return bytes;
}

function decodeIsoResult(bytes: Buffer): IsoResult {
  return { status: bytes.readInt32BE(Iso.status), actualLength: bytes.readUInt32BE(Iso.actualLength) };
}

function* readResult(header: Buffer, transfer: Transfer): Parser<Result> {
  const status = header.readInt32BE(RetSubmit.status);
  const claimedBytes = header.readUInt32BE(RetSubmit.actualLength);
  const dataBytes = isInOnWire(transfer) ? claimedBytes : 0;
  if (dataBytes > transfer.length) {
    throw new ProtocolError(`a reply has ${dataBytes} bytes, for a transfer of ${transfer.length}`);
  }
  // For an OUT, the count does not affect the message's length, and Linux's client does not check it.
  const actualLength = Math.min(claimedBytes, transfer.length);
  if (!transfer.packets) return { status, actualLength, data: yield* readData(dataBytes) };

  const count = header.readInt32BE(RetSubmit.packets);
  // An exporter that fails the whole transfer may leave the descriptors out.
  if (count <= 0 && actualLength === 0) return failure(transfer, status);
  if (count !== transfer.packets.length) {
    throw new ProtocolError(`a reply has ${count} isochronous packets, for a transfer of ${transfer.packets.length}`);
  }
  const data = yield* readData(dataBytes);
  const packets = yield* readIso(count, decodeIsoResult);
  const result = { status, actualLength, data, packets, startFrame: header.readInt32BE(RetSubmit.startFrame) };
  const fault = whyInvalidResult(transfer, result);
  if (fault) throw new ProtocolError(`a reply has ${fault}`);
  return result;
}

/** Ignores `devid`, `direction` and `ep`, which Linux sets to 0. */
export function* readReply(transferOf: (seqnum: number) => Transfer | undefined): Parser<Reply> {
  const header = yield HEADER_BYTES;
  const code = header.readUInt32BE(Basic.command);
  const seqnum = header.readUInt32BE(Basic.seqnum);
  if (code === Code.RET_UNLINK) return { kind: 'unlink', seqnum, status: header.readInt32BE(RetUnlink.status) };
  if (code !== Code.RET_SUBMIT)
    throw new ProtocolError(`reply ${lowerHex(code, 8)} is to neither a submit nor an unlink`);
  const transfer = transferOf(seqnum);
  if (!transfer) throw new ProtocolError(`a reply has sequence number ${seqnum}, which no transfer has`);
  return { kind: 'submit', seqnum, result: yield* readResult(header, transfer) };
}
