/** The library's functions for loading and assembling firmware. Each throws a FirmwareError that lists the problems. */
import { z } from 'zod';
import { assemble as assembleSource } from '../../../firmware/assembler/assemble.js';
import type { Firmware } from '../../../firmware/firmware.js';
import { builtinFirmwarePath, loadFirmware as loadFile } from '../../../firmware/load.js';
import { decodeText } from '../../../common/text.js';
import { parsePath } from '../../base/path.js';
import { list, parsed, record, TEXT, through, verify } from '../../base/shapes.js';
import { refuseExtra } from '../../machine/bench/arguments.js';

export const PATH = parsed((path) => parsePath(path instanceof URL ? path.href : path));
/** Source may also be bytes, such as the result of `readFileSync` without an encoding. */
const SOURCE = through((text) => (text instanceof Uint8Array ? decodeText(Buffer.from(text)) : text), TEXT);
const SOURCE_OPTIONS = record({
  defines: list(TEXT.trim().regex(/^[^\s=,]+(=.+)?$/, { error: 'one SYMBOL, or SYMBOL=VALUE' })),
  includes: list(PATH),
  files: through(
    (files): unknown => (files instanceof Map ? Object.fromEntries(files) : files),
    z.record(z.string(), SOURCE, { error: 'texts by path' }),
  ),
}).partial();
const ASSEMBLE_OPTIONS = record({ ...SOURCE_OPTIONS.shape, file: PATH.optional() });

export interface SourceOptions {
  /** Symbols for IFDEF, as if set by DEFINE. `NAME=VALUE` also sets a constant, overriding the source's value. */
  readonly defines?: readonly string[];
  /** Folders for INCLUDE, tried after the source's own and before the package's library. */
  readonly includes?: readonly string[];
  /** Source texts, by path, to use in place of the files on disk. */
  readonly files?: Readonly<Record<string, string>>;
}

export interface AssembleOptions extends SourceOptions {
  /** The path to show in messages. INCLUDE searches its directory first. */
  readonly file?: string;
}

/** Reads source or an image, by its path or its `file:` URL. */
export function loadFirmware(path: string | { readonly href: string }, options: SourceOptions = {}): Firmware {
  refuseExtra(arguments, 'loadFirmware(path, options)');
  const name = verify('path', PATH, path);
  return loadFile(name, verify('options', SOURCE_OPTIONS, options));
}

export function assemble(source: string, options: AssembleOptions = {}): Firmware {
  refuseExtra(arguments, 'assemble(source, options)');
  return assembleSource(verify('source', SOURCE, source), verify('options', ASSEMBLE_OPTIONS, options));
}

/** The four-port hub that `m8hub serve` runs by default. */
export function builtinFirmware(options: SourceOptions = {}): Firmware {
  refuseExtra(arguments, 'builtinFirmware(options)');
  return loadFirmware(builtinFirmwarePath(), options);
}
