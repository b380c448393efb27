/** Parses and formats the sources of the built-in devices, which docs/devices.md describes. */
import type { Address } from '../../usbip/client.js';
import { UserError } from '../../common/errors.js';
import type { Speed } from '../../descriptors/transfer.js';
import { formatAddress, parseAddress } from './address.js';
import { parsePath } from './path.js';
import { fold, named, oneOf, shown } from './words.js';

export type SerialSource = { readonly kind: 'serial' } & (
  | { readonly address: Address }
  | {
      readonly command: string;
      /** Where the command runs, if not in the current folder. */
      readonly folder?: string;
    }
);

/** A disk is an image file, or has a size and is in memory. */
export type DiskSource = { readonly kind: 'disk'; readonly readOnly: boolean } & (
  { readonly path: string } | { readonly bytes: number }
);

export interface CloneSource {
  readonly kind: 'clone';
  readonly path: string;
  /** Chooses among the devices of a capture. */
  readonly device?: string;
  readonly speed?: Speed;
}

export type BuiltinSource =
  { readonly kind: 'keyboard' } | { readonly kind: 'mouse' } | SerialSource | DiskSource | CloneSource;

const SECTOR_BYTES = 512;
/** A disk takes memory only for what is written to it. */
const MAX_MEMORY_DISK_BYTES = 16 * 2 ** 40;
const UNITS = ' KMGT';

/** Gives undefined for text that does not begin as a built-in source does. */
export function findBuiltinSource(text: string): BuiltinSource | undefined {
  const word = fold(text);
  if (word === 'keyboard' || word === 'mouse') return { kind: word };
  const [, kind, rest] = /^\s*(serial|disk|clone):(.*)$/is.exec(text) ?? [];
  switch (kind?.toLowerCase()) {
    case 'serial':
      return parseSerial(text, rest);
    case 'disk':
      return parseDisk(text, rest);
    case 'clone':
      return parseClone(text, rest);
    default:
      return undefined;
  }
}

function parseSerial(text: string, rest: string): SerialSource {
  const command = /^exec:(.*\S.*)$/is.exec(rest)?.[1];
  if (command && !command.includes('\0')) return { kind: 'serial', command };
  const authority = /^tcp:(?:\/\/)?((?:.*:)?\d+)\/*\s*$/is.exec(rest)?.[1];
  if (authority && !/^[^[]*:.*:/.test(authority)) return { kind: 'serial', address: parseAddress(authority) };
  throw new UserError(`${shown(text)} is not a serial port; write serial:tcp://HOST:PORT or serial:exec:COMMAND`);
}

function parseDisk(text: string, rest: string): DiskSource {
  const [, medium, option] = /^(.*?)(?:\?([\w=-]*))?$/s.exec(rest)!;
  if (medium === '') throw new UserError(`${shown(text)} names no medium; write disk:FILE, or a size as in disk:16M`);
  const readOnly = option !== undefined;
  if (readOnly && fold(option) !== 'readonly') {
    throw new UserError(`${shown(text)} has an unknown option; write ?read-only, or none`);
  }
  const bytes = findSize(medium);
  if (bytes === undefined) return { kind: 'disk', path: parsePath(medium), readOnly };
  if (bytes < SECTOR_BYTES || bytes > MAX_MEMORY_DISK_BYTES) {
    const sizes = `${SECTOR_BYTES} bytes to ${formatSize(MAX_MEMORY_DISK_BYTES)}`;
    throw new UserError(`${shown(text)} is no size for a disk in memory, which has ${sizes}; a file may be larger`);
  }
  return { kind: 'disk', bytes: Math.ceil(bytes / SECTOR_BYTES) * SECTOR_BYTES, readOnly };
}

/** As in dd and truncate, 16M and 16MiB count by 1,024, and 16MB counts by 1,000. */
function findSize(text: string): number | undefined {
  const [, digits, prefix = ' ', suffix] = /^\s*(\d+(?:\.\d+)?) ?([KMGT])?(I?B)?\s*$/.exec(text.toUpperCase()) ?? [];
  return digits === undefined ? undefined : Number(digits) * (suffix === 'B' ? 1000 : 1024) ** UNITS.indexOf(prefix);
}

function formatSize(bytes: number): string {
  const power = [4, 3, 2, 1].find((one) => bytes % 1024 ** one === 0) ?? 0;
  return `${bytes / 1024 ** power}${UNITS[power].trim()}`;
}

function parseClone(text: string, rest: string): CloneSource {
  const [, file, query] = /^(.*?)(?:\?(\w+=[^/?]*))?$/s.exec(rest)!;
  if (file === '') throw new UserError(`${shown(text)} names no file; write clone:FILE`);
  const { device, speed, ...others } = Object.fromEntries(new URLSearchParams(query?.toLowerCase()));
  if (Object.keys(others).length > 0) {
    throw new UserError(`${shown(text)} has an unknown option; write ?device=VID:PID, ?speed=SPEED, or both with &`);
  }
  return {
    kind: 'clone',
    path: parsePath(file),
    ...(device !== undefined && { device }),
    ...(speed !== undefined && { speed: named('speed', oneOf(['low', 'full', 'high']), speed) }),
  };
}

function formatClone({ path, device, speed }: CloneSource): string {
  const options = [device && `device=${device}`, speed && `speed=${speed}`].filter(Boolean).join('&');
  return `clone:${path}${options && `?${options}`}`;
}

export function formatBuiltinSource(source: BuiltinSource): string {
  switch (source.kind) {
    case 'serial':
      return 'command' in source ? `serial:exec:${source.command}` : `serial:tcp://${formatAddress(source.address)}`;
    case 'disk':
      return `disk:${'path' in source ? source.path : formatSize(source.bytes)}${source.readOnly ? '?read-only' : ''}`;
    case 'clone':
      return formatClone(source);
    default:
      return source.kind;
  }
}
