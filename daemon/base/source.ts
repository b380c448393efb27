/** Parses and formats sources. A source says where a port's device comes from: an exporter, a script or loopback. */
import type { Address } from '../../usbip/client.js';
import { BUSID_BYTES } from '../../usbip/record.js';
import { UserError } from '../../common/errors.js';
import { formatAddress, parseAddress } from './address.js';
import { parsePath } from './path.js';
import { fold, refuse, shown, textOf } from './words.js';

export interface RemoteSource {
  readonly kind: 'usbip';
  readonly address: Address;
  /** A bus id, or a pattern to match in the exporter's device list: VID:PID or `*`. */
  readonly busid: string;
  /** Present a high-speed device to the host as a full-speed device. */
  readonly speed?: 'full';
}

export interface ScriptSource {
  readonly kind: 'script';
  readonly path: string;
  /** The script's arguments, as the query of a URL. */
  readonly query?: string;
}

/** A script that a user of the library gives as an object. It runs in that user's own process. */
export interface ObjectSource {
  readonly kind: 'object';
  readonly script: object;
}

export type Source = { readonly kind: 'loopback' } | ScriptSource | ObjectSource | RemoteSource;

const FORMS = 'usbip://HOST[:PORT]/BUSID, with VID:PID or * in place of BUSID if you like, or loopback';
const FULL_SPEED = 'speed=full';
const URL_FORM = /^(?:usbip|tcp):\/\/([^/]+)\/+([!-.0-~]+)$/i;
/** A source without a scheme. It must end in a bus id or a pattern, which distinguishes it from a file path. */
const BARE_FORM = /^(?!\d+[/: ])([^/\s]+)(?:\/(\*|(?:0x)?[\da-f]{4}:(?:0x)?[\da-f]{4})|[/: ](\d+-\d+(?:\.\d+)*))$/i;

/** Returns the path after `script:`, unless "script" is the exporter's host name, as in `script:3-1`. */
function scriptOf(value: unknown): string | undefined {
  if (typeof value !== 'string' || BARE_FORM.test(textOf(value))) return undefined;
  return /^\s*script:(.*)$/is.exec(value)?.[1];
}

/** Refuses a script, because a script runs code, and only the user who starts the daemon may choose that. */
export function parseSource(value: unknown): Source {
  if (scriptOf(value) === undefined) return parsePlainSource(value, FORMS);
  throw new UserError('a script is code, so only --port and the configuration file may name one');
}

function parsePlainSource(value: unknown, forms: string): Source {
  if (typeof value !== 'string') refuse(value, forms);
  const [, address, option] = /^([^?]*)(?:\?(.*))?$/s.exec(textOf(value))!;
  const text = address.replace(/(?<!\/)\/+$/, '');
  if (option === undefined && fold(text.replace(/:$/, '')) === 'loopback') return { kind: 'loopback' };
  const [, authority, ...ids] = URL_FORM.exec(text) ?? BARE_FORM.exec(text) ?? [];
  const busid = ids.find(Boolean);
  if (!busid) throw new UserError(`${shown(value)} is not a device; write ${forms}`);
  if (busid.length >= BUSID_BYTES) throw new UserError(`${shown(value)} has a bus id of over ${BUSID_BYTES - 1} bytes`);
  const source: RemoteSource = { kind: 'usbip', address: parseAddress(authority), busid };
  if (option === undefined) return source;
  if (option.toLowerCase() === FULL_SPEED) return { ...source, speed: 'full' };
  throw new UserError(
    `${shown(value)} has an unknown option; write ?${FULL_SPEED}, or none for the device's own speed`,
  );
}

/** Parses a source from a flag or the configuration file. It may be a script, or "none" for an empty port. */
export function parseConfiguredSource(value: unknown): Source | undefined {
  if (value === false || (typeof value === 'string' && ['', 'none', 'empty'].includes(fold(value)))) return undefined;
  const script = scriptOf(value);
  return script === undefined
    ? parsePlainSource(value, `${FORMS}, or script:FILE`)
    : { kind: 'script', path: parsePath(script) };
}

export function formatSource(source: Source): string {
  if (source.kind === 'script') return `script:${source.path}${source.query ? `?${source.query}` : ''}`;
  if (source.kind === 'object') return 'script';
  if (source.kind === 'loopback') return 'loopback';
  return `usbip://${formatAddress(source.address)}/${source.busid}${source.speed ? `?${FULL_SPEED}` : ''}`;
}
