/** Resolves a RAM or I/O address that is given as a number or as a symbol of the firmware. */
import { closest } from 'fastest-levenshtein';
import type { Firmware } from '../../../firmware/firmware.js';
import { BYTE } from './arguments.js';
import { verify } from '../../base/shapes.js';

const SPACES = { ram: 'RAM; read it with ram()', io: 'an I/O register; read it with register()' };

/** A name in the wrong case is accepted if it matches only one symbol. */
export function addressOf({ name, symbols }: Firmware, where: unknown, space: keyof typeof SPACES): number {
  if (typeof where !== 'string') return verify('address', BYTE, where);
  const alike = symbols.has(where)
    ? [where]
    : [...symbols.keys()].filter((key) => key.toLowerCase() === where.trim().toLowerCase());
  if (alike.length !== 1) {
    const cure = symbols.size > 0 ? `did you mean "${closest(where, [...symbols.keys()])}"?` : 'give an address';
    throw new RangeError(`${name} has no symbol "${where}"; ${cure}`);
  }
  const symbol = symbols.get(alike[0])!;
  if (symbol.kind === 'label') throw new RangeError(`"${where}" is a label, and so an address in PROM`);
  if (symbol.space && symbol.space !== space)
    throw new RangeError(`the source uses "${where}" as ${SPACES[symbol.space]}`);
  return verify(`the value of "${where}"`, BYTE, symbol.value);
}
