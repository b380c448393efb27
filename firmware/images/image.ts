/** The PROM size check and the byte helpers that all image formats share. */
import { hexDigits } from '../../common/hex.js';
import { PROM_SIZE, PROM_USABLE } from '../../chip/opcodes.js';
import { FirmwareError } from '../firmware.js';
import { printable } from '../../common/text.js';

export function tooLarge(lastAddress: number): string {
  return `the image is too large: it reaches ${hexDigits(lastAddress, 4)}h, and the PROM ends at ${hexDigits(PROM_USABLE - 1, 4)}h`;
}

/**
 * Returns the bytes that fit the usable PROM. A dump of the whole chip is accepted if its last 32 bytes, which are
 * reserved for factory tests, are blank (Q3 in docs/chip.md).
 */
export function fitToProm(bytes: Uint8Array, name: string): Uint8Array {
  const excess = bytes.subarray(PROM_USABLE);
  if (bytes.length > PROM_SIZE || ![0x00, 0xff].some((blank) => excess.every((byte) => byte === blank))) {
    throw new FirmwareError(`${printable(name)}: ${tooLarge(bytes.length - 1)}`);
  }
  // Copy the bytes, since posting a Buffer to another thread would send Node's whole buffer pool with it.
  return new Uint8Array(bytes.subarray(0, PROM_USABLE));
}

/** Cuts `bytes` into rows of `size`; the last may be shorter. */
export function rowsOf(bytes: ArrayLike<number>, size: number): number[][] {
  const all = Array.from(bytes);
  return Array.from({ length: Math.ceil(all.length / size) }, (_, row) => all.slice(row * size, (row + 1) * size));
}

export function hexBytes(bytes: readonly number[], separator = ' '): string {
  return bytes.map((byte) => hexDigits(byte, 2)).join(separator);
}

export function sumOf(bytes: Iterable<number>): number {
  let sum = 0;
  for (const byte of bytes) sum += byte;
  return sum;
}
