/**
 * The entry point of the assembler, which takes the dialect of Cypress's assembler CYASM (docs/assembler.md). The
 * reader expands includes, macros and IF blocks, the layout assigns addresses, and `emit` produces the bytes.
 */
import { TextFiles, type FileTexts } from '../read.js';
import type { Firmware, FirmwareSymbol } from '../firmware.js';
import { fileAndLine, Problems, type Place, type Warn } from '../problems.js';
import { applyDefines } from './defines.js';
import { emit } from './emit.js';
import { ForwardConditions } from './forward-conditions.js';
import { Includes } from './includes.js';
import { Layout } from './layout.js';
import { formatListing } from './listing.js';
import { warnOfUnresolvedNames } from './name-warnings.js';
import { Reader } from './reader.js';
import { Symbols } from './symbols.js';

export interface AssembleOptions {
  /** The source's path. It appears in messages, and INCLUDE searches its directory. */
  readonly file?: string;
  /** Symbols for IFDEF, as if by DEFINE. `NAME=VALUE` also defines a constant, which overrides the source's EQU. */
  readonly defines?: readonly string[];
  /** Folders for INCLUDE, tried after the source's own and before the package's library. */
  readonly includes?: readonly string[];
  /** A part number, as if the source began with a CPU line. */
  readonly part?: string;
  /** Leaves out the warnings about ranges and pages. */
  readonly brief?: boolean;
  readonly files?: FileTexts;
}

/** The firmware, with the extra results that only assembling from source can give. */
export interface Assembly {
  readonly firmware: Firmware;
  /** The value of unused PROM. */
  readonly fill: number;
  /** The source and every file that it includes. */
  readonly sources: readonly string[];
  /** Set if the program needs the older A core of the M8 CPU. It says why, as `file:line: cause`. */
  readonly needsACore: string | undefined;
  listing(tabColumns?: number): string;
}

/** Throws a FirmwareError that holds every error of the run. */
export function assemble(source: string, options?: AssembleOptions): Firmware {
  return assembleInFull(source, options).firmware;
}

/** The state after the source has been read once and every name has its value. */
interface Pass {
  readonly forwardConditions: ForwardConditions;
  readonly layout: Layout;
  readonly sources: ReadonlyMap<string, string>;
  readonly warnOfUnused: () => void;
}

function read(source: string, top: Place, includes: Includes, options: AssembleOptions, firstPass?: Symbols): Pass {
  const { defines = [], part, brief } = options;
  const problems = new Problems();
  const warnRange: Warn = (place, cause) => {
    if (!brief) problems.warn(place, cause);
  };
  const warnCyasm: Warn = (place, cause) => {
    if (!includes.isInLibrary(place.file)) problems.warn(place, cause);
  };
  const symbols = new Symbols(problems);
  const forwardConditions = new ForwardConditions(symbols, firstPass);
  const layout = new Layout(symbols, problems, warnRange, warnCyasm);
  const reader = new Reader(layout, symbols, includes, forwardConditions, problems, warnCyasm);

  if (part !== undefined) problems.attempt(top, () => layout.selectPart(part, top));
  const warnOfUnused = applyDefines(defines, top, layout);
  reader.read(source, top.file);
  symbols.finish();
  return { forwardConditions, layout, sources: reader.sources, warnOfUnused };
}

/** The end address and every symbol's value, as a string by which two passes can be compared. */
function summarise({ address, symbols }: Layout): string {
  return [address, ...symbols.all().map(({ name, value }) => `${name} ${value}`)].join();
}

export function assembleInFull(source: string, options: AssembleOptions = {}): Assembly {
  const { file = 'source' } = options;
  const top = { file, line: 1 };
  const includes = new Includes(new TextFiles(options.files), file, options.includes ?? []);
  const first = read(source, top, includes, options);
  const last = first.forwardConditions.found ? read(source, top, includes, options, first.layout.symbols) : first;
  const { forwardConditions, layout, sources, warnOfUnused } = last;
  const { problems, warnCyasm } = layout;
  forwardConditions.verify(last !== first && summarise(layout) !== summarise(first.layout), problems, warnCyasm);
  const { image, spans, fill } = emit(layout);
  problems.throwIfFailed();
  warnOfUnused();
  layout.warnOfDifferences(top);
  warnOfUnresolvedNames(layout);

  const symbols = new Map<string, FirmwareSymbol>();
  for (const { name, value = 0, kind, place, space } of layout.symbols.all()) {
    symbols.set(name, { value, kind, file: place.file, line: place.line, ...(space && { space }) });
  }
  return {
    firmware: { name: file, image, symbols, spans, sources, warnings: problems.describeWarnings() },
    fill,
    sources: [...sources.keys()],
    needsACore: findACore(layout),
    listing: (tabColumns) => formatListing(layout, image, tabColumns),
  };
}

function findACore(layout: Layout): string | undefined {
  const { selected } = layout;
  if (selected?.part.core === 'A')
    return `${fileAndLine(selected.place)}: the ${selected.part.id} has the older A core`;
  const line = layout.firstLineNeeding('A');
  return line && `${fileAndLine(line.place)}: IPRET belongs to the older A core`;
}
