/**
 * Distinguishes an image that `m8hub asm` wrote, and so may overwrite, from any other, such as a dump of a real chip.
 * No image format has a marker that every PROM programmer would ignore. So the listing beside the image ends with one
 * line for each image, which gives its digest and name.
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
  /** The source came from `m8hub disasm`, so a file at this path may be the only copy of the original dump. */
  readonly ofDisassembly: boolean;
}

const DIGEST_LINES = /^Written: [0-9a-f]{16} .*\r\n/gm;
const DIGEST_DIGITS = 16;
/** Matches a row of the listing: an address and one or two bytes, then any lines that continue a string. */
const ROWS = /^([0-9A-F]{4})((?: [0-9A-F]{2}){1,2}) [^\n]*\n((?: {4}(?: [0-9A-F]{2})+ \r\n)*)/gm;

export function isListing(start: Buffer | string): boolean {
  return /^m8hub assembler\r?\n/.test(start.toString());
}

const lineEnding = ({ path }: Image): string => ` ${printable(basename(path))}\r\n`;

function digestLine(image: Image, contents: Buffer): string {
  const hash = createHash('sha256').update(image.ofDisassembly ? 'disassembly' : 'source');
  return `Written: ${hash.update(contents).digest('hex').slice(0, DIGEST_DIGITS)}${lineEnding(image)}`;
}

/**
 * Appends the image's digest to a listing. Images in several formats share one listing, so the digests of the other
 * images are copied from the `earlier` listing.
 */
export function withDigests(listing: string, earlier: string, image: Image, contents: Buffer): string {
  const others = (earlier.match(DIGEST_LINES) ?? []).filter((line) => !line.endsWith(lineEnding(image)));
  return `${listing}\r\n${[...others, digestLine(image, contents)].join('')}`;
}

/** Whether the listing shows that `m8hub asm` wrote an image file with these contents. */
export function vouchesFor(listing: string, image: Image, contents: Buffer): boolean {
  const digests: string[] | null = listing.match(DIGEST_LINES);
  if (digests) return digests.includes(digestLine(image, contents));
  return isListing(listing) && !image.ofDisassembly && matchesListedBytes(listing, image.format, contents);
}

/**
 * Checks an image against a listing from an older release, which has no digests. The listed bytes and the checksum must
 * match, and the file must be formatted exactly as m8hub would write it.
 */
function matchesListedBytes(listing: string, format: ImageFormat, contents: Buffer): boolean {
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
