/** The assembler for Cypress's CYASM dialect (docs/assembler.md). */
import { TextFiles, type FileTexts } from '../read.js';
import type { Firmware } from '../firmware.js';
import { Problems, type Place, type Warn } from '../problems.js';
import { applyDefines } from './defines.js';
import { emit } from './emit.js';
import { Foresight } from './foresight.js';
import { Includes } from './includes.js';
import { IPRET } from './instructions.js';
import { Layout } from './layout.js';
import { formatListing } from './listing.js';
import { warnOfReach } from './reach.js';
import { Reader } from './reader.js';
import { Symbols } from './symbols.js';

export interface AssembleOptions {
  /** The source's path: messages give it, and INCLUDE starts from its directory. */
  readonly file?: string;
  /** Symbols for IFDEF, as if by DEFINE. `NAME=VALUE` is a constant too, which wins over the source's EQU. */
  readonly defines?: readonly string[];
  /** Folders for INCLUDE, tried after the source's own and before the package's library. */
  readonly includes?: readonly string[];
  /** A part number, as if by a CPU line before the first. */
  readonly part?: string;
  /** Leaves out the warnings about ranges and pages. */
  readonly brief?: boolean;
  readonly files?: FileTexts;
}

/** Firmware, and what else only the assembler knows of it. */
export interface Assembly {
  readonly firmware: Firmware;
  /** The value of unused PROM. */
  readonly fill: number;
  /** The source and every file that it includes. */
  readonly sources: readonly string[];
  /** If the program is for the A core, the line that shows it, as `file:line: cause`. */
  readonly needsACore: string | undefined;
  listing(tabColumns?: number): string;
}

/** Throws a FirmwareError that holds every error of the run. */
export function assemble(source: string, options?: AssembleOptions): Firmware {
  return assembleInFull(source, options).firmware;
}

/** One reading of the source, up to the value of every name. */
interface Reading {
  readonly problems: Problems;
  readonly caution: Warn;
  readonly differs: Warn;
  readonly symbols: Symbols;
  readonly foresight: Foresight;
  readonly layout: Layout;
  readonly reader: Reader;
  readonly warnOfUnused: () => void;
}

function read(source: string, top: Place, includes: Includes, options: AssembleOptions, first?: Symbols): Reading {
  const { defines = [], part, brief } = options;
  const problems = new Problems();
  const caution: Warn = (place, cause) => (brief ? undefined : problems.warn(place, cause));
  const differs: Warn = (place, cause) => (includes.isInLibrary(place.file) ? undefined : problems.warn(place, cause));
  const symbols = new Symbols(problems);
  const foresight = new Foresight(symbols, first);
  const layout = new Layout(symbols, problems, caution, differs);
  const reader = new Reader(layout, symbols, includes, foresight, problems, differs);

  if (part !== undefined) problems.attempt(top, () => layout.selectPart(part, top));
  const warnOfUnused = applyDefines(defines, top, { layout, symbols, problems });
  reader.read(source, top.file);
  symbols.finish();
  return { problems, caution, differs, symbols, foresight, layout, reader, warnOfUnused };
}

function outline({ layout, symbols }: Reading): string {
  return [layout.address, ...symbols.all().map(({ name, value }) => `${name} ${value}`)].join();
}

export function assembleInFull(source: string, options: AssembleOptions = {}): Assembly {
  const { file = 'source' } = options;
  const top = { file, line: 1 };
  const includes = new Includes(new TextFiles(options.files), file, options.includes ?? []);
  const first = read(source, top, includes, options);
  const last = first.foresight.guessed ? read(source, top, includes, options, first.symbols) : first;
  const { problems, caution, differs, symbols, foresight, layout, reader, warnOfUnused } = last;
  foresight.verify(last !== first && outline(last) !== outline(first), problems, differs);
  const { image, spans, fill } = emit(layout, symbols, problems, caution);
  problems.throwIfFailed();
  warnOfUnused();
  layout.warnOfDifferences(top);
  layout.switches.warnOfDifferences(differs);
  warnOfReach(symbols, layout.lines.length, differs);

  const { sources } = reader;
  const table = symbols
    .list()
    .map(
      ({ name, value, kind, file, line, space }) =>
        [name, { value, kind, file, line, ...(space && { space }) }] as const,
    );
  return {
    firmware: { name: file, image, symbols: new Map(table), spans, sources, warnings: problems.describeWarnings() },
    fill,
    sources: [...sources.keys()],
    needsACore: findACore(layout),
    listing: (tabColumns) => formatListing({ layout, symbols, problems, image }, tabColumns),
  };
}

function findACore({ named, lines }: Layout): string | undefined {
  const at = ({ file, line }: Place): string => `${file}:${line}`;
  if (named?.part.core === 'A') return `${at(named.place)}: the ${named.part.id} has the older A core`;
  const line = lines.find(({ pieces }) =>
    pieces.some((piece) => 'instruction' in piece && piece.instruction === IPRET),
  );
  return line && `${at(line.place)}: IPRET belongs to the older A core`;
}
