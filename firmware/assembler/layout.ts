/** The first pass: gives each statement its address and size, and each label its value. Operands wait for `emit`. */
import { hexDigits } from '../../common/hex.js';
import { BY_OPCODE, type Instruction } from '../../chip/opcodes.js';
import { HALF_BYTES, PAGE_BYTES, SHORT_CALL, fallsThrough } from '../addressing.js';
import { LineError, type Place, type Problems, type Warn } from '../problems.js';
import { quote } from '../../common/text.js';
import { parseExpression } from './expression.js';
import { checkCore, coreOf, matchInstruction, signedHex } from './instructions.js';
import { CYASM_PART, DEFAULT_PART, findPart, type Part } from './parts.js';
import { Switches } from './switches.js';
import type { Entry, Formula, Symbols } from './symbols.js';
import { listOf, soleOperand, soleString, soleWord, unquote, type Operand, type Statement } from './syntax.js';

/** Something that takes up PROM. */
export type Piece = { readonly address: number; readonly size: number } & (
  | { readonly kind: 'code' | 'padding'; readonly instruction: Instruction; readonly operand?: Formula }
  | { readonly kind: 'DB' | 'DW' | 'DWL'; readonly operand: Formula }
  | { readonly kind: 'DS' | 'DSU'; readonly bytes: Uint8Array }
);

/** A line of the source after includes and macros, and what it became. */
export interface Line {
  readonly text: string;
  readonly place: Place;
  readonly pieces: Piece[];
  /** Set if the line has a label or a statement that is assembled. */
  address?: number;
  /** What EQU defined. */
  constant?: Entry;
  /** Marks where the lines of an included file or of a macro begin, and where a macro's end. */
  role?: 'include' | 'call' | 'return';
}

export const LAYOUT_DIRECTIVES = new Set('CPU EQU ORG DB DW DWL DS DSU FILLROM XPAGEON XPAGEOFF'.split(' '));

const NOP = BY_OPCODE[0x20] as Instruction;
const XPAGE = BY_OPCODE[0x1f] as Instruction;
const LAST_OFFSET = PAGE_BYTES - 1;

const usesHere = (operand: Operand): boolean => operand.some(({ text }) => text === '$');

export class Layout {
  readonly lines: Line[] = [];
  readonly switches = new Switches();
  /** Set once the source or the caller names a part. Until then, instructions of either core pass. */
  named?: { part: Part; place: Place };
  fill?: { formula: Formula; place: Place };
  address = 0;
  private autoXpage = true;
  private overflowed = false;
  /** The last XPAGEON or XPAGEOFF, and whether there was padding above the first. */
  private lastSwitch?: Place;
  private paddedByDefault = false;
  private lastMove?: Place;
  private readonly labelsOnOrg: { label: Entry; to: number }[] = [];

  constructor(
    private readonly symbols: Symbols,
    private readonly problems: Problems,
    /** Takes the warnings about ranges and pages, which the user may turn off. */
    private readonly caution: Warn,
    /** Takes the warnings of what CYASM would refuse, or assemble otherwise. */
    private readonly differs: Warn,
  ) {}

  get part(): Part {
    return this.named?.part ?? DEFAULT_PART;
  }

  /** The address after the last byte used. */
  get end(): number {
    const last = this.lines.findLast(({ pieces }) => pieces.length > 0)?.pieces.at(-1);
    return last ? last.address + last.size : 0;
  }

  addLine(text: string, { file, line, within }: Place): Line {
    const added = { text, place: { file, line, within, order: this.lines.length }, pieces: [] };
    this.lines.push(added);
    return added;
  }

  selectPart(id: string, place: Place): void {
    const part = findPart(id);
    if (!part) throw new LineError(`${quote(id)} is not a part that CYASM knows; the CY7C65113C is 65113`);
    if (this.named) {
      this.switches.delete(this.named.part.id);
      this.switches.delete(`${this.named.part.core}CPU`);
    } else if (this.address > CYASM_PART.promBytes) {
      this.differs(place, `CYASM takes the lines above for a ${CYASM_PART.id}'s; put CPU first`);
    }
    this.named = { part, place };
    for (const name of [id, `${part.core}CPU`]) this.switches.add(name, place);
  }

  formula({ place }: Line, operand: Operand, use: Formula['use'] = 'operand'): Formula {
    return this.symbols.formula(parseExpression(operand, this.address), place, use);
  }

  /** Gives the statement's label, if it has one, the current address. */
  label(line: Line, { label, name }: Statement): Entry | undefined {
    if (label || name) line.address = this.address;
    return label ? this.symbols.defineLabel(label, line.place, this.address) : undefined;
  }

  /** Takes an instruction, or one of LAYOUT_DIRECTIVES. */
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
        return this.move(line, this.formula(line, soleOperand(statement), 'layout'), defined);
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
        this.lastSwitch = line.place;
        this.autoXpage = keyword === 'XPAGEON';
    }
  }

  /** The differences that show only once the whole source is read, and its names are counted. */
  warnOfDifferences(top: Place): void {
    const { end, part, fill, lastMove, lastSwitch } = this;
    for (const { label, to } of this.labelsOnOrg.filter(({ label }) => label.uses > 0)) {
      const values = `${quote(label.name)} is ${signedHex(label.value ?? 0)}, from before the ORG`;
      this.differs(label.place, `${values}, but ${signedHex(to)} in CYASM; give it a line of its own, above or below`);
    }
    const length = fill ? part.promBytes : this.address;
    const cause = fill?.place ?? lastMove;
    if (cause && end < length) {
      const lengths = `CYASM's image runs on to ${signedHex(length - 1)}, and this one ends at the last byte used`;
      this.differs(cause, `${lengths}; for the same, end with ORG ${signedHex(length - 1)} and a DB`);
    }
    if (lastSwitch && !this.autoXpage && this.paddedByDefault) {
      this.differs(
        lastSwitch,
        'CYASM carries a last XPAGEOFF round to the top, and pads no page there; end with XPAGEON',
      );
    }
    const needs = (core: Part['core']): boolean =>
      this.lines.some(({ pieces }) =>
        pieces.some((piece) => 'instruction' in piece && coreOf(piece.instruction) === core),
      );
    if (!this.named && (end > CYASM_PART.promBytes || needs('B'))) {
      this.differs(
        top,
        `with no CPU line CYASM assumes a ${CYASM_PART.id}, which cannot hold or run this; add CPU 65113`,
      );
    } else if (this.named?.part.core === 'B' && needs('A')) {
      this.differs(this.named.place, 'CYASM holds the lines above to this part too, and so refuses their IPRET');
    }
  }

  private move(line: Line, formula: Formula, label: Entry | undefined): void {
    const missing = this.symbols.prepare(formula);
    if (missing) throw new LineError(this.symbols.explainUndefined(missing));
    const address = this.symbols.evaluate(formula) ?? this.address;
    // Q22: going back could only overwrite what is there.
    if (address < this.address) {
      throw new LineError(`ORG ${signedHex(address)} goes back: the address is already ${signedHex(this.address)}`);
    }
    if (address > this.part.promBytes) throw new LineError(`ORG ${signedHex(address)} is too large: ${this.promEnd()}`);
    if (label && address !== this.address) this.labelsOnOrg.push({ label, to: address });
    this.lastMove = line.place;
    line.address = this.address = address;
  }

  private placeList(line: Line, kind: 'DB' | 'DW' | 'DWL', items: readonly Operand[]): void {
    if (items.slice(1).some(usesHere)) {
      this.differs(line.place, "$ is the line's address, but in CYASM each item's own; begin a line with that item");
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
    if (match) this.turnPage(line, match.instruction);
    // After the padding, and even if the instruction is at fault.
    this.label(line, statement);
    if (!match) return;
    const { instruction, value } = match;
    const operand = value && this.formula(line, value);
    if (value && this.address !== start) {
      if (usesHere(value)) {
        const values = `$ is ${signedHex(this.address)}, after the page's padding, but ${signedHex(start)} in CYASM`;
        this.differs(line.place, `${values}; use a label on this line`);
      } else if (this.address === HALF_BYTES && instruction.operands === 'a' && instruction.opcode !== SHORT_CALL) {
        this.differs(line.place, `CYASM refuses a ${instruction.mnemonic} that padding moves across the 4 KB line`);
      }
    }
    this.add(line, { kind: 'code', address: this.address, size: instruction.bytes, instruction, operand });
    if (this.named) checkCore(instruction, this.named.part);
  }

  /** The last byte of a page must be XPAGE for execution to reach the next one. */
  private turnPage(line: Line, instruction: Instruction): void {
    const offset = this.address % PAGE_BYTES;
    if (offset + instruction.bytes <= LAST_OFFSET) return;
    if (instruction === XPAGE) {
      if (this.autoXpage) this.differs(line.place, 'CYASM puts its own XPAGE before this one; leave this one out');
    } else if (this.autoXpage) {
      this.paddedByDefault ||= !this.lastSwitch;
      for (const padding of offset === LAST_OFFSET ? [XPAGE] : [NOP, XPAGE]) {
        this.add(line, { kind: 'padding', address: this.address, size: 1, instruction: padding });
      }
    } else if (offset + instruction.bytes > PAGE_BYTES) {
      this.caution(
        line.place,
        `${instruction.mnemonic} straddles a page under XPAGEOFF, so it will get the wrong operand`,
      );
    } else if (fallsThrough(instruction)) {
      this.caution(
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
