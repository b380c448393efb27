/** Formats the listing (.lst) in the same columns as CYASM, so that the two assemblers' listings can be compared. */
import { hexDigits } from '../../common/hex.js';
import { hexBytes, rowsOf, sumOf } from '../images/image.js';
import { expandTabs, printable } from '../../common/text.js';
import type { Layout, Line, Piece } from './layout.js';

export const DEFAULT_TAB_COLUMNS = 8;
const SOURCE_COLUMN = 16;
/** Bytes on each line that continues a string. */
const STRING_ROW_BYTES = 26;

function pieceRows(piece: Piece, source: string, image: Uint8Array): string[] {
  const bytes = [...image.subarray(piece.address, piece.address + piece.size)];
  const start = `${hexDigits(piece.address, 4)} ${hexBytes(bytes.slice(0, 2)).padEnd(5)}`;
  if ('bytes' in piece) {
    const rest = rowsOf(bytes.slice(2), STRING_ROW_BYTES).map((row) => `     ${hexBytes(row)} `);
    return [`${start} ${rest.length > 0 ? '...' : '   '}  ${source}`, ...rest];
  }
  const cycles = 'instruction' in piece ? piece.instruction.cycles : 0;
  return [`${start} [${String(cycles).padStart(2, '0')}] ${source}`];
}

function lineRows(line: Line, tabColumns: number, image: Uint8Array): string[] {
  const expand = (text: string): string => printable(expandTabs(text.replaceAll('\r', ''), tabColumns));
  const source = expand(line.text);
  if (line.role === 'include') return [];
  if (line.role === 'call') return [`**** MACRO **** ${source}`];
  if (line.role === 'return') return ['***END MACRO***'];
  if (line.pieces.length > 0) {
    const main = line.pieces.find(({ kind }) => kind !== 'padding');
    return line.pieces.flatMap((piece) => {
      if (piece.kind === 'padding') return pieceRows(piece, `        ${piece.instruction.mnemonic}`, image);
      return pieceRows(piece, piece === main ? source : '', image);
    });
  }
  const value = line.constant ? line.constant.value : line.address;
  const margin = value === undefined ? '' : hexDigits(value & 0xffff, 4) + (line.constant ? '=' : '');
  return [margin.padEnd(SOURCE_COLUMN) + source];
}

function footer({ part, symbols, problems }: Layout, image: Uint8Array): string[] {
  const ramBytes = sumOf(part.ram.map(([first, last]) => last - first + 1));
  const table = symbols
    .all()
    .sort((a, b) => (a.name < b.name ? -1 : 1))
    .map(({ name, value = 0, kind, uses }) => {
      const digits = (value >>> 0).toString(16).padStart(4);
      return `${digits} ${kind === 'constant' ? '=' : ' '} ${name.padEnd(20)}   ${uses}`;
    });
  return [
    '',
    `CheckSum = ${hexDigits(sumOf(image) & 0xffff, 4)}`,
    `Warnings = ${problems.warnings.length}`,
    'Errors   = 0',
    '',
    `Product: ${part.id}, CPU Family=${part.core}, RAM=${ramBytes} bytes, ROM=${part.promBytes} bytes`,
    '',
    ' ************ SYMBOLIC REFERENCE TABLE ************',
    '',
    'Value  Label                # Uses ',
    '-----  -------------------- ------',
    ...table,
  ];
}

export function formatListing(layout: Layout, image: Uint8Array, tabColumns = DEFAULT_TAB_COLUMNS): string {
  const warnings = layout.lines.map((): string[] => []);
  for (const { place, cause } of layout.problems.warnings) warnings[place.order ?? 0].push(`**** Warning : ${cause}`);
  const body = layout.lines.flatMap((line, index) => [...warnings[index], ...lineRows(line, tabColumns, image)]);
  const header = ['m8hub assembler', 'CYASM dialect, for the Cypress M8', ''];
  return [...header, ...body, ...footer(layout, image), ''].join('\r\n');
}
