/** Firmware as the rest of the project sees it: an image and, if it came from source, where each byte came from. */
import { UserError } from '../common/errors.js';

export interface FirmwareSymbol {
  readonly value: number;
  /** A label is a PROM address. A constant comes from EQU, and so names RAM and I/O addresses too. */
  readonly kind: 'label' | 'constant';
  /** For a constant, the address space of the first instruction that uses it as an address. */
  readonly space?: 'ram' | 'io';
  readonly file: string;
  readonly line: number;
}

/** A run of PROM bytes that one source line made. Bytes from a macro belong to the line that called it. */
export interface SourceSpan {
  readonly address: number;
  readonly size: number;
  /** Padding is the NOP and XPAGE that the assembler puts at the end of a page. */
  readonly kind: 'code' | 'data' | 'padding';
  readonly file: string;
  readonly line: number;
}

/** A loaded firmware. It is plain data, so that it can be posted between threads. */
export interface Firmware {
  /** The name for messages, which is the path as the user gave it. */
  readonly name: string;
  /** PROM from address 0 to the last byte used. */
  readonly image: Uint8Array;
  readonly symbols: ReadonlyMap<string, FirmwareSymbol>;
  /** In order of address. */
  readonly spans: readonly SourceSpan[];
  /** The text of each source file, keyed by the `file` that spans and symbols give. */
  readonly sources?: ReadonlyMap<string, string>;
  /** Each as `file:line: warning: cause`. */
  readonly warnings: readonly string[];
}

/** The files that the firmware was built from, which no output may overwrite. */
export function filesOf({ name, spans, symbols }: Firmware): string[] {
  return [...new Set([name, ...[...spans, ...symbols.values()].map(({ file }) => file)])];
}

/** Firmware that cannot be read or assembled. The message is for the user, a line for each problem. */
export class FirmwareError extends UserError {}
