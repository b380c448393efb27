/** The parsing that Intel HEX and S-records share. Both have one record a line, with an address and a checksum. */
import { hexDigits } from '../../common/hex.js';
import { PROM_SIZE } from '../../chip/opcodes.js';
import { LineError, Problems } from '../problems.js';
import { splitLines } from '../../common/text.js';
import { tooLarge } from './image.js';

export interface ParsedRecord {
  readonly address?: number;
  readonly data?: Uint8Array;
  readonly ends?: boolean;
}

/** A comment needs an explicit marker, so that a record which has lost its first character is an error, not skipped. */
const COMMENT = /[;#]|\/[/*]|^[*']/;

/** Returns the lines without comments, surrounding blanks, or the NULs that tools for paper tape add. */
export function recordsOf(text: string): string[] {
  return splitLines(text).map((line) => line.replaceAll('\0', ' ').trim().split(COMMENT, 1)[0].trim());
}

export function checkLength(digits: number, expected: number): void {
  if (digits === expected) return;
  throw new LineError(`record has ${digits} digits, should have ${expected}; the file was changed or cut short`);
}

export function checkSum(checksum: number, expected: number): void {
  if (checksum === expected) return;
  throw new LineError(
    `checksum is ${hexDigits(checksum, 2)}, should be ${hexDigits(expected, 2)}; the file was changed or damaged`,
  );
}

/**
 * Builds an image from the records. Gaps read as 00h, which is CYASM's default fill. If there is no end record,
 * `missing` is called: it returns the name of the missing record, or undefined if the file is complete without one.
 */
export function readRecords(
  text: string,
  file: string,
  read: (record: string) => ParsedRecord,
  missing: () => string | undefined,
): Uint8Array {
  const problems = new Problems();
  const bytes: (number | undefined)[] = [];
  const records = recordsOf(text);
  let ended = false;

  for (const [index, record] of records.entries()) {
    if (record === '') continue;
    const place = { file, line: index + 1 };
    if (ended) problems.abort(place, 'there is more after the end record; keep one image in a file');
    problems.attempt(place, () => {
      const { address = 0, data, ends = false } = read(record);
      ended = ends;
      if (!data?.length) return;
      if (address + data.length > PROM_SIZE) problems.abort(place, tooLarge(address + data.length - 1));
      for (const [at, byte] of data.entries()) {
        bytes[address + at] ??= byte;
        if (bytes[address + at] !== byte) {
          throw new LineError(`an earlier record gives address ${hexDigits(address + at, 4)}h another value`);
        }
      }
    });
  }
  problems.throwIfFailed();
  const missingRecord = ended ? undefined : missing();
  if (missingRecord)
    problems.abort({ file, line: records.length }, `${missingRecord} is missing; the file was cut short`);
  return Uint8Array.from(bytes, (byte) => byte ?? 0);
}
