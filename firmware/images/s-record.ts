/** Reads and writes Motorola S-records, which PROM programmers often save. See srec_motorola(5) for the format. */
import { LineError } from '../problems.js';
import { quote } from '../../common/text.js';
import { hexBytes, rowsOf, sumOf } from './image.js';
import { checkLength, checkSum, type ParsedRecord, readRecords } from './records.js';

const HEADER = 0;
const DATA = [1, 2, 3];
const COUNTS = [5, 6];
const ENDS = [7, 8, 9];
/** The size of the address field for each record type. There is no type S4. */
const ADDRESS_BYTES: readonly (number | undefined)[] = [2, 2, 3, 4, undefined, 2, 3, 4, 3, 2];
const ROW_BYTES = 32;

const checksumOf = (bytes: Iterable<number>): number => ~sumOf(bytes) & 0xff;

function formatRecord(type: number, address: number, data: number[] = []): string {
  const bytes = [data.length + 3, address >> 8, address & 0xff, ...data];
  return `S${type}${hexBytes([...bytes, checksumOf(bytes)], '')}\r\n`;
}

export function formatSRecords(image: Uint8Array): string {
  const rows = rowsOf(image, ROW_BYTES).map((row, index) => formatRecord(1, index * ROW_BYTES, row));
  return [formatRecord(HEADER, 0), ...rows, formatRecord(5, rows.length), formatRecord(9, 0)].join('');
}

function parseRecord(text: string): { type: number; address: number; data: Buffer } {
  if (!/^S\d[0-9a-f]*$/i.test(text)) {
    throw new LineError(
      `${quote(text)} is not an S-record, which is an S and then hex digits; a comment starts with ;`,
    );
  }
  const type = Number(text[1]);
  const bytes = Buffer.from(text.slice(2), 'hex');
  const length = bytes.at(0) ?? 0;
  checkLength(text.length - 2, 2 * (length + 1));
  checkSum(bytes[length], checksumOf(bytes.subarray(0, -1)));
  // Some tools write a count record with a wider field than its type specifies, or an end record with no address.
  const size = COUNTS.includes(type) ? Math.min(Math.max(length - 1, 2), 4) : ADDRESS_BYTES[type];
  if (ENDS.includes(type)) return { type, address: 0, data: Buffer.alloc(0) };
  if (size === undefined || length <= size) throw new LineError(`there is no record S${type} of length ${length}`);
  return { type, address: bytes.readUIntBE(1, size), data: bytes.subarray(1 + size, -1) };
}

/** Whether a line is a whole record, checksum and all, and not a serial number that starts with an S. */
export function isSRecord(text: string): boolean {
  if (!/^S\d([0-9a-f]{2}){4,256}$/i.test(text)) return false;
  const bytes = Buffer.from(text.slice(2), 'hex');
  return bytes[0] === bytes.length - 1 && checksumOf(bytes) === 0;
}

/** A file may end with a count record and no end record. srec_cat writes that when there is no start address. */
export function parseSRecords(text: string, file: string): Uint8Array {
  let seen = 0;
  let counted = false;
  function read(record: string): ParsedRecord {
    // Count the record before parsing it, so that a damaged one does not cause a second error at the count record.
    if (DATA.includes(Number(record[1]))) seen++;
    const { type, address, data } = parseRecord(record);
    counted = COUNTS.includes(type);
    if (counted && address !== seen) {
      throw new LineError(`this counts ${address} data records, and there are ${seen}; the file was changed`);
    }
    return DATA.includes(type) ? { address, data } : { ends: ENDS.includes(type) };
  }
  return readRecords(text, file, read, () => (counted ? undefined : 'the end record S9030000FC'));
}
