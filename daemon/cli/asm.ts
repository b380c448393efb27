/** `m8hub asm`: assembles source in the dialect of Cypress's CYASM into an image and a listing. */
import { existsSync } from 'node:fs';
import { extname } from 'node:path';
import { Command, InvalidArgumentError } from 'commander';
import type { Assembly } from '../../firmware/assembler/assemble.js';
import { DEFAULT_TAB_COLUMNS } from '../../firmware/assembler/listing.js';
import { PARTS } from '../../firmware/assembler/parts.js';
import { isStream, startOf } from '../../common/destination.js';
import { hasDisassembly } from '../../firmware/disassemble.js';
import { type ImageFormat, imageFormatOf } from '../../firmware/images/formats.js';
import { formatIntelHex } from '../../firmware/images/intel-hex.js';
import { assembleFile } from '../../firmware/load.js';
import { type Output, saveOutputs } from '../../common/save.js';
import { isListing, withDigests, vouchesFor } from '../../firmware/digests.js';
import { printable } from '../../common/text.js';
import { UserError } from '../../common/errors.js';
import { parsePath } from '../base/path.js';
import { type SourceFlags, sourceOptionsOf } from '../base/source-flags.js';
import { named } from '../base/words.js';
import { defineOption, includeOption } from './source-options.js';

interface Options extends SourceFlags {
  output?: string;
  part?: string;
  brief?: boolean;
  tab: number;
}

const SOURCE_EXTENSIONS = ['.asm', '.ASM', '.s', '.S'];
const MAX_TAB_COLUMNS = 16;
const MAX_LISTING_BYTES = 64 << 20;

const EXAMPLES = `
Examples:
  m8hub asm hub.asm                   writes hub.hex and hub.lst
  m8hub asm hub.asm -o out/hub.bin    writes out/hub.bin and out/hub.lst
  m8hub asm hub.asm -o -              prints Intel HEX, and writes no listing
  m8hub asm hub.asm -d DEBUG          assembles the IFDEF DEBUG blocks too`;

function parsePart(id: string): string {
  if (!PARTS.has(id)) throw new InvalidArgumentError('CYASM knows no such part. The CY7C65113C is 65113.');
  return id;
}

function parseTab(text: string): number {
  const columns = /^\d+$/.test(text) ? Number(text) : 0;
  if (columns < 1 || columns > MAX_TAB_COLUMNS) throw new InvalidArgumentError(`Give 1 to ${MAX_TAB_COLUMNS}.`);
  return columns;
}

function withExtension(path: string, extension: string): string {
  return path.slice(0, path.length - extname(path).length) + extension;
}

function run(given: string, { output, part, brief, tab, ...flags }: Options, command: Command): void {
  // As with CYASM, the extension may be left off.
  const spellings = extname(given) === '' ? SOURCE_EXTENSIONS.map((extension) => given + extension) : [];
  const source = spellings.find((name) => existsSync(name)) ?? given;
  const path = output === undefined ? withExtension(source, '.hex') : named('--output', parsePath, output);
  const format = imageFormatOf(path);
  if (!format && !isStream(path)) {
    throw new UserError(`${printable(path)}: name the output .hex, .s19, .rom or .bin, to choose its format`);
  }

  const assembly = assembleFile(source, { ...sourceOptionsOf(flags), part, brief });
  const { image, warnings } = assembly.firmware;
  const listingPath = withExtension(path, '.lst');
  const outputs = format
    ? imageAndListing(assembly, path, format, listingPath, tab)
    : [{ path, contents: formatIntelHex(image, assembly.fill) }];
  const notes = saveOutputs(outputs, assembly.sources);

  const terminal = command.configureOutput();
  for (const line of [...warnings, ...notes]) terminal.writeErr?.(`${line}\n`);
  const size = image.length === 1 ? '1 byte' : `${image.length} bytes`;
  if (format) terminal.writeOut?.(`${printable(path)}: ${size}; listing in ${printable(listingPath)}\n`);
}

/** The listing holds digests of the images written with it, by which a later run recognises an image as its own. */
function imageAndListing(
  assembly: Assembly,
  path: string,
  format: ImageFormat,
  listingPath: string,
  tab: number,
): Output[] {
  const listing = assembly.listing(tab);
  const earlier = startOf(listingPath, MAX_LISTING_BYTES)?.toString() ?? '';
  const image = { path, format, ofDisassembly: hasDisassembly(listing) };
  const contents = format.encode(assembly.firmware.image, assembly.fill);
  const common = { flag: '-o', setsAside: true };
  return [
    { ...common, path, contents, isOwn: (there) => vouchesFor(earlier, image, there) },
    { ...common, path: listingPath, contents: withDigests(listing, earlier, image, contents), isOwn: isListing },
  ];
}

export function asmCommand(): Command {
  return new Command('asm')
    .description('assemble CYASM source into an image and a listing')
    .argument('<source>', 'the .asm file')
    .option('-o, --output <file>', "the image: .hex, .s19, .rom or .bin, or - (default: the source's name with .hex)")
    .addOption(defineOption())
    .addOption(includeOption())
    .option('-p, --part <number>', 'the part, such as 65113, for a source with no CPU line', parsePart)
    .option('-b, --brief', 'leave out warnings about ranges and pages')
    .option('-t, --tab <columns>', 'tab width in the listing', parseTab, DEFAULT_TAB_COLUMNS)
    .addHelpText('after', EXAMPLES)
    .action(run);
}
