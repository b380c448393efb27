/** Who may connect. USB/IP has no authentication, so the address is all that there is to go by. */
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

/** One network or a list, parted by commas or blanks. No name is looked up: who may connect is not for DNS to say. */
export function parseNetworks(value: unknown): Network[] {
  return itemsOf(value)
    .flatMap((item) => (typeof item === 'string' ? wordsOf(item) : [item]))
    .flatMap((item) => NAMED.get(fold(item)) ?? parseNetwork(item));
}

/** A prefix or a netmask stays with its address. */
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
  // The leading numbers of an IPv4 address will do, if the network is made of them alone.
  const known = start && (stars ? mask === undefined : mask !== undefined) ? start.split('.') : undefined;
  const address = unpadded(known ? [...known, 0, 0, 0].slice(0, 4).join('.') : written);
  const bits = known ? 8 * known.length : { 4: 32, 6: 128 }[isIP(address)];
  if (!bits || !isIP(address) || address.includes('%') || more.length > 0) throw wrong(whyNoAddress(written));

  if (mask === undefined) return { address, prefix: bits };
  const prefix = isIP(mask) === 4 && isIP(address) === 4 ? prefixOf(mask) : Number(/^\d{1,3}$/.exec(mask)?.[0]);
  if (!(prefix <= bits)) throw wrong(`after the slash comes a prefix of 0 to ${bits}, or a netmask like 255.255.255.0`);
  // To a router's access list that mask means one host, and as a netmask it means every host.
  if (mask === '0.0.0.0' && address !== mask) throw wrong('write the address alone, or 0.0.0.0/0 for everyone');
  return { address, prefix };
}

/** NaN unless the mask is ones and then zeros. */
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

/** With no networks given, loopback alone is allowed. With any, those alone are. */
export function allowList(networks: readonly Network[]): (address: string) => boolean {
  const list = new BlockList();
  for (const { address, prefix } of networks.length > 0 ? networks : LOOPBACK) {
    list.addSubnet(address, prefix, familyOf(address));
  }
  return (address) => list.check(address.split('%')[0], familyOf(address));
}

export const isLoopback = allowList([]);
