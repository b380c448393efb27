/** Writes Intel HEX as CYASM does, and reads it from any tool. Each error gives its line number. */
import { hexDigits } from '../../common/hex.js';
import { LineError } from '../problems.js';
import { quote } from '../../common/text.js';
import { hexBytes, rowsOf, sumOf } from './image.js';
import { checkLength, checkSum, type ParsedRecord, readRecords } from './records.js';

const DATA = 0;
const END = 1;
const SEGMENT = 2;
const LINEAR = 4;
/** The length that each record type must have. Types 3 and 5 give a start address, which the M8 has no use for. */
const LENGTHS: readonly (number | undefined)[] = [undefined, 0, 2, 4, 2, 4];
/** The bytes of a record besides its data: the length, two address bytes, the type and the checksum. */
const OVERHEAD_BYTES = 5;
const ROW_BYTES = 32;

function formatRecord(type: number, address: number, data: number[]): string {
  const bytes = [data.length, address >> 8, address & 0xff, type, ...data];
  return `:${hexBytes([...bytes, -sumOf(bytes) & 0xff], '')}\r\n`;
}

export function formatIntelHex(image: Uint8Array, fill: number): string {
  const records = rowsOf(image, ROW_BYTES).map((row, index) =>
    formatRecord(DATA, index * ROW_BYTES, [...row, ...Array<number>(ROW_BYTES - row.length).fill(fill)]),
  );
  return records.join('') + formatRecord(END, 0, []);
}

function parseRecord(text: string): { type: number; offset: number; data: Buffer } {
  if (!/^:[0-9a-f]*$/i.test(text)) {
    throw new LineError(
      `${quote(text)} is not an Intel HEX record, which is a colon and then hex digits; a comment starts with ;`,
    );
  }
  const bytes = Buffer.from(text.slice(1), 'hex');
  checkLength(text.length - 1, 2 * ((bytes.at(0) ?? 0) + OVERHEAD_BYTES));
  checkSum(bytes[bytes.length - 1], -sumOf(bytes.subarray(0, -1)) & 0xff);
  const [length, , , type] = bytes;
  if (type !== DATA && LENGTHS[type] !== length) {
    throw new LineError(`Intel HEX has no record of type ${hexDigits(type, 2)} and length ${length}`);
  }
  return { type, offset: bytes.readUInt16BE(1), data: bytes.subarray(4, -1) };
}

export function parseIntelHex(text: string, file: string): Uint8Array {
  let base = 0;
  function read(record: string): ParsedRecord {
    const { type, offset, data } = parseRecord(record);
    if (type === SEGMENT) base = data.readUInt16BE() * 0x10;
    if (type === LINEAR) base = data.readUInt16BE() * 0x10000;
    return type === DATA ? { address: base + offset, data } : { ends: type === END };
  }
  return readRecords(text, file, read, () => 'the end record :00000001FF');
}
