/** Parses and formats sources. A source says where a port's device comes from: an exporter, a script or m8hub. */
import type { Address } from '../../usbip/client.js';
import { BUSID_BYTES } from '../../usbip/record.js';
import { UserError } from '../../common/errors.js';
import { formatAddress, parseAddress } from './address.js';
import { type BuiltinSource, findBuiltinSource, formatBuiltinSource } from './builtin-source.js';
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
  /** Gets what the script throws, which also unplugs it. */
  readonly onError?: (error: unknown) => void;
}

export type Source = ({ readonly kind: 'loopback' } | BuiltinSource | ScriptSource | ObjectSource | RemoteSource) & {
  /** Set if it was chosen by the name under which it is declared. */
  readonly name?: string;
};

/** The name of a device that `--device` or the configuration declares, in place of a source. */
export interface DeviceName {
  readonly kind: 'name';
  readonly name: string;
}

export type DeclaredDevices = ReadonlyMap<string, Source>;

const FORMS = 'usbip://HOST[:PORT]/BUSID (or VID:PID or * in place of BUSID), keyboard, mouse, loopback or disk:16M';
const CONFIGURED_FORMS = 'disk:FILE, serial:tcp://HOST:PORT, serial:exec:COMMAND, clone:FILE or script:FILE';
const EMPTY_PORT = ['', 'none', 'empty'];
const NAME_FORM = /^[a-z][\w.-]{0,39}$/i;
const FULL_SPEED = 'speed=full';
const URL_FORM = /^(?:usbip|tcp):\/\/([^/]+)\/+([!-.0-~]+)$/i;
/** A source without a scheme. It must end in a bus id or a pattern, which distinguishes it from a file path. */
const BARE_FORM = /^(?!\d+[/: ])([^/\s]+)(?:\/(\*|(?:0x)?[\da-f]{4}:(?:0x)?[\da-f]{4})|[/: ](\d+-\d+(?:\.\d+)*))$/i;

/** Returns the path after `script:`, unless "script" is the exporter's host name, as in `script:3-1`. */
function scriptOf(value: unknown): string | undefined {
  if (typeof value !== 'string' || BARE_FORM.test(textOf(value))) return undefined;
  return /^\s*script:(.*)$/is.exec(value)?.[1];
}

/** Whether the text is an exporter's address with no scheme. An exporter may be named "disk", as in `disk:3-1`. */
function isBareExporter(text: string): boolean {
  const authority = BARE_FORM.exec(textOf(text).replace(/\/*(\?.*)?$/s, ''))?.[1];
  return authority !== undefined && /^[^:]*(:\d*)?$/.test(authority);
}

function parseAnySource(value: unknown): Source | DeviceName {
  if (typeof value !== 'string') refuse(value, `${FORMS}, or ${CONFIGURED_FORMS}`);
  const script = scriptOf(value);
  if (script !== undefined) return { kind: 'script', path: parsePath(script) };
  const builtin = isBareExporter(value) ? undefined : findBuiltinSource(value);
  if (builtin) return builtin;
  const [, address, option] = /^([^?]*)(?:\?(.*))?$/s.exec(textOf(value))!;
  const text = address.replace(/(?<!\/)\/+$/, '');
  if (option === undefined && fold(text.replace(/:$/, '')) === 'loopback') return { kind: 'loopback' };
  if (NAME_FORM.test(textOf(value))) return { kind: 'name', name: textOf(value) };
  const [, authority, ...ids] = URL_FORM.exec(text) ?? BARE_FORM.exec(text) ?? [];
  const busid = ids.find(Boolean);
  if (!busid) throw notADevice(value);
  if (busid.length >= BUSID_BYTES) throw new UserError(`${shown(value)} has a bus id of over ${BUSID_BYTES - 1} bytes`);
  const source: RemoteSource = { kind: 'usbip', address: parseAddress(authority), busid };
  if (option === undefined) return source;
  if (option.toLowerCase() === FULL_SPEED) return { ...source, speed: 'full' };
  throw new UserError(
    `${shown(value)} has an unknown option; write ?${FULL_SPEED}, or none for the device's own speed`,
  );
}

function notADevice(value: unknown, declared = ''): UserError {
  return new UserError(
    `${shown(value)} is not a device; ${declared}write ${FORMS}; in a flag or the configuration also ${CONFIGURED_FORMS}`,
  );
}

/** Parses a source from a control request. Only the user who starts the daemon may choose code, a file or a bridge. */
export function parseSource(value: unknown): Source | DeviceName {
  const cure = 'only --port and the configuration file may name one; declare it with --device, and plug it by name';
  if (scriptOf(value) !== undefined) throw new UserError(`a script is code, so ${cure}`);
  const source = parseAnySource(value);
  if (source.kind === 'serial') throw new UserError(`a serial port reaches a command or an address, so ${cure}`);
  if ('path' in source) throw new UserError(`this ${source.kind} is a file, so ${cure}`);
  return source;
}

/** Parses a port's value in a flag or the configuration file. It may be any source, or "none" for an empty port. */
export function parseConfiguredSource(value: unknown): Source | DeviceName | undefined {
  if (value === false || (typeof value === 'string' && EMPTY_PORT.includes(fold(value)))) return undefined;
  return parseAnySource(value);
}

/** Parses the source that a name is declared for. */
export function parseDeclaredSource(value: unknown): Source {
  const source = parseAnySource(value);
  if (source.kind === 'name') throw notADevice(value);
  return source;
}

export function parseDeviceName(value: unknown): string {
  const name = textOf(value);
  if (!NAME_FORM.test(name)) refuse(value, 'a name of up to 40 letters, digits, dots and dashes, with a letter first');
  if (parseConfiguredSource(name)?.kind === 'name') return name;
  throw new UserError(`${shown(name)} has a meaning already; choose another name`);
}

export function lookUpDevice({ name }: DeviceName, devices: DeclaredDevices): Source {
  const source = devices.get(name);
  if (source) return { ...source, name };
  const names = [...devices.keys()].join(', ');
  throw notADevice(name, names && `the declared ones are ${names}; or `);
}

export function isBuiltin(source: Source): source is BuiltinSource {
  return !['loopback', 'script', 'object', 'usbip'].includes(source.kind);
}

export function formatSource(source: Source): string {
  switch (source.kind) {
    case 'script':
      return `script:${source.path}${source.query ? `?${source.query}` : ''}`;
    case 'object':
      return 'script';
    case 'loopback':
      return 'loopback';
    case 'usbip':
      return `usbip://${formatAddress(source.address)}/${source.busid}${source.speed ? `?${FULL_SPEED}` : ''}`;
    default:
      return formatBuiltinSource(source);
  }
}
