/** Tells a file by its content. Its name decides only what the content leaves open. */
import { FirmwareError } from '../firmware.js';
import { decodeText, printable, splitLines } from '../../common/text.js';
import { type Foreign, foreignBinary, foreignText } from './foreign.js';
import { extensionOf, type ImageFormat, imageFormatOf, INTEL_HEX, RAW, ROM, S_RECORDS } from './formats.js';
import { recordsOf } from './records.js';
import { isSRecord } from './s-record.js';

/** After a file's name, this has its bytes taken as they are. */
export const RAW_SUFFIX = ':raw';

/** Data, unlike code, may be raw under any name, and may be words. */
export type Use = 'code' | 'data';

const INTEL_RECORD = /^:[0-9a-f]{10,}$/i;
const LIKE_S_RECORD = /^S\d[0-9a-f]{8,}$/i;
/** A few bytes of code may happen to spell something. */
const SHORTEST_PROSE = 8;
const FEWEST_ROM_BYTES = 2;

export function isSourceName(path: string): boolean {
  return ['.asm', '.s'].includes(extensionOf(path));
}

/** Code is not: a jump's opcode is a control character, and so are most small operands, and 00h. */
function isText(text: string): boolean {
  const share = (pattern: RegExp): number => 1 - text.replace(pattern, '').length / text.length;
  const isFill = text.replaceAll(text[0], '') === '';
  // Windows has its quotes and dashes among the upper control characters.
  return !isFill && share(/[^\P{Cc}\s\x80-\x9f]/gu) === 0 && share(/[\x80-\x9f]/g) < 0.02 && share(/[\s -~]/g) > 0.6;
}

/** The format whose records these are. Only in a text may they follow something else, which is then an error. */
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
  return words.length >= FEWEST_ROM_BYTES && words.every((word) => /^[0-9a-f]{2}$/i.test(word));
}

function refuse(path: string, { what, cure }: Foreign): never {
  const force = `write ${path}${RAW_SUFFIX} to take its bytes as they are`;
  throw new FirmwareError(printable(`${path}: this is ${what}; ${cure ? `${cure}, or ` : ''}${force}`));
}

function refuseKind(path: string, { what, cure }: Foreign): never {
  return refuse(path, { what: `${what}, not an image`, cure });
}

/** What a file is that is meant to be source, if it is not. Throws FirmwareError for what is no image either. */
export function imageInSource(contents: Buffer, path: string): ImageFormat | undefined {
  const text = decodeText(contents);
  const foreign = foreignBinary(contents);
  if (foreign) throw new FirmwareError(printable(`${path}: this is ${foreign.what}, not source`));
  // `DB 10` is both a line of source and two bytes.
  return recordFormat(text, false) ?? (isRom(text) && !/^[ \t]*db\b/i.test(text.trimStart()) ? ROM : undefined);
}

/** Throws FirmwareError for a file that is no image. */
export function recognise(contents: Buffer, path: string, use: Use): ImageFormat {
  const binary = foreignBinary(contents);
  if (binary) return refuseKind(path, binary);
  const whole = decodeText(contents);
  const lines = splitLines(whole);
  const text = lines.join('\n');
  // Text that is filled up with 00h is a string in a raw image.
  const textual = !whole.endsWith('\0') && isText(text + (whole.endsWith('\n') ? '\n' : ''));
  const format = recordFormat(whole, textual) ?? (textual && isRom(text) ? ROM : undefined);
  if (format) return format;
  const foreign = textual && foreignText(lines);
  if (foreign) return refuseKind(path, foreign);

  const named = imageFormatOf(path);
  if (named && named !== RAW) {
    // Its parser has the line of the fault.
    if (!/[^\P{Cc}\s]/u.test(text) || /^\s*(:|S\d|[0-9a-f]{2} )[0-9a-f]{2}/i.test(text)) return named;
    return refuse(path, { what: 'not text, as its name would have it', cure: 'name it .bin if it is a raw image' });
  }
  if (use === 'data') return RAW;
  if (textual && text.trim().length >= SHORTEST_PROSE && /\w/.test(text)) {
    return refuseKind(path, { what: 'text', cure: 'name it .asm if it is source' });
  }
  return (
    named ??
    refuse(path, { what: 'in no known format', cure: 'name it .asm if it is source, or .bin if it is a raw image' })
  );
}
