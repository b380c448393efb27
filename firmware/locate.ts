/** Maps a PROM address back to its label and source line, for diagnostics and the debugger. */
import { hex } from '../common/hex.js';
import { basename } from 'node:path';
import type { Firmware } from './firmware.js';
import { printable } from '../common/text.js';

export interface Location {
  /** The nearest label at or before the address. A local one reads `routine.loop`. */
  readonly label?: string;
  /** Bytes past the label. */
  readonly offset?: number;
  readonly file?: string;
  readonly line?: number;
}

/** Returns an empty location if no source line produced the address, as for any firmware loaded from an image. */
export function locate({ symbols, spans }: Firmware, address: number): Location {
  const span = spans.find((span) => address >= span.address && address < span.address + span.size);
  if (!span) return {};
  let nearest: { label: string; offset: number } | undefined;
  for (const [label, { kind, value }] of symbols) {
    // Labels from macros are skipped, or they would also name the code that follows the macro call.
    if (kind !== 'label' || value > address || label.includes('#')) continue;
    const offset = address - value;
    // If two global labels share an address, prefer the later: the earlier usually marks the end of the code above.
    if (!nearest || offset < nearest.offset || (offset === nearest.offset && !label.includes('.'))) {
      nearest = { label, offset };
    }
  }
  return { ...nearest, file: span.file, line: span.line };
}

/** Formats a location as `set_address+4`. Returns undefined if it has no label. */
export function labelOf({ label, offset }: Location): string | undefined {
  return offset ? `${label}+${offset}` : label;
}

/** Formats an address as `0x01A4 set_address+4 (hub.asm:120)`. */
export function describeAddress(firmware: Firmware, address: number): string {
  const { file, line, ...rest } = locate(firmware, address);
  return [hex(address, 4), labelOf(rest), file && `(${printable(basename(file))}:${line})`].filter(Boolean).join(' ');
}
