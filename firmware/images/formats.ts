/** The image file formats and their file extensions. */
import { extname } from 'node:path';
import { decodeText } from '../../common/text.js';
import { fitToProm } from './image.js';
import { formatIntelHex, parseIntelHex } from './intel-hex.js';
import { formatRom, parseRom } from './rom.js';
import { formatSRecords, parseSRecords } from './s-record.js';

export interface ImageFormat {
  readonly extensions: readonly string[];
  /** Throws a FirmwareError if the contents are invalid. `name` is the file's name for that message. */
  decode(contents: Buffer, name: string): Uint8Array;
  /** `fill` is the value of unused PROM, for a format that rounds the image up. */
  encode(image: Uint8Array, fill: number): Buffer;
}

function textFormat(
  extensions: readonly string[],
  parse: (text: string, name: string) => Uint8Array,
  format: (image: Uint8Array, fill: number) => string,
): ImageFormat {
  return {
    extensions,
    decode: (contents, name) => fitToProm(parse(decodeText(contents), name), name),
    encode: (image, fill) => Buffer.from(format(image, fill)),
  };
}

export const INTEL_HEX = textFormat(['.hex', '.ihx', '.ihex'], parseIntelHex, formatIntelHex);
export const S_RECORDS = textFormat(['.s19', '.s28', '.s37', '.srec', '.mot'], parseSRecords, formatSRecords);
export const ROM = textFormat(['.rom'], parseRom, formatRom);
export const RAW: ImageFormat = { extensions: ['.bin'], decode: fitToProm, encode: (image) => Buffer.from(image) };

/** The extension in lower case, ignoring the `.old` or `.old.N` that m8hub adds when it keeps a backup of a file. */
export function extensionOf(path: string): string {
  return extname(path.replace(/\.old(\.\d+)?$/, '')).toLowerCase();
}

export function imageFormatOf(path: string): ImageFormat | undefined {
  return [INTEL_HEX, S_RECORDS, ROM, RAW].find(({ extensions }) => extensions.includes(extensionOf(path)));
}
