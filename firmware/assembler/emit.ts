/** The last step of assembly: once every name has a value, turns the pieces that the layout placed into bytes. */
import { LONG_CALL } from '../addressing.js';
import type { SourceSpan } from '../firmware.js';
import type { Place } from '../problems.js';
import { encodeTarget, signedHex } from './instructions.js';
import type { Layout, Piece } from './layout.js';
import type { Formula } from './symbols.js';

export function emit(layout: Layout): { image: Uint8Array; spans: SourceSpan[]; fill: number } {
  const { lines, part, end, fill: fillrom, symbols, problems, warnRange } = layout;

  function fit(formula: Formula, unit: 'byte' | 'word', place: Place): number {
    const value = symbols.evaluate(formula) ?? 0;
    const range = unit === 'byte' ? 0x100 : 0x10000;
    const truncated = value & (range - 1);
    // Values down to -range are accepted, so that `~mask` causes no warning for any mask that fits.
    if (value >= range || value < -range) {
      warnRange(place, `${signedHex(value)} is larger than a ${unit}; ${signedHex(truncated)} is used`);
    }
    return truncated;
  }

  function encode(piece: Piece, place: Place): ArrayLike<number> {
    if ('bytes' in piece) return piece.bytes;
    if (!('instruction' in piece)) {
      const value = fit(piece.operand, piece.kind === 'DB' ? 'byte' : 'word', place);
      return { DB: [value], DW: [value >> 8, value & 0xff], DWL: [value & 0xff, value >> 8] }[piece.kind];
    }
    const { instruction, operand, address } = piece;
    if (!operand) return [instruction.opcode];
    if (instruction.operands === 'a') {
      const target = symbols.evaluate(operand) ?? address;
      const bytes = encodeTarget(instruction, address, target);
      const short = part.core === 'A' && bytes[0] >> 4 === LONG_CALL >> 4 ? ', and CYASM writes the short CALL' : '';
      if (target >= part.promBytes) warnRange(place, `the ${part.id} has no PROM at ${signedHex(target)}${short}`);
      return bytes;
    }
    const value = fit(operand, 'byte', place);
    if (instruction.mnemonic.startsWith('IO')) symbols.noteAddress(operand, 'io');
    else if (instruction.operands.includes('[')) symbols.noteAddress(operand, 'ram');
    if (instruction.operands.includes('[k]') && !part.ram.some(([first, last]) => value >= first && value <= last)) {
      warnRange(place, `the ${part.id} has no RAM at ${signedHex(value)}`);
    }
    return [instruction.opcode, value];
  }

  const fill = (fillrom && problems.attempt(fillrom.place, () => fit(fillrom.formula, 'byte', fillrom.place))) ?? 0;
  const image = new Uint8Array(end).fill(fill);
  const spans: SourceSpan[] = [];
  for (const { pieces, place } of lines) {
    const lineStart = spans.length;
    for (const piece of pieces) {
      problems.attempt(place, () => image.set(encode(piece, place), piece.address));
      const kind = 'instruction' in piece ? piece.kind : 'data';
      // Consecutive pieces of one kind on one line are merged into one span.
      const joined = spans.length > lineStart && spans.at(-1)?.kind === kind ? spans.pop() : undefined;
      const address = joined?.address ?? piece.address;
      spans.push({ address, size: piece.address + piece.size - address, kind, file: place.file, line: place.line });
    }
  }
  return { image, spans, fill };
}
