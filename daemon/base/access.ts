/** Parses and applies the list of networks that may connect. USB/IP has no authentication of its own. */
import { BlockList, isIP } from 'node:net';
import { itemsOf, unpadded } from './address.js';
import { UserError } from '../../common/errors.js';
import { fold, refuse, shown, textOf } from './words.js';

export interface Network {
  readonly address: string;
  readonly prefix: number;
}

const LOOPBACK = ['127.0.0.0/8', '::1'].map(parseNetwork);
const NAMED = new Map([
  ['loopback', LOOPBACK],
  ['localhost', ['127.0.0.1', '::1'].map(parseNetwork)],
]);

/** Parses networks separated by commas or spaces. Host names are refused, so that DNS cannot grant access. */
export function parseNetworks(value: unknown): Network[] {
  return itemsOf(value)
    .flatMap((item) => (typeof item === 'string' ? wordsOf(item) : [item]))
    .flatMap((item) => NAMED.get(fold(item)) ?? parseNetwork(item));
}

/** Splits at spaces, but keeps a prefix length or a netmask together with its address. */
function wordsOf(text: string): string[] {
  return textOf(text)
    .replace(/\s+/g, ' ')
    .replace(/ ?\/ ?| (?:net)?mask | (?=255\.)/gi, '/')
    .split(' ');
}

/** Reads one address, ADDRESS/PREFIX, ADDRESS/NETMASK, 192.0.2.* or 10/8. */
function parseNetwork(value: unknown): Network {
  if (typeof value !== 'string') refuse(value, 'a network, as "192.0.2.0/24"');
  const wrong = (cause: string): UserError => new UserError(`${shown(value)} is not a network: ${cause}`);
  const [written, mask, ...more] = value.replace(/^\[([^\]]*)\]/, '$1').split('/');
  const [, start, stars] = /^(\d+(?:\.\d+){0,2})((?:\.\*){0,3})$/.exec(written) ?? [];
  // An IPv4 address may be abbreviated to its leading numbers, if those cover the whole prefix.
  const isAbbreviated = stars ? mask === undefined : mask !== undefined;
  const leading = start && isAbbreviated ? start.split('.') : undefined;
  const address = unpadded(leading ? [...leading, 0, 0, 0].slice(0, 4).join('.') : written);
  const bits = leading ? 8 * leading.length : { 4: 32, 6: 128 }[isIP(address)];
  if (!bits || !isIP(address) || address.includes('%') || more.length > 0) throw wrong(whyNoAddress(written));

  if (mask === undefined) return { address, prefix: bits };
  const prefix = isIP(mask) === 4 && isIP(address) === 4 ? prefixOf(mask) : Number(/^\d{1,3}$/.exec(mask)?.[0]);
  if (!(prefix <= bits)) throw wrong(`after the slash comes a prefix of 0 to ${bits}, or a netmask like 255.255.255.0`);
  // This mask is ambiguous: it means one host in a router's access list, and every host as a netmask.
  if (mask === '0.0.0.0' && address !== mask) throw wrong('write the address alone, or 0.0.0.0/0 for everyone');
  return { address, prefix };
}

/** Returns the prefix length of a netmask, or NaN if the mask is not ones followed by zeros. */
function prefixOf(mask: string): number {
  const bits = mask.split('.').map((number) => Number(number).toString(2).padStart(8, '0'));
  return /^(1*)0*$/.exec(bits.join(''))?.[1].length ?? NaN;
}

function whyNoAddress(text: string): string {
  const forms = 'write 192.0.2.0/24, 2001:db8::/32, one address, or localhost';
  if (/^(\*[.*]*|any|all|everyone)$/i.test(text)) return 'to let in everyone who can reach it, write 0.0.0.0/0 or ::/0';
  if (text.includes('%')) return 'an interface cannot be named; leave out the %, if the address may come from any';
  if (/^[^:]+:\d+$/.test(text)) return 'hosts are allowed whatever their port, so leave that out';
  return /^[a-z][\w.-]*$/i.test(text) ? `names are not looked up; ${forms}` : forms;
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return isIP(address) === 4 ? 'ipv4' : 'ipv6';
}

/** Returns a test for whether an address is in one of the networks. An empty list allows only loopback. */
export function allowList(networks: readonly Network[]): (address: string) => boolean {
  const list = new BlockList();
  for (const { address, prefix } of networks.length > 0 ? networks : LOOPBACK) {
    list.addSubnet(address, prefix, familyOf(address));
  }
  return (address) => list.check(address.split('%')[0], familyOf(address));
}

export const isLoopback = allowList([]);
