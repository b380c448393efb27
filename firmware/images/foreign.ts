/**
 * Identifies files that a user may give by mistake for an image, so that the error can say what the file is. Any bytes
 * are a valid raw image, so each signature here has at least four bytes or is confirmed by the rest of the file. File
 * type libraries match on as few as two bytes, and would refuse real images.
 */
import { gunzipSync } from 'node:zlib';

export interface Foreign {
  readonly what: string;
  /** Advice on how to get a file that m8hub can read. */
  readonly cure?: string;
}

export const UNPACK = 'unpack it';
const SREC_CAT = 'convert it with srec_cat';
const CONVERT = 'convert it with objcopy -O ihex';

/** The signatures at the start of a file, as Latin-1 strings. */
const SIGNATURES: readonly (readonly [what: string, signatures: readonly string[], cure?: string])[] = [
  ['an ELF file', ['\x7fELF\x01', '\x7fELF\x02'], CONVERT],
  ['a Mach-O program', ['\xce\xfa\xed\xfe', '\xcf\xfa\xed\xfe']],
  ['a WebAssembly module', ['\0asm\x01\0\0\0']],
  ['a UF2 file', ['UF2\nWQ]\x9e']],
  ['a zip archive', ['PK\x03\x04', 'PK\x05\x06\0\0', 'PK\x07\x08PK'], UNPACK],
  ['an ar archive', ['!<arch>\n', '!<thin>\n'], UNPACK],
  ['a 7-Zip archive', ["7z\xbc\xaf'\x1c"], UNPACK],
  ['a RAR archive', ['Rar!\x1a\x07'], UNPACK],
  ['a cabinet archive', ['MSCF\0\0\0\0'], UNPACK],
  ['a bzip2 file', [...'123456789'].map((level) => `BZh${level}1AY&SY`), UNPACK],
  ['an xz file', ['\xfd7zXZ\0'], UNPACK],
  ['an lzip file', ['LZIP\x01'], UNPACK],
  ['an LZ4 file', ['\x04"M\x18'], UNPACK],
  ['a Zstandard file', ['(\xb5/\xfd'], UNPACK],
  ['a PDF document', ['%PDF-']],
  ['an Office document or a Windows installer', ['\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1']],
  ['an SQLite database', ['SQLite format 3\0']],
  ['a PNG picture', ['\x89PNG\r\n\x1a\n']],
  ['a GIF picture', ['GIF87a', 'GIF89a']],
  ['a JPEG picture', ['\xff\xd8\xff\xe0', '\xff\xd8\xff\xe1', '\xff\xd8\xff\xdb']],
  ['a packet capture', ['\xd4\xc3\xb2\xa1', '\xa1\xb2\xc3\xd4', '\x4d\x3c\xb2\xa1']],
];

const STX = '\x02';
const TAR_SIGNATURE_OFFSET = 257;
const PE_POINTER_OFFSET = 0x3c;
const DOS_PAGE_BYTES = 512;

function isProgram(bytes: Buffer): boolean {
  if (bytes.length < PE_POINTER_OFFSET + 4 || bytes.toString('latin1', 0, 2) !== 'MZ') return false;
  const header = bytes.readUInt32LE(PE_POINTER_OFFSET);
  const dosBytes = (bytes.readUInt16LE(4) - 1) * DOS_PAGE_BYTES + (bytes.readUInt16LE(2) || DOS_PAGE_BYTES);
  return bytes.toString('latin1', header, header + 4) === 'PE\0\0' || dosBytes === bytes.length;
}

/** A truncated gzip file counts too. Only invalid compressed data rules gzip out. */
function isGzip(bytes: Buffer): boolean {
  if (bytes.toString('hex', 0, 3) !== '1f8b08') return false;
  try {
    gunzipSync(bytes, { maxOutputLength: 1 });
    return true;
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== 'Z_DATA_ERROR';
  }
}

export function foreignBinary(bytes: Buffer): Foreign | undefined {
  const start = bytes.toString('latin1', 0, TAR_SIGNATURE_OFFSET + 8);
  if (['ustar\x0000', 'ustar  \0'].includes(start.slice(TAR_SIGNATURE_OFFSET)))
    return { what: 'a tar archive', cure: UNPACK };
  if (start.startsWith('07070') && bytes.includes('TRAILER!!!')) return { what: 'a cpio archive', cure: UNPACK };
  if (start.startsWith('\n\r\r\n') && start.startsWith('M<+\x1a', 8)) return { what: 'a packet capture' };
  if (start[0] === STX && /^\s*(\$A\w+,\s*)?([0-9A-F]{2}[ %',\n]){4}/.test(start.slice(1)))
    return { what: 'ASCII-Hex text', cure: SREC_CAT };
  if (isGzip(bytes)) return { what: 'a gzip file', cure: UNPACK };
  if (isProgram(bytes)) return { what: 'a Windows (PE) or DOS program' };
  const [what, , cure] =
    SIGNATURES.find(([, signatures]) => signatures.some((signature) => start.startsWith(signature))) ?? [];
  return what === undefined ? undefined : { what, cure };
}

/** Only this much of a text is examined, which keeps every pattern quick. */
const SAMPLE_CHARACTERS = 4096;

/** The first match wins. No pattern may match a plain name or serial number, since an EEPROM file may hold those. */
const PATTERNS: readonly (readonly [what: string, pattern: RegExp, cure?: string])[] = [
  ['a listing', /^(m8hub assembler\s|[0-9A-F]{4}( [0-9A-F]{2}){1,2} +\[\d\d\] )/m, 'name the image or the source'],
  ['a Git LFS pointer', /^version https:\/\/git-lfs/, 'fetch the file with git lfs pull'],
  ['a web page or XML', /^\s*<(!doctype|html|\?xml)\b/i],
  ['a script', /^#! ?\//],
  ['TI-TXT or Verilog hex text', /^@[0-9a-f]{1,8}\s+[0-9a-f]{2}/im, SREC_CAT],
  ['Tektronix or MOS hex text', /^\s*[/%;][0-9A-F]{14,}$/m, SREC_CAT],
  ['a hex dump', /^\s*(0x)?(0{4,16}h?: *|0{6,16}\s+)([0-9a-f]{2})+\b/i, 'turn it into bytes with xxd -r'],
  [
    'a hex dump',
    /^[ \t]*[0-9a-f]{4,16}h?(: *| +)([0-9a-f]{2}[ -]+){7}[0-9a-f]{2}\b/im,
    'turn it into bytes with xxd -r',
  ],
  ['a plain hex dump', /^\s*([0-9a-f]\s*){20,}$/i, 'turn it into bytes with xxd -r -p'],
  [
    'assembler source',
    /^[ \t]*(\.?\w+:[ \t]*)?(cpu[ \t]+\d{5}|include[ \t]+"|(org|equ|db|dwl?)[ \t]+(\d|[0-9a-f]+h\b)|dsu?[ \t]+"|mov[ \t]+(a|x|\[.*\])[ \t]*,|(jmp|iord|iowr)[ \t]+\w)/im,
    'name it .asm',
  ],
  [
    'a list of bytes as text',
    /((0x|\\x|\$)[0-9a-f]{1,2}[\s,]*){3}|^\s*([0-9a-f]{2},\s*){3}/i,
    'save the bytes themselves',
  ],
];

export function foreignText(lines: readonly string[]): Foreign | undefined {
  const sample = lines
    .map((line) => line.trimEnd())
    .filter(Boolean)
    .join('\n')
    .slice(0, SAMPLE_CHARACTERS);
  const [what, , cure] = PATTERNS.find(([, pattern]) => pattern.test(sample)) ?? [];
  return what === undefined ? undefined : { what, cure };
}
