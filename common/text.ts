/** Decodes text files in the encodings that editors and DOS tools use, and makes text safe to put in a message. */
import { isUtf8 } from 'node:buffer';
import { hexDigits } from './hex.js';

/** Decodes UTF-8, Latin-1, and UTF-16 with or without a byte-order mark. */
export function decodeText(bytes: Buffer): string {
  const order = utf16Order(bytes);
  if (order) return decodeUtf16(bytes, order);
  if (isUtf8(bytes)) return bytes.toString();
  // Decode each line separately, so that one Latin-1 comment does not garble a UTF-8 string elsewhere in the file.
  return bytes
    .toString('latin1')
    .replace(/^ï»¿/, '')
    .replace(/[^\n]+/g, (line) => {
      const raw = /[\x80-\xff]/.test(line) && Buffer.from(line, 'latin1');
      return raw && isUtf8(raw) ? raw.toString() : line;
    });
}

export function decodeUtf16(bytes: Buffer, order: 'little' | 'big'): string {
  const units = Buffer.from(bytes.subarray(0, bytes.length & ~1));
  return (order === 'big' ? units.swap16() : units).toString('utf16le');
}

/** Detects UTF-16 and its byte order from the first four bytes. Returns undefined for any other encoding. */
export function utf16Order([first, second, third, fourth]: Buffer): 'little' | 'big' | undefined {
  if ((first === 0xff && second === 0xfe) || (first && second === 0 && third && fourth === 0)) return 'little';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second && third === 0 && fourth)) return 'big';
  return undefined;
}

const CTRL_Z = '\x1a';

/** Splits a text into lines, without its byte-order mark and DOS end-of-file mark. */
export function splitLines(text: string): string[] {
  let end = text.length;
  while (end > 0 && `${CTRL_Z}\0\r\n`.includes(text[end - 1])) end--;
  const start = text.startsWith('\ufeff') ? 1 : 0;
  // Cypress's assembler, CYASM, treats a stray CR as white space. So CR ends lines only in a file with no LF.
  const separator = text.slice(0, end).includes('\n') ? '\n' : '\r';
  return text.slice(start, end).split(separator);
}

export function expandTabs(text: string, tabColumns: number): string {
  return text.split('\t').reduce((done, next) => done + ' '.repeat(tabColumns - (done.length % tabColumns)) + next);
}

/** Makes control characters visible, so that a file's contents cannot drive the terminal. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}]/gu, (character) => `\\u{${hexDigits(character.codePointAt(0) ?? 0, 2)}}`);
}

const QUOTED_CHARACTERS = 60;

/** Quotes a user's own text for an error message, cut short if it is long. */
export function quote(text: string): string {
  return `'${printable(text.slice(0, QUOTED_CHARACTERS))}${text.length > QUOTED_CHARACTERS ? '...' : ''}'`;
}

/** Quotes a peer's text as a JSON string in printable ASCII, so that it cannot forge a log line or drive a terminal. */
export function quoteAscii(text: string): string {
  const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(text).replace(/[^ -~]/g, escape);
}
