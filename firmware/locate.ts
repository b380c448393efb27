/** From a PROM address back to the source, for diagnostics and the debugger. */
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

/** Everything is undefined for an address that no source line made, and so throughout a bare image. */
export function locate({ symbols, spans }: Firmware, address: number): Location {
  const span = spans.find((span) => address >= span.address && address < span.address + span.size);
  if (!span) return {};
  let nearest: { label: string; offset: number } | undefined;
  for (const [label, { kind, value }] of symbols) {
    // A macro's label would name whatever follows the call, too.
    if (kind !== 'label' || value > address || label.includes('#')) continue;
    const offset = address - value;
    // Of two globals at one address the later names what follows; the earlier marks the end of what came before.
    if (!nearest || offset < nearest.offset || (offset === nearest.offset && !label.includes('.'))) {
      nearest = { label, offset };
    }
  }
  return { ...nearest, file: span.file, line: span.line };
}

/** Such as `set_address+4`, if there is a label. */
export function labelOf({ label, offset }: Location): string | undefined {
  return offset ? `${label}+${offset}` : label;
}

/** Such as `0x01A4 set_address+4 (hub.asm:120)`. */
export function describeAddress(firmware: Firmware, address: number): string {
  const { file, line, ...rest } = locate(firmware, address);
  return [hex(address, 4), labelOf(rest), file && `(${printable(basename(file))}:${line})`].filter(Boolean).join(' ');
}
