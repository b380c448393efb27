/** CYASM's .rom file: the image as two-digit hex bytes, with no addresses and no checksum. */
import { LineError, Problems } from '../problems.js';
import { quote, splitLines } from '../../common/text.js';
import { hexBytes, rowsOf } from './image.js';

const ROW_BYTES = 8;

export function formatRom(image: Uint8Array): string {
  return rowsOf(image, ROW_BYTES)
    .map((row) => hexBytes(row) + (row.length < ROW_BYTES ? ' ' : '\r\n'))
    .join('');
}

export function parseRom(text: string, file: string): Uint8Array {
  const problems = new Problems();
  const bytes: number[] = [];
  for (const [index, line] of splitLines(text).entries()) {
    problems.attempt({ file, line: index + 1 }, () => {
      for (const word of line.match(/\S+/g) ?? []) {
        if (!/^[0-9a-f]{2}$/i.test(word)) throw new LineError(`${quote(word)} is not a byte of two hex digits`);
        bytes.push(parseInt(word, 16));
      }
    });
  }
  problems.throwIfFailed();
  return Uint8Array.from(bytes);
}
