/** What Intel HEX and S-records share: a record to a line, each with an address and a checksum. */
import { hexDigits } from '../../common/hex.js';
import { PROM_SIZE } from '../../chip/opcodes.js';
import { LineError, Problems } from '../problems.js';
import { splitLines } from '../../common/text.js';
import { tooLarge } from './image.js';

/** What one record says. */
export interface Entry {
  readonly address?: number;
  readonly data?: Uint8Array;
  readonly ends?: boolean;
}

/** Only what has a mark is a comment, so that a record that has lost its start is never skipped. */
const COMMENT = /[;#]|\/[/*]|^[*']/;

/** Each line without its comment, and the blanks or the paper tape's NULs around it. */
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
 * Addresses that no record gives read as 00h, CYASM's default fill. `missing` names what a file lacks that has no end
 * record, if it lacks anything.
 */
export function readRecords(
  text: string,
  file: string,
  read: (record: string) => Entry,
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
        if ((bytes[address + at] ??= byte) !== byte) {
          throw new LineError(`an earlier record gives address ${hexDigits(address + at, 4)}h another value`);
        }
      }
    });
  }
  problems.throwIfFailed();
  const lack = ended ? undefined : missing();
  if (lack) problems.abort({ file, line: records.length }, `${lack} is missing; the file was cut short`);
  return Uint8Array.from(bytes, (byte) => byte ?? 0);
}
