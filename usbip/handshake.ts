/** Encodes and decodes a connection's first exchange: a device list or an import (Linux's `usbip_network.h`). */
import { lowerHex } from '../common/hex.js';
import { type Parser, ProtocolError } from './reader.js';
import {
  BUSID_BYTES,
  type DeviceRecord,
  encodeListed,
  encodeRecord,
  encodeText,
  readListed,
  readRecord,
  readText,
} from './record.js';

const VERSION = 0x0111;
const HEADER_BYTES = 8;
const Op = { REQ_IMPORT: 0x8003, REP_IMPORT: 0x0003, REQ_DEVLIST: 0x8005, REP_DEVLIST: 0x0005 } as const;

const OK = 0;
/** The statuses of a refused import. Linux calls them ST_NA, ST_DEV_BUSY, ST_DEV_ERR and ST_NODEV. */
export const Refusal = { unavailable: 1, busy: 2, failed: 3, unknown: 4 } as const;

const REFUSAL_MESSAGES: Readonly<Record<number, string>> = {
  [Refusal.unavailable]: 'the exporter refused the request; see its log',
  [Refusal.busy]: 'the device is busy; detach it from the host that has it',
  [Refusal.failed]: "the device is in an error state; see the exporter's log",
  [Refusal.unknown]: 'no such bus id; usbip list -r shows those that are exported',
};

/** The first request on a connection. */
export type Opening = { readonly kind: 'list' } | { readonly kind: 'import'; readonly busid: string };

function header(code: number, status = OK): Buffer {
  const bytes = Buffer.alloc(HEADER_BYTES);
  bytes.writeUInt16BE(VERSION, 0);
  bytes.writeUInt16BE(code, 2);
  bytes.writeUInt32BE(status, 4);
  return bytes;
}

function* readHeader(): Parser<{ code: number; status: number }> {
  const bytes = yield HEADER_BYTES;
  const version = bytes.readUInt16BE(0);
  if (version !== VERSION) {
    throw new ProtocolError(
      `the peer speaks protocol version ${lowerHex(version, 4)}, not USB/IP's ${lowerHex(VERSION, 4)}`,
    );
  }
  return { code: bytes.readUInt16BE(2), status: bytes.readUInt32BE(4) };
}

function* expectReply(expected: number): Parser<void> {
  const { code, status } = yield* readHeader();
  if (code !== expected)
    throw new ProtocolError(`the reply has code ${lowerHex(code, 4)}, not ${lowerHex(expected, 4)}`);
  if (status !== OK) throw new ProtocolError(REFUSAL_MESSAGES[status] ?? `the exporter refused, with status ${status}`);
}

export function encodeOpening(opening: Opening): Buffer {
  if (opening.kind === 'list') return header(Op.REQ_DEVLIST);
  return Buffer.concat([header(Op.REQ_IMPORT), encodeText(opening.busid, BUSID_BYTES)]);
}

export function* readOpening(): Parser<Opening> {
  const { code } = yield* readHeader();
  if (code === Op.REQ_DEVLIST) return { kind: 'list' };
  if (code === Op.REQ_IMPORT) return { kind: 'import', busid: yield* readText(BUSID_BYTES) };
  throw new ProtocolError(`request ${lowerHex(code, 4)} is neither a list nor an import`);
}

export function encodeList(records: readonly DeviceRecord[]): Buffer {
  const count = Buffer.alloc(4);
  count.writeUInt32BE(records.length);
  return Buffer.concat([header(Op.REP_DEVLIST), count, ...records.map(encodeListed)]);
}

export function* readList(maxDevices: number): Parser<DeviceRecord[]> {
  yield* expectReply(Op.REP_DEVLIST);
  const count = (yield 4).readUInt32BE();
  if (count > maxDevices) throw new ProtocolError(`a list of ${count} devices is over the limit of ${maxDevices}`);
  const records: DeviceRecord[] = [];
  while (records.length < count) records.push(yield* readListed());
  return records;
}

export function encodeImported(record: DeviceRecord): Buffer {
  return Buffer.concat([header(Op.REP_IMPORT), encodeRecord(record)]);
}

export function encodeRefusal(refusal: keyof typeof Refusal): Buffer {
  return header(Op.REP_IMPORT, Refusal[refusal]);
}

export function* readImported(): Parser<DeviceRecord> {
  yield* expectReply(Op.REP_IMPORT);
  return yield* readRecord();
}
