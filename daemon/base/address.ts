/** Parses network addresses and bus ids, in the forms that users write. */
import { isIP, isIPv6 } from 'node:net';
import type { Address } from '../../usbip/client.js';
import { UserError } from '../../common/errors.js';
import { findSwitch, fold, named, refuse, shown, textOf } from './words.js';

export const USBIP_PORT = 3240;
export const DEFAULT_BUSID = '1-1';
/** The environment variable that gives the address of the daemon's control socket inside an `m8hub try` guest. */
export const CONTROL_VARIABLE = 'M8HUB_GUEST_CONTROL';
const LOOPBACK = '127.0.0.1';
const ANY = '*';

interface Protocol {
  readonly scheme: string;
  readonly port: number;
}

const USBIP: Protocol = { scheme: 'usbip', port: USBIP_PORT };
const MONITOR: Protocol = { scheme: 'http', port: 8240 };

/** Removes leading zeros from the numbers of an IPv4 address, except where they matter: 010 is octal for 8. */
export function unpadded(host: string): string {
  return /^[\d.]+$/.test(host) ? host.replace(/(?<!\d)0+(?=[0-7](?!\d))/g, '') : host;
}

/** Splits an address into host and optional port. A port alone means loopback, which is the safe default. */
function split(value: unknown, { scheme, port: usual }: Protocol): { host: string; port?: number } {
  const wrong = (cause: string): UserError => new UserError(`${shown(value)} is not an address: ${cause}`);
  const forms = `write HOST, HOST:PORT or PORT, as in 127.0.0.1:${usual} or [::1]:${usual}`;
  if (typeof value !== 'string' && typeof value !== 'number') refuse(value, `an address, as "127.0.0.1:${usual}"`);
  const [, given = scheme, authority, path] = /^(?:([a-z]+):\/\/)?([^/]*)(.*)$/is.exec(textOf(value))!;
  if (![scheme, 'tcp'].includes(given.toLowerCase())) throw wrong(`only ${scheme}:// is spoken there; ${forms}`);
  if (!/^\/*$/.test(path)) throw wrong(`it has a path; ${forms}`);
  if (isIPv6(authority)) return { host: authority };

  const parts = /^(?:\[([^\]]+)\]|([\w.-]+|\*))?(?:\s*:\s*(\d*))?$/.exec(authority.replace(/^(?=\d+$)/, ':'));
  const [, bracketed, plain, digits] = parts ?? [];
  if (!(bracketed ?? plain ?? digits) || (bracketed && !isIP(bracketed)) || plain?.startsWith('-')) throw wrong(forms);
  const name = unpadded(bracketed ?? plain ?? LOOPBACK).replace(/^127\.(0\.)?(?=\d+$)/, '127.0.0.');
  // The resolver would read 192.168.1 as 192.168.0.1, and 0 as every interface.
  if (/^[\d.]+$/.test(name) && !isIP(name)) throw wrong('IPv4 has four numbers from 0 to 255, with no leading zeros');
  if (Number(digits) > 0xffff) throw new UserError(`${shown(value)} has port ${digits}, and the highest is 65535`);
  return { host: fold(name) === 'loopback' ? LOOPBACK : name, ...(digits && { port: Number(digits) }) };
}

/** Parses an address to connect to: HOST, HOST:PORT, [IPV6]:PORT, IPV6, PORT, or any of these as a URL. */
export function parseAddress(value: unknown): Address {
  const { host, port = USBIP_PORT } = split(value, USBIP);
  if (host === ANY || port === 0) throw new UserError(`${shown(value)} is not one host and port to connect to`);
  return { host, port };
}

function toListenOn({ host, port }: ReturnType<typeof split>, protocol: Protocol): Address {
  return { host: host === ANY ? '0.0.0.0' : host, port: port ?? protocol.port };
}

/** Parses addresses to listen on, as an array or separated by commas. `*` means every IPv4 interface. */
export function parseListenAddresses(value: unknown): Address[] {
  const items = itemsOf(value);
  const addresses = items.map((item) => split(item, USBIP));
  const stray = items.findIndex(
    (item, index) => /^:?\d+$/.test(textOf(item)) && index > 0 && addresses[index - 1].port === undefined,
  );
  if (stray > 0) {
    const [host, port] = [items[stray - 1], items[stray]].map(shown);
    throw new UserError(`${host} and then ${port} may be one address or two; write each as HOST:PORT`);
  }
  return addresses.map((address) => toListenOn(address, USBIP));
}

/** Parses the web monitor's address or URL. "on" means the default address, and "off" gives undefined. */
export function parseMonitorAddress(value: unknown): Address | undefined {
  const word = findSwitch(value);
  if (word === 'off') return undefined;
  return toListenOn(word ? { host: LOOPBACK } : split(value, MONITOR), MONITOR);
}

/** Flattens a value or an array into items, splitting strings at commas and semicolons. */
export function itemsOf(value: unknown): unknown[] {
  return (Array.isArray(value) ? value : [value]).flatMap((item: unknown) => {
    const parts = typeof item === 'string' ? item.split(/[,;]/).filter((part) => textOf(part) !== '') : [];
    return parts.length > 0 ? parts : [item];
  });
}

export function formatAddress({ host, port }: Address): string {
  return `${isIPv6(host) ? `[${host}]` : host}:${port}`;
}

/** Parses a hub's bus id. An id such as 1-1.2 names a lane, the connection for one port, and is refused. */
export function parseBusid(value: unknown): string {
  const [, bus, port, lane] = /^0*([1-9]\d{0,2})-0*([1-9]\d{0,2})(\.\d+)?$/.exec(textOf(value)) ?? [];
  if (lane) throw new UserError(`${shown(value)} is a lane, which comes with its hub; name the hub, ${bus}-${port}`);
  return bus ? `${bus}-${port}` : refuse(value, "a hub's bus id, from 1-1 to 999-999");
}

/** Parses ADDRESS, BUSID or ADDRESS/BUSID. `flag` is the value of `--busid`, which must not name another hub. */
export function parseHubAddress(where: string | undefined, flag?: string): { address?: Address; busid?: string } {
  const [, daemon, hub] = /^(?:(.*[^/])\/+)?(\d+-[\d.]+)\/*$/s.exec(textOf(where)) ?? [undefined, where];
  const busids = [hub && parseBusid(hub), flag === undefined ? flag : named('--busid', parseBusid, flag)];
  const [busid, other] = new Set(busids.filter(Boolean));
  if (other) throw new UserError(`${shown(where)} names hub ${busid}, and --busid names ${other}; give one`);
  return { address: daemon === undefined ? undefined : parseAddress(daemon), busid };
}
