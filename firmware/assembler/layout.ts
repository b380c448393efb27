/** Gives each statement its address and size, and each label its value. Operands are evaluated later, by `emit`. */
import { hexDigits } from '../../common/hex.js';
import { BY_OPCODE, type Instruction } from '../../chip/opcodes.js';
import { HALF_BYTES, PAGE_BYTES, SHORT_CALL, fallsThrough } from '../addressing.js';
import { LineError, type Place, type Problems, type Warn } from '../problems.js';
import { quote } from '../../common/text.js';
import { parseExpression } from './expression.js';
import { checkCore, coreOf, matchInstruction, signedHex } from './instructions.js';
import { CYASM_PART, DEFAULT_PART, type Part, PARTS } from './parts.js';
import { DefinedSymbols } from './defined-symbols.js';
import type { SymbolEntry, Formula, Symbols } from './symbols.js';
import { listOf, soleOperand, soleString, soleWord, unquote, type Operand, type Statement } from './syntax.js';

/** An instruction or a data item that occupies PROM. */
export type Piece = { readonly address: number; readonly size: number } & (
  | { readonly kind: 'code' | 'padding'; readonly instruction: Instruction; readonly operand?: Formula }
  | { readonly kind: 'DB' | 'DW' | 'DWL'; readonly operand: Formula }
  | { readonly kind: 'DS' | 'DSU'; readonly bytes: Uint8Array }
);

/** A source line after includes and macros are expanded, with the pieces that it produced. */
export interface Line {
  readonly text: string;
  readonly place: Place;
  readonly pieces: Piece[];
  /** Set if the line has a label or a statement that is assembled. */
  address?: number;
  /** The constant that the line defines with EQU. */
  constant?: SymbolEntry;
  /** For the listing: marks an INCLUDE line, a macro call, or the end of a macro's expansion. */
  role?: 'include' | 'call' | 'return';
}

export const LAYOUT_DIRECTIVES = new Set('CPU EQU ORG DB DW DWL DS DSU FILLROM XPAGEON XPAGEOFF'.split(' '));

const NOP = BY_OPCODE[0x20] as Instruction;
const XPAGE = BY_OPCODE[0x1f] as Instruction;
const LAST_OFFSET = PAGE_BYTES - 1;

const usesHere = (operand: Operand): boolean => operand.some(({ text }) => text === '$');

export class Layout {
  readonly lines: Line[] = [];
  readonly definedSymbols = new DefinedSymbols();
  /** The part that a CPU line or the caller selected. Until there is one, instructions of both cores are accepted. */
  selected?: { part: Part; place: Place };
  fill?: { formula: Formula; place: Place };
  address = 0;
  private autoXpage = true;
  private overflowed = false;
  private lastXpageDirective?: Place;
  /** Whether a page was padded above the first XPAGEON or XPAGEOFF. */
  private paddedByDefault = false;
  private lastOrg?: Place;
  private readonly labelsOnOrg: { label: SymbolEntry; to: number }[] = [];

  constructor(
    readonly symbols: Symbols,
    readonly problems: Problems,
    /** Reports a warning about ranges or pages, which the user may turn off. */
    readonly warnRange: Warn,
    /** Reports source that CYASM would refuse or assemble differently. */
    readonly warnCyasm: Warn,
  ) {}

  get part(): Part {
    return this.selected?.part ?? DEFAULT_PART;
  }

  /** The address after the last byte used. */
  get end(): number {
    const last = this.lines.findLast(({ pieces }) => pieces.length > 0)?.pieces.at(-1);
    return last ? last.address + last.size : 0;
  }

  /** The first line with an instruction that only this core of the CPU has. */
  firstLineNeeding(core: Part['core']): Line | undefined {
    const needsCore = (piece: Piece): boolean => 'instruction' in piece && coreOf(piece.instruction) === core;
    return this.lines.find(({ pieces }) => pieces.some(needsCore));
  }

  addLine(text: string, { file, line, within }: Place): Line {
    const added = { text, place: { file, line, within, order: this.lines.length }, pieces: [] };
    this.lines.push(added);
    return added;
  }

  selectPart(id: string, place: Place): void {
    const part = PARTS.get(id);
    if (!part) throw new LineError(`${quote(id)} is not a part that CYASM knows; the CY7C65113C is 65113`);
    if (this.selected) {
      this.definedSymbols.delete(this.selected.part.id);
      this.definedSymbols.delete(`${this.selected.part.core}CPU`);
    } else if (this.address > CYASM_PART.promBytes) {
      this.warnCyasm(place, `CYASM assembles the lines above for a ${CYASM_PART.id}; put CPU first`);
    }
    this.selected = { part, place };
    for (const name of [id, `${part.core}CPU`]) this.definedSymbols.add(name, place);
  }

  formula({ place }: Line, operand: Operand, use: Formula['use'] = 'operand'): Formula {
    return this.symbols.formula(parseExpression(operand, this.address), place, use);
  }

  /** Gives the statement's label, if it has one, the current address. */
  label(line: Line, { label, name }: Statement): SymbolEntry | undefined {
    if (label || name) line.address = this.address;
    return label ? this.symbols.defineLabel(label, line.place, this.address) : undefined;
  }

  /** Lays out an instruction, or one of LAYOUT_DIRECTIVES. */
  place(line: Line, statement: Statement): void {
    const { keyword, label } = statement;
    if (!LAYOUT_DIRECTIVES.has(keyword)) return this.placeInstruction(line, statement);
    if (keyword === 'EQU') {
      if (!label) throw new LineError('EQU needs a label: name: EQU value');
      const parse = (): Formula['expression'] => parseExpression(soleOperand(statement), this.address);
      line.constant = this.symbols.defineConstant(label, line.place, parse);
      return;
    }

    const defined = this.label(line, statement);
    switch (keyword) {
      case 'CPU':
        return this.selectPart(soleWord(statement), line.place);
      case 'ORG':
        return this.placeOrg(line, this.formula(line, soleOperand(statement), 'layout'), defined);
      case 'DB':
      case 'DW':
      case 'DWL':
        return this.placeList(line, keyword, listOf(statement));
      case 'DS':
      case 'DSU':
        return this.placeString(line, keyword, unquote(soleString(statement)));
      case 'FILLROM':
        this.fill = { formula: this.formula(line, soleOperand(statement), 'layout'), place: line.place };
        return;
      default:
        this.lastXpageDirective = line.place;
        this.autoXpage = keyword === 'XPAGEON';
    }
  }

  /** Warns of the differences from CYASM that are known only after the whole source has been assembled. */
  warnOfDifferences(top: Place): void {
    const { end, part, fill, lastOrg, lastXpageDirective } = this;
    for (const { label, to } of this.labelsOnOrg.filter(({ label }) => label.uses > 0)) {
      const values = `${quote(label.name)} is ${signedHex(label.value ?? 0)}, from before the ORG`;
      this.warnCyasm(
        label.place,
        `${values}, but ${signedHex(to)} in CYASM; give it a line of its own, above or below`,
      );
    }
    const length = fill ? part.promBytes : this.address;
    const causedAt = fill?.place ?? lastOrg;
    if (causedAt && end < length) {
      const lengths = `CYASM's image runs on to ${signedHex(length - 1)}, and this one ends at the last byte used`;
      this.warnCyasm(causedAt, `${lengths}; for the same, end with ORG ${signedHex(length - 1)} and a DB`);
    }
    if (lastXpageDirective && !this.autoXpage && this.paddedByDefault) {
      this.warnCyasm(
        lastXpageDirective,
        'CYASM applies the last XPAGEOFF to the top of the source too, and pads no page there; end with XPAGEON',
      );
    }
    if (!this.selected && (end > CYASM_PART.promBytes || this.firstLineNeeding('B'))) {
      this.warnCyasm(
        top,
        `with no CPU line CYASM assumes a ${CYASM_PART.id}, which cannot hold or run this; add CPU 65113`,
      );
    } else if (this.selected?.part.core === 'B' && this.firstLineNeeding('A')) {
      this.warnCyasm(this.selected.place, 'CYASM applies this part to the lines above too, and so refuses their IPRET');
    }
    this.definedSymbols.warnOfDifferences(this.warnCyasm);
  }

  private placeOrg(line: Line, formula: Formula, label: SymbolEntry | undefined): void {
    const missing = this.symbols.prepare(formula);
    if (missing) throw new LineError(this.symbols.explainUndefined(missing));
    const address = this.symbols.evaluate(formula) ?? this.address;
    // Moving back could only overwrite earlier bytes, so it is an error (Q22 in docs/chip.md).
    if (address < this.address) {
      throw new LineError(`ORG ${signedHex(address)} goes back: the address is already ${signedHex(this.address)}`);
    }
    if (address > this.part.promBytes) throw new LineError(`ORG ${signedHex(address)} is too large: ${this.promEnd()}`);
    if (label && address !== this.address) this.labelsOnOrg.push({ label, to: address });
    this.lastOrg = line.place;
    this.address = address;
    line.address = address;
  }

  private placeList(line: Line, kind: 'DB' | 'DW' | 'DWL', items: readonly Operand[]): void {
    if (items.slice(1).some(usesHere)) {
      this.warnCyasm(line.place, "$ is the line's address, but in CYASM each item's own; begin a line with that item");
    }
    for (const operand of items.map((item) => this.formula(line, item))) {
      this.add(line, { kind, address: this.address, size: kind === 'DB' ? 1 : 2, operand });
    }
  }

  private promEnd(): string {
    return `the PROM of the ${this.part.id} ends at ${hexDigits(this.part.promBytes - 1, 4)}h`;
  }

  private placeString(line: Line, kind: 'DS' | 'DSU', text: string): void {
    if (kind === 'DS' && /[\u0100-\uffff]/.test(text)) {
      throw new LineError(`DS stores a byte a character, which is too few for ${quote(text)}; use DSU`);
    }
    if (kind === 'DS' && /[\x80-\xff]/.test(text)) {
      this.problems.warn(line.place, `${quote(text)} is not ASCII; DS stores it as Latin-1`);
    }
    const bytes = Buffer.from(text, kind === 'DS' ? 'latin1' : 'utf16le');
    if (bytes.length > 0) this.add(line, { kind, address: this.address, size: bytes.length, bytes });
  }

  private placeInstruction(line: Line, statement: Statement): void {
    const match = this.problems.attempt(line.place, () => matchInstruction(statement));
    const start = this.address;
    if (match) this.padPageEnd(line, match.instruction);
    // The label goes after the padding. It is defined even if the instruction has an error.
    this.label(line, statement);
    if (!match) return;
    const { instruction, value } = match;
    const operand = value && this.formula(line, value);
    if (value && this.address !== start) {
      if (usesHere(value)) {
        const values = `$ is ${signedHex(this.address)}, after the page's padding, but ${signedHex(start)} in CYASM`;
        this.warnCyasm(line.place, `${values}; use a label on this line`);
      } else if (this.address === HALF_BYTES && instruction.operands === 'a' && instruction.opcode !== SHORT_CALL) {
        this.warnCyasm(line.place, `CYASM refuses a ${instruction.mnemonic} that padding moves across the 4 KB line`);
      }
    }
    this.add(line, { kind: 'code', address: this.address, size: instruction.bytes, instruction, operand });
    if (this.selected) checkCore(instruction, this.selected.part);
  }

  /** Inserts XPAGE as the last byte of a page, without which execution would wrap to the start of the same page. */
  private padPageEnd(line: Line, instruction: Instruction): void {
    const offset = this.address % PAGE_BYTES;
    if (offset + instruction.bytes <= LAST_OFFSET) return;
    if (instruction === XPAGE) {
      if (this.autoXpage) this.warnCyasm(line.place, 'CYASM puts its own XPAGE before this one; leave this one out');
    } else if (this.autoXpage) {
      this.paddedByDefault ||= !this.lastXpageDirective;
      for (const padding of offset === LAST_OFFSET ? [XPAGE] : [NOP, XPAGE]) {
        this.add(line, { kind: 'padding', address: this.address, size: 1, instruction: padding });
      }
    } else if (offset + instruction.bytes > PAGE_BYTES) {
      this.warnRange(
        line.place,
        `${instruction.mnemonic} straddles a page under XPAGEOFF, so it will get the wrong operand`,
      );
    } else if (fallsThrough(instruction)) {
      this.warnRange(
        line.place,
        `${instruction.mnemonic} ends a page under XPAGEOFF, so execution wraps to the page's start`,
      );
    }
  }

  private add(line: Line, piece: Piece): void {
    this.address += piece.size;
    if (this.address <= this.part.promBytes) {
      line.pieces.push(piece);
    } else if (!this.overflowed) {
      this.overflowed = true;
      this.problems.error(line.place, `the program is too large: ${this.promEnd()}`);
    }
  }
}
