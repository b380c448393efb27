/**
 * Tells an image that `m8hub asm` wrote from a chip's dump. No image format has room for a mark that every programmer
 * would skip, so the listing beside it ends with a seal for each: a line with the image's name and digest.
 */
import { createHash } from 'node:crypto';
import { basename } from 'node:path';
import { FirmwareError } from './firmware.js';
import type { ImageFormat } from './images/formats.js';
import { sumOf } from './images/image.js';
import { printable } from '../common/text.js';

export interface Image {
  readonly path: string;
  readonly format: ImageFormat;
  /** Its source came from `m8hub disasm`, so a file of its name may be all that there is of the original. */
  readonly ofDisassembly: boolean;
}

const SEALS = /^Written: [0-9a-f]{16} .*\r\n/gm;
const DIGEST_DIGITS = 16;
/** An address and one or two bytes, then the lines that continue a string. */
const ROWS = /^([0-9A-F]{4})((?: [0-9A-F]{2}){1,2}) [^\n]*\n((?: {4}(?: [0-9A-F]{2})+ \r\n)*)/gm;

export function isListing(start: Buffer | string): boolean {
  return /^m8hub assembler\r?\n/.test(start.toString());
}

const nameOf = ({ path }: Image): string => ` ${printable(basename(path))}\r\n`;

function sealOf(image: Image, contents: Buffer): string {
  const hash = createHash('sha256').update(image.ofDisassembly ? 'disassembly' : 'source');
  return `Written: ${hash.update(contents).digest('hex').slice(0, DIGEST_DIGITS)}${nameOf(image)}`;
}

/** Images in several formats share one listing, so the seals of the others are carried over from the `earlier` one. */
export function withDigests(listing: string, earlier: string, image: Image, contents: Buffer): string {
  const others = (earlier.match(SEALS) ?? []).filter((seal) => !seal.endsWith(nameOf(image)));
  return `${listing}\r\n${[...others, sealOf(image, contents)].join('')}`;
}

/** Whether `contents` were written together with `listing`. */
export function vouchesFor(listing: string, image: Image, contents: Buffer): boolean {
  const seals: string[] | null = listing.match(SEALS);
  if (seals) return seals.includes(sealOf(image, contents));
  return isListing(listing) && !image.ofDisassembly && describes(listing, image.format, contents);
}

/** A listing with no seal must have the image's bytes and their sum, and the file must be laid out as m8hub does it. */
function describes(listing: string, format: ImageFormat, contents: Buffer): boolean {
  let bytes: Uint8Array;
  try {
    bytes = format.decode(contents, '');
  } catch (error) {
    if (error instanceof FirmwareError) return false;
    throw error;
  }
  let end = 0;
  for (const [, address, first, rest] of listing.matchAll(ROWS)) {
    const listed = Buffer.from((first + rest).replace(/\s/g, ''), 'hex');
    const start = parseInt(address, 16);
    if (!listed.equals(bytes.subarray(start, start + listed.length))) return false;
    end = Math.max(end, start + listed.length);
  }
  const image = bytes.subarray(0, end);
  const checksum = parseInt(/^CheckSum = (\w+)/m.exec(listing)?.[1] ?? '', 16);
  return checksum === (sumOf(image) & 0xffff) && format.encode(image, bytes.at(-1) ?? 0).equals(contents);
}
