/** Detects a file's image format from its content. The file name is used only when the content is ambiguous. */
import { FirmwareError } from '../firmware.js';
import { decodeText, printable, splitLines } from '../../common/text.js';
import { type Foreign, foreignBinary, foreignText } from './foreign.js';
import { extensionOf, type ImageFormat, imageFormatOf, INTEL_HEX, RAW, ROM, S_RECORDS } from './formats.js';
import { recordsOf } from './records.js';
import { isSRecord } from './s-record.js';

/** A path with this suffix is read as raw bytes, whatever the file contains. */
export const RAW_SUFFIX = ':raw';

/** What a file is read as. Code is firmware. Data, such as an EEPROM's contents, may be any bytes or plain text. */
export type Use = 'code' | 'data';

const INTEL_RECORD = /^:[0-9a-f]{10,}$/i;
const LIKE_S_RECORD = /^S\d[0-9a-f]{8,}$/i;
/** Shorter text is not refused, since a few bytes of code may be printable by chance. */
const MIN_TEXT_CHARACTERS = 8;
const MIN_ROM_BYTES = 2;

export function isSourceName(path: string): boolean {
  return ['.asm', '.s'].includes(extensionOf(path));
}

/** Machine code fails this test, since jump opcodes, small operands and 00h all decode as control characters. */
function isText(text: string): boolean {
  const fraction = (pattern: RegExp): number => 1 - text.replace(pattern, '').length / text.length;
  const isFill = text.replaceAll(text[0], '') === '';
  // A few characters from 80h to 9Fh are allowed, since Windows-1252 has its quotes and dashes there.
  return (
    !isFill && fraction(/[^\P{Cc}\s\x80-\x9f]/gu) === 0 && fraction(/[\x80-\x9f]/g) < 0.02 && fraction(/[\s -~]/g) > 0.6
  );
}

/**
 * Detects Intel HEX or S-records from the first record. With `anywhere`, a record on any line counts, and the parser
 * then reports the lines before it as errors.
 */
function recordFormat(text: string, anywhere: boolean): ImageFormat | undefined {
  const records = recordsOf(text).filter(Boolean);
  const startsSRecords = (record: string, at: number): boolean =>
    isSRecord(record) || (LIKE_S_RECORD.test(record) && isSRecord(records[at + 1] ?? ''));
  for (const [at, record] of records.slice(0, anywhere ? undefined : 1).entries()) {
    if (INTEL_RECORD.test(record)) return INTEL_HEX;
    if (startsSRecords(record, at)) return S_RECORDS;
  }
  return undefined;
}

function isRom(text: string): boolean {
  const words = text.match(/\S+/g) ?? [];
  return words.length >= MIN_ROM_BYTES && words.every((word) => /^[0-9a-f]{2}$/i.test(word));
}

function refuse(path: string, { what, cure }: Foreign): never {
  const force = `write ${path}${RAW_SUFFIX} to take its bytes as they are`;
  throw new FirmwareError(printable(`${path}: this is ${what}; ${cure ? `${cure}, or ` : ''}${force}`));
}

function refuseKind(path: string, { what, cure }: Foreign): never {
  return refuse(path, { what: `${what}, not an image`, cure });
}

/** Returns the format if a file that should be source is an image. Throws if it is another known kind of file. */
export function imageInSource(contents: Buffer, path: string): ImageFormat | undefined {
  const text = decodeText(contents);
  const foreign = foreignBinary(contents);
  if (foreign) throw new FirmwareError(printable(`${path}: this is ${foreign.what}, not source`));
  // `DB 10` is both a line of source and a .rom file of two bytes. Treat it as source.
  return recordFormat(text, false) ?? (isRom(text) && !/^[ \t]*db\b/i.test(text.trimStart()) ? ROM : undefined);
}

/** Returns the file's image format, or throws a FirmwareError that says what the file is instead. */
export function recognise(contents: Buffer, path: string, use: Use): ImageFormat {
  const binary = foreignBinary(contents);
  if (binary) return refuseKind(path, binary);
  const whole = decodeText(contents);
  const lines = splitLines(whole);
  const text = lines.join('\n');
  // Text that is padded with 00h is really a raw image that holds a string.
  const textual = !whole.endsWith('\0') && isText(text + (whole.endsWith('\n') ? '\n' : ''));
  const format = recordFormat(whole, textual) ?? (textual && isRom(text) ? ROM : undefined);
  if (format) return format;
  const foreign = textual && foreignText(lines);
  if (foreign) return refuseKind(path, foreign);

  const named = imageFormatOf(path);
  if (named && named !== RAW) {
    // The file looks like a damaged one of the format that its name gives. Let that parser report the faulty line.
    if (!/[^\P{Cc}\s]/u.test(text) || /^\s*(:|S\d|[0-9a-f]{2} )[0-9a-f]{2}/i.test(text)) return named;
    return refuse(path, { what: 'not text, as its name would have it', cure: 'name it .bin if it is a raw image' });
  }
  if (use === 'data') return RAW;
  if (textual && text.trim().length >= MIN_TEXT_CHARACTERS && /\w/.test(text)) {
    return refuseKind(path, { what: 'text', cure: 'name it .asm if it is source' });
  }
  return (
    named ??
    refuse(path, { what: 'in no known format', cure: 'name it .asm if it is source, or .bin if it is a raw image' })
  );
}
