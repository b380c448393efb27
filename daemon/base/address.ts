/** Network addresses and bus ids as users write them. */
import { isIP, isIPv6 } from 'node:net';
import type { Address } from '../../usbip/client.js';
import { UserError } from '../../common/errors.js';
import { findSwitch, fold, named, refuse, shown, textOf } from './words.js';

export const USBIP_PORT = 3240;
export const DEFAULT_BUSID = '1-1';
/** In a guest, the variable of the environment that has the address of the daemon's control socket. */
export const CONTROL_VARIABLE = 'M8HUB_GUEST_CONTROL';
const LOOPBACK = '127.0.0.1';
const ANY = '*';

interface Protocol {
  readonly scheme: string;
  readonly port: number;
}

const USBIP: Protocol = { scheme: 'usbip', port: USBIP_PORT };
const MONITOR: Protocol = { scheme: 'http', port: 8240 };

/** Drops zeros that pad an IPv4 address, unless they change its meaning: to the system, 010 is 8. */
export function unpadded(host: string): string {
  return /^[\d.]+$/.test(host) ? host.replace(/(?<!\d)0+(?=[0-7](?!\d))/g, '') : host;
}

/** Gives the port only where one is written. A port alone is loopback's, so that it never exposes anything. */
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
  // The system would take 192.168.1 for 192.168.0.1, and 0 for every interface.
  if (/^[\d.]+$/.test(name) && !isIP(name)) throw wrong('IPv4 has four numbers from 0 to 255, with no leading zeros');
  if (Number(digits) > 0xffff) throw new UserError(`${shown(value)} has port ${digits}, and the highest is 65535`);
  return { host: fold(name) === 'loopback' ? LOOPBACK : name, ...(digits && { port: Number(digits) }) };
}

/** Where to connect: HOST, HOST:PORT, [IPV6]:PORT, a bare IPv6 address, a port of loopback, or a URL of any of them. */
export function parseAddress(value: unknown): Address {
  const { host, port = USBIP_PORT } = split(value, USBIP);
  if (host === ANY || port === 0) throw new UserError(`${shown(value)} is not one host and port to connect to`);
  return { host, port };
}

function toListenOn({ host, port }: ReturnType<typeof split>, protocol: Protocol): Address {
  return { host: host === ANY ? '0.0.0.0' : host, port: port ?? protocol.port };
}

/** Where to listen: one address or a list, in which `*` is every IPv4 interface. Commas also part them. */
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

/** An address or its URL, or else "on" for the usual one, or "off". */
export function parseMonitorAddress(value: unknown): Address | undefined {
  const word = findSwitch(value);
  if (word === 'off') return undefined;
  return toListenOn(word ? { host: LOOPBACK } : split(value, MONITOR), MONITOR);
}

/** The items of a list, or of one text that has commas between them. */
export function itemsOf(value: unknown): unknown[] {
  return (Array.isArray(value) ? value : [value]).flatMap((item: unknown) => {
    const parts = typeof item === 'string' ? item.split(/[,;]/).filter((part) => textOf(part) !== '') : [];
    return parts.length > 0 ? parts : [item];
  });
}

export function formatAddress({ host, port }: Address): string {
  return `${isIPv6(host) ? `[${host}]` : host}:${port}`;
}

/** The bus id of one of a daemon's hubs. */
export function parseBusid(value: unknown): string {
  const [, bus, port, lane] = /^0*([1-9]\d{0,2})-0*([1-9]\d{0,2})(\.\d+)?$/.exec(textOf(value)) ?? [];
  if (lane) throw new UserError(`${shown(value)} is a lane, which comes with its hub; name the hub, ${bus}-${port}`);
  return bus ? `${bus}-${port}` : refuse(value, "a hub's bus id, from 1-1 to 999-999");
}

/** A daemon's address, a hub's bus id, or both as ADDRESS/BUSID, together with the bus id that `--busid` gave. */
export function parseHubAddress(where: string | undefined, flag?: string): { address?: Address; busid?: string } {
  const [, daemon, hub] = /^(?:(.*[^/])\/+)?(\d+-[\d.]+)\/*$/s.exec(textOf(where)) ?? [undefined, where];
  const busids = [hub && parseBusid(hub), flag === undefined ? flag : named('--busid', parseBusid, flag)];
  const [busid, other] = new Set(busids.filter(Boolean));
  if (other) throw new UserError(`${shown(where)} names hub ${busid}, and --busid names ${other}; give one`);
  return { address: daemon === undefined ? undefined : parseAddress(daemon), busid };
}
