/** Loads firmware from a source or image file, and loads the hub firmware that comes with the package. */
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { assembleInFull, type AssembleOptions, type Assembly } from './assembler/assemble.js';
import { libraryFolder } from './assembler/includes.js';
import { TextFiles, readBytes } from './read.js';
import { FirmwareError, type Firmware } from './firmware.js';
import { type ImageFormat, imageFormatOf, RAW } from './images/formats.js';
import { imageInSource, isSourceName, RAW_SUFFIX, recognise, type Use } from './images/recognise.js';
import { printable } from '../common/text.js';

/** These options apply only to source files, and are ignored for an image. */
export type LoadOptions = Omit<AssembleOptions, 'file'>;

function refuseEmpty({ name, image }: Firmware): void {
  if (image.length === 0) throw new FirmwareError(`${printable(name)}: there is no code or data in it`);
}

interface ImageFile {
  readonly name: string;
  readonly contents: Buffer;
  readonly format: ImageFormat;
}

/** Reads a file and detects its image format. Returns undefined if the file is assembler source. */
function openImage(
  path: string,
  use: Use,
  options?: LoadOptions,
  asSource = isSourceName(path),
): ImageFile | undefined {
  if (path.endsWith(RAW_SUFFIX) && !existsSync(path)) {
    const name = path.slice(0, -RAW_SUFFIX.length);
    return { name, contents: readBytes(name), format: RAW };
  }
  if (asSource && Object.keys(options?.files ?? {}).some((file) => resolve(file) === resolve(path))) return undefined;
  const contents = readBytes(path);
  const format = asSource ? imageInSource(contents, path) : recognise(contents, path, use);
  return format && { name: path, contents, format };
}

function assembleSource(path: string, options: LoadOptions = {}): Assembly {
  const assembly = assembleInFull(new TextFiles(options.files).read(path), { ...options, file: path });
  refuseEmpty(assembly.firmware);
  return assembly;
}

function decodeImage({ name, contents, format }: ImageFile): Firmware {
  const firmware = { name, image: format.decode(contents, name), symbols: new Map(), spans: [], warnings: [] };
  refuseEmpty(firmware);
  return firmware;
}

/** Assembles a file with any name, unless its extension or its content shows that it is an image. */
export function assembleFile(path: string, options?: LoadOptions): Assembly {
  if (imageFormatOf(path) ?? openImage(path, 'code', options, true)) {
    throw new FirmwareError(`${printable(path)}: this is an image, not source; m8hub disasm turns it into source`);
  }
  return assembleSource(path, options);
}

/** Reads source or an image, even one for the older A core, which the emulated chip cannot run. */
export function readFirmware(path: string, options?: LoadOptions): Pick<Assembly, 'firmware' | 'needsACore'> {
  const file = openImage(path, 'code', options);
  return file ? { firmware: decodeImage(file), needsACore: undefined } : assembleSource(path, options);
}

/** Reads data, such as an EEPROM's, from source or an image. A raw file may be empty or larger than the PROM. */
export function readData(path: string, options?: LoadOptions): Uint8Array {
  const file = openImage(path, 'data', options);
  if (file?.format === RAW) return new Uint8Array(file.contents);
  return (file ? decodeImage(file) : assembleSource(path, options).firmware).image;
}

/** Reads firmware that is to be run, and so refuses source for the A core. */
export function loadFirmware(path: string, options?: LoadOptions): Firmware {
  const { firmware, needsACore } = readFirmware(path, options);
  if (needsACore) {
    throw new FirmwareError(
      `${printable(needsACore)}, so this firmware cannot run on the CY7C65113C, which has the B core; m8hub asm can still assemble it`,
    );
  }
  return firmware;
}

export function builtinFirmwarePath(): string {
  return join(libraryFolder(), '..', 'hub', 'hub.asm');
}

export function builtinFirmware(options?: LoadOptions): Firmware {
  return loadFirmware(builtinFirmwarePath(), options);
}
