/** Where a port's device comes from. */
import type { Address } from '../../usbip/client.js';
import { BUSID_BYTES } from '../../usbip/record.js';
import { UserError } from '../../common/errors.js';
import { formatAddress, parseAddress } from './address.js';
import { parsePath } from './path.js';
import { fold, refuse, shown, textOf } from './words.js';

export interface RemoteSource {
  readonly kind: 'usbip';
  readonly address: Address;
  /** A bus id, or what to look for in the exporter's list: VID:PID, or `*`. */
  readonly busid: string;
  /** A high-speed device is to be shown to the host as a full-speed one. */
  readonly speed?: 'full';
}

export type Source = { readonly kind: 'loopback' } | { readonly kind: 'script'; readonly path: string } | RemoteSource;

const FORMS = 'usbip://HOST[:PORT]/BUSID, with VID:PID or * in place of BUSID if you like, or loopback';
const FULL_SPEED = 'speed=full';
const URL_FORM = /^(?:usbip|tcp):\/\/([^/]+)\/+([!-.0-~]+)$/i;
/** With no scheme, only its last part tells a device from a path. */
const BARE_FORM = /^(?!\d+[/: ])([^/\s]+)(?:\/(\*|(?:0x)?[\da-f]{4}:(?:0x)?[\da-f]{4})|[/: ](\d+-\d+(?:\.\d+)*))$/i;

/** What follows `script:`, unless that is the name of an exporter, as in `script:3-1`. */
function scriptOf(value: unknown): string | undefined {
  if (typeof value !== 'string' || BARE_FORM.test(textOf(value))) return undefined;
  return /^\s*script:(.*)$/is.exec(value)?.[1];
}

/** Takes no script: that is code, which only whoever starts the daemon may name. */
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

/** What a flag or the configuration gives a port, which may be a script, or nothing. */
export function parseConfiguredSource(value: unknown): Source | undefined {
  if (value === false || (typeof value === 'string' && ['', 'none', 'empty'].includes(fold(value)))) return undefined;
  const script = scriptOf(value);
  return script === undefined
    ? parsePlainSource(value, `${FORMS}, or script:FILE`)
    : { kind: 'script', path: parsePath(script) };
}

export function formatSource(source: Source): string {
  if (source.kind === 'script') return `script:${source.path}`;
  if (source.kind === 'loopback') return 'loopback';
  return `usbip://${formatAddress(source.address)}/${source.busid}${source.speed ? `?${FULL_SPEED}` : ''}`;
}
