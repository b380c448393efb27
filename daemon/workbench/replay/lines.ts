/** Reads a file's lines, a bounded piece at a time, and undoes what an editor or a shell did in saving it. */
import { isUtf8 } from 'node:buffer';
import { readSync } from 'node:fs';
import { decodeText, decodeUtf16, utf16Order } from '../../../common/text.js';

const PIECE_BYTES = 256 * 1024;
/** The line of the largest transfer takes a third of this, or two thirds in UTF-16. */
const MAX_LINE_BYTES = 64 * 2 ** 20;
const BYTE_ORDER_MARK = Buffer.from('\ufeff');
/** White space, DOS's end-of-file mark, and the zeros that fill a last block. */
const PADDING = new Set(Buffer.from(' \t\r\n\x1a\0'));

/** How a file's text is stored. */
export interface Layout {
  readonly utf16: 'little' | 'big' | undefined;
  /** The bytes of the one character that ends a line. */
  readonly newline: Buffer;
}

export interface Line {
  /** In UTF-8, with no padding at either end. The buffer is reused when the next line is read. */
  readonly bytes: Buffer;
  readonly number: number;
  /** Where it begins in the file, and where the next does. */
  readonly from: number;
  readonly to: number;
  /** A line that ends in anything but a newline is the last. */
  readonly ending: 'newline' | 'end of file' | 'too long';
}

/** `start` is the first bytes of the file. */
export function layoutOf(start: Buffer): Layout {
  const utf16 = utf16Order(start);
  const text = decodeText(start);
  const character = text.includes('\r') && !text.includes('\n') ? '\r' : '\n';
  const newline = Buffer.from(character, utf16 ? 'utf16le' : 'utf8');
  return { utf16, newline: utf16 === 'big' ? newline.swap16() : newline };
}

/** Blank lines are counted, and left out. */
export function* linesOf(
  descriptor: number,
  { utf16, newline }: Layout,
  from: number,
  to: number,
  firstNumber: number,
): Generator<Line, void> {
  let buffer = Buffer.allocUnsafe(PIECE_BYTES);
  let filled = 0;
  let number = firstNumber;
  for (let offset = from; ;) {
    const count = readSync(descriptor, buffer, filled, Math.min(buffer.length, to - offset) - filled, offset + filled);
    const piece = buffer.subarray(0, filled + count);
    let start = 0;
    for (let end = find(newline, piece, 0); end >= 0; end = find(newline, piece, start)) {
      const bytes = trim(toUtf8(piece.subarray(start, end), utf16));
      const next = end + newline.length;
      if (bytes.length > 0) yield { bytes, number, from: offset + start, to: offset + next, ending: 'newline' };
      number++;
      start = next;
    }
    offset += start;
    filled = piece.length - start;
    if (count === 0 || filled >= MAX_LINE_BYTES) {
      const bytes = trim(toUtf8(piece.subarray(start), utf16));
      const ending = count === 0 ? 'end of file' : 'too long';
      if (bytes.length > 0 || count > 0) yield { bytes, number, from: offset, to: offset + filled, ending };
      return;
    }
    if (filled === buffer.length) buffer = Buffer.allocUnsafe(2 * filled);
    piece.copy(buffer, 0, start);
  }
}

/** In UTF-16, the halves of two other characters can look like the one that is sought. */
function find(character: Buffer, piece: Buffer, from: number): number {
  let index = piece.indexOf(character, from);
  while (index > 0 && index % character.length !== 0) index = piece.indexOf(character, index + 1);
  return index;
}

function toUtf8(line: Buffer, utf16: Layout['utf16']): Buffer {
  if (utf16) return Buffer.from(decodeUtf16(line, utf16));
  return isUtf8(line) ? line : Buffer.from(line.toString('latin1'));
}

function trim(line: Buffer): Buffer {
  let start = line[0] === BYTE_ORDER_MARK[0] && line.indexOf(BYTE_ORDER_MARK) === 0 ? BYTE_ORDER_MARK.length : 0;
  let end = line.length;
  while (start < end && PADDING.has(line[start])) start++;
  while (start < end && PADDING.has(line[end - 1])) end--;
  return line.subarray(start, end);
}
