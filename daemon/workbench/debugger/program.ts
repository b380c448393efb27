/** The firmware as the editor sees it: source lines, routines and named places. */
import { realpathSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import type { DebugProtocol } from '@vscode/debugprotocol';
import { hex } from '../../../common/hex.js';
import { Io } from '../../../chip/io.js';
import { assemble } from '../../../firmware/assembler/assemble.js';
import { disassemble } from '../../../firmware/disassemble.js';
import { readBytes } from '../../../firmware/read.js';
import type { Firmware, SourceSpan } from '../../../firmware/firmware.js';
import { labelOf, locate } from '../../../firmware/locate.js';
import { decodeText } from '../../../common/text.js';
import { UserError } from '../../../common/errors.js';
import type { Space } from '../../machine/probes/agent/protocol.js';

/** A breakpoint on a comment or a label moves down to code, but not into some other routine. */
const MAX_LINES_MOVED = 10;

export interface Place {
  readonly space: Space;
  readonly address: number;
}

function canonical(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return resolve(path);
  }
}

const addressesOf = ({ address, size }: SourceSpan): number[] => Array.from({ length: size }, (_, at) => address + at);
const sameLine = (one: SourceSpan, other?: Partial<SourceSpan>): boolean =>
  one.file === other?.file && one.line === other.line;

export class Program {
  readonly firmware: Firmware;
  /** The sources that are not in files, by name. The editor refers to each by its position here, counted from 1. */
  private readonly texts: ReadonlyMap<string, string>;
  /** For such a source, the path of a file with the same text, if the editor has set a breakpoint in one. */
  private readonly editorPaths = new Map<string, string>();
  /** The names of RAM and I/O addresses: the datasheet's for the registers, and the firmware's own. */
  readonly places = new Map<string, Place>();

  constructor(
    firmware: Firmware,
    private readonly folder: string | undefined,
  ) {
    const hasSource = firmware.spans.length > 0 && (folder !== undefined || firmware.sources !== undefined);
    // An image has no source, so its disassembly is shown instead.
    const file = `${firmware.name}.asm`;
    this.firmware = hasSource ? firmware : assemble(disassemble(firmware.image), { file, brief: true });
    this.texts = (hasSource && folder !== undefined ? undefined : this.firmware.sources) ?? new Map();
    const { symbols } = this.firmware;
    for (const [name, address] of Object.entries(Io)) {
      if ((symbols.get(name)?.value ?? address) === address) this.places.set(name, { space: 'io', address });
    }
    for (const [name, { space, value }] of symbols) if (space) this.places.set(name, { space, address: value & 0xff });
  }

  /** Such as `set_address+4`, or else the address. */
  nameOf(address: number): string {
    return labelOf(locate(this.firmware, address)) ?? hex(address, 4);
  }

  lineOf(address: number): { source: DebugProtocol.Source; line: number } | undefined {
    const { file, line } = locate(this.firmware, address);
    if (file === undefined || line === undefined) return undefined;
    const path = this.texts.size > 0 ? this.editorPaths.get(file) : resolve(this.folder ?? '', file);
    const where = path === undefined ? { sourceReference: this.referenceOf(file) } : { path };
    return { source: { name: basename(file), ...where }, line };
  }

  textOf(reference: number | undefined): string {
    const text = [...this.texts.values()][(reference || 1) - 1] as string | undefined;
    if (text === undefined) throw new UserError('the source is in files, which the editor cannot read');
    return text;
  }

  /** Where a line's code begins. A file that is included twice has two such addresses. */
  startsOf(source: DebugProtocol.Source, wanted: number): number[] {
    const code = this.firmware.spans.filter(({ kind }) => kind === 'code');
    const files = [...new Set(code.map(({ file }) => file))].filter((file) => this.is(source, file));
    if (files.length === 0) {
      const isOther =
        source.path !== undefined &&
        [...this.texts.keys()].some((file) => basename(file) === basename(source.path!) && !this.is(source, file));
      throw new UserError(
        isOther ? 'the recording has another text of this file' : 'this file gives the firmware no code',
      );
    }
    const starts = code.filter((span, index) => files.includes(span.file) && !sameLine(span, code[index - 1]));
    const line = Math.min(...starts.map((span) => span.line).filter((one) => one >= wanted));
    if (line > wanted + MAX_LINES_MOVED) throw new UserError('there is no code on this line, or just after it');
    return starts.filter((span) => span.line === line).map(({ address }) => address);
  }

  /** The addresses that a step of one line runs through. They include a whole macro, and any padding of a page. */
  addressesOfLine(address: number): number[] {
    const here = locate(this.firmware, address);
    return this.firmware.spans.filter((span) => span.kind === 'padding' || sameLine(span, here)).flatMap(addressesOf);
  }

  private referenceOf(file: string): number {
    return [...this.texts.keys()].indexOf(file) + 1;
  }

  private is({ path, sourceReference }: DebugProtocol.Source, file: string): boolean {
    if (this.texts.size === 0)
      return path !== undefined && canonical(path) === canonical(resolve(this.folder ?? '', file));
    // Neovim names a buffer that has no file by its session and reference, and gives that as the path.
    const [inPath, number] = /^dap-src:\/\/(?:\d+\/(\d+))?/.exec(path ?? '') ?? [];
    if (sourceReference || inPath) return (sourceReference || Number(number ?? 1)) === this.referenceOf(file);
    if (path === undefined || basename(path) !== basename(file) || textIn(path) !== this.texts.get(file)) return false;
    this.editorPaths.set(file, path);
    return true;
  }
}

function textIn(path: string): string | undefined {
  try {
    return decodeText(readBytes(path));
  } catch {
    return undefined;
  }
}
