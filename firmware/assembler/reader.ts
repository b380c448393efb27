/** Reads the source in order, follows INCLUDE, macros and IF, and hands each line that remains to the layout. */
import { resolve } from 'node:path';
import { LineError, type Place, type Problems, type Warn } from '../problems.js';
import { quote, splitLines } from '../../common/text.js';
import { Conditions } from './conditions.js';
import type { Foresight } from './foresight.js';
import type { Includes } from './includes.js';
import { isMnemonic, mnemonicBeforeA } from './instructions.js';
import { LAYOUT_DIRECTIVES, type Layout, type Line } from './layout.js';
import { Macro } from './macro.js';
import { mend } from './mend.js';
import { misreadArguments, misreadBody, misreadOperands, misreadText } from './spelling.js';
import type { Symbols } from './symbols.js';
import {
  MAX_STATEMENT_CHARACTERS,
  isWord,
  parseStatement,
  soleOperand,
  soleString,
  soleWord,
  unquote,
  type Statement,
} from './syntax.js';

const CONDITIONALS = new Set(['IF', 'IFDEF', 'IFNDEF', 'ELSE', 'ENDIF']);
const DIRECTIVES = new Set([...CONDITIONALS, 'DEFINE', 'INCLUDE', 'MACRO', 'ENDM', ...LAYOUT_DIRECTIVES]);

// Far beyond any source that fits 8 KB, yet reached in a moment by one that multiplies without end.
const MAX_DEPTH = 100;
const BUDGET = { lines: 100_000, tokens: 500_000, characters: 5_000_000 };

export class Reader {
  /** Every file that was read, the main one first. */
  readonly sources = new Map<string, string>();
  private readonly macros = new Map<string, Macro>();
  private readonly conditions: Conditions;
  /** The files being read and the macros being expanded, outermost first. */
  private readonly openFiles: { file: string; identity: string }[] = [];
  private readonly openMacros: string[] = [];
  /** Set between MACRO and ENDM. It has no macro if the MACRO line was at fault. */
  private definition?: { macro?: Macro; place: Place };
  private macroCalls = 0;
  /** The labels that macros made, as CYASM names them: it numbers the calls of each macro apart. */
  private readonly macroLabels = new Map<string, Macro>();
  /** The last line that CYASM needs its second pass for, or would if it were not skipped. */
  private lastEffect = -1;
  /** The symbol of the IFNDEF on the line before. */
  private guard?: string;
  private readonly left = { ...BUDGET };

  constructor(
    private readonly layout: Layout,
    private readonly symbols: Symbols,
    private readonly includes: Includes,
    private readonly foresight: Foresight,
    private readonly problems: Problems,
    private readonly differs: Warn,
  ) {
    this.conditions = new Conditions(problems);
  }

  read(source: string, file: string): void {
    this.readFile(source, file);
    this.conditions.finish();
  }

  private readFile(source: string, file: string): void {
    this.sources.set(file, source);
    this.openFiles.push({ file, identity: this.identify(file) });
    this.left.characters -= source.length;
    for (const [index, text] of splitLines(source).entries()) {
      const end = text.includes('\x1a')
        ? parseStatement(text).tokens.find((token) => token.text === '\x1a')
        : undefined;
      const { place } = this.readLine(text.slice(0, end?.column), { file, line: index + 1 });
      if (!end) continue;
      this.problems.warn(place, 'as in CYASM, the Ctrl-Z in this line ends the file');
      break;
    }
    if (this.definition) this.problems.error(this.definition.place, 'MACRO has no ENDM');
    this.definition = undefined;
    this.openFiles.pop();
  }

  /** A file may come round again once more is defined, which is how an IFNDEF guard ends the circle. */
  private identify(file: string): string {
    return `${this.layout.switches.size} ${resolve(file)}`;
  }

  private readLine(text: string, origin: Place, misread: readonly string[] = []): Line {
    const line = this.layout.addLine(text, origin);
    const statement = parseStatement(text);
    this.charge(line, statement);
    const { keyword } = statement;
    const { active } = this.conditions;
    this.differ(line, [...misreadText(text), ...(active ? misread : [])]);
    this.problems.attempt(line.place, () => {
      if (this.definition) this.record(this.definition.macro, line, statement);
      else if (CONDITIONALS.has(keyword)) this.branch(line, statement);
      else if (active) this.obey(line, statement);
    });
    const onlyNames = CONDITIONALS.has(keyword) || (active && ['EQU', 'DEFINE', 'INCLUDE'].includes(keyword));
    const looksAhead = line.constant?.definition && this.symbols.missingFrom(line.constant.definition);
    if ((keyword && !onlyNames) || looksAhead) this.lastEffect = this.layout.lines.length - 1;
    this.guard = keyword === 'IFNDEF' ? statement.tokens.at(-1)?.text : undefined;
    return line;
  }

  private differ({ place }: Line, causes: readonly string[]): void {
    for (const cause of causes) this.differs(place, cause);
  }

  private mend(line: Line, statement: Statement): Statement {
    this.differ(line, misreadOperands(statement));
    return mend(statement, (cause) => this.problems.warn(line.place, cause));
  }

  private charge({ place }: Line, { tokens }: Statement): void {
    this.left.lines--;
    this.left.tokens -= tokens.length;
    const spent = (['lines', 'tokens', 'characters'] as const).find((unit) => this.left[unit] < 0);
    if (!spent) return;
    const [macro] = this.openMacros;
    const culprit = macro ? `macro ${quote(macro)} takes the source` : 'the source, with all it includes, runs';
    this.problems.abort(place, `${culprit} past ${BUDGET[spent]} ${spent}, too much for an 8 KB PROM`);
  }

  private checkLength({ tooLong }: Statement, { place }: Line): void {
    if (!tooLong) return;
    const cause = `the line has over ${MAX_STATEMENT_CHARACTERS} characters before its comment`;
    // In a macro that calls itself, every line to come would be longer still.
    if (this.openMacros.length > 0) this.problems.abort(place, cause);
    throw new LineError(`${cause}; split it`);
  }

  private record(macro: Macro | undefined, line: Line, statement: Statement): void {
    const { text, place } = line;
    if (statement.keyword === 'MACRO') throw new LineError('macro definitions do not nest; is an ENDM missing above?');
    if (statement.keyword !== 'ENDM') {
      macro?.body.push({ text, statement, place });
      return;
    }
    if (statement.label) {
      macro?.body.push({ text: `${statement.label}:`, statement: parseStatement(`${statement.label}:`), place });
      this.differs(place, 'CYASM overlooks an ENDM that has a label; put the label on a line above');
    }
    this.definition = undefined;
    this.mend(line, statement);
  }

  private branch(line: Line, statement: Statement): void {
    const { keyword, label } = statement;
    if (this.conditions.active) this.layout.label(line, statement);
    else if (label)
      this.differs(line.place, `CYASM overlooks an ${keyword} that has a label, among lines that it skips`);
    if (keyword === 'ELSE' || keyword === 'ENDIF') {
      this.mend(line, statement);
      if (keyword === 'ELSE') return this.conditions.otherwise(line.place);
      const opened = this.conditions.close(line.place);
      if (opened && (opened.order ?? 0) > this.lastEffect) this.layout.switches.excuse(opened);
      return;
    }
    const test = (): boolean | undefined => {
      this.checkLength(statement, line);
      const mended = this.mend(line, statement);
      if (keyword === 'IF') return this.foresight.decide(this.layout.formula(line, soleOperand(mended)));
      return this.layout.switches.test(soleWord(mended), line.place) === (keyword === 'IFDEF');
    };
    this.conditions.open(line.place, () => this.problems.attempt(line.place, test));
  }

  private obey(line: Line, statement: Statement): void {
    const { name, keyword, label } = statement;
    this.checkLength(statement, line);
    if (keyword === 'EQU' && label && label === this.guard && this.symbols.settle(label)) {
      const cause = `${quote(label)} keeps its earlier value, but CYASM would refuse this default`;
      this.problems.warn(line.place, `${cause}; write DEFINE ${label} beside your EQU`);
    }
    if (isMnemonic(keyword) || LAYOUT_DIRECTIVES.has(keyword)) {
      return this.layout.place(line, this.mend(line, statement));
    }
    const macro = this.macros.get(name);
    const spaced = macro ? undefined : this.space(line, statement);
    if (spaced) return this.obey(line, spaced);

    this.layout.label(line, statement);
    if (macro) this.expand(macro, line, statement);
    else if (keyword === 'DEFINE') this.layout.switches.add(soleWord(this.mend(line, statement)), line.place);
    else if (keyword === 'INCLUDE') this.include(line, soleString(this.mend(line, statement)));
    else if (keyword === 'MACRO') this.beginMacro(line, statement);
    else if (keyword === 'ERROR') throw new LineError(unquote(soleString(statement)));
    else if (keyword === 'ENDM') throw new LineError('ENDM has no MACRO');
    else if (name) throw new LineError(this.explainUnknown(statement));
  }

  /** Parts a mnemonic from an operand that has run into it: `ASLA`, or `JMP.local`. */
  private space({ text, place }: Line, { keyword, label, tokens }: Statement): Statement | undefined {
    const head = mnemonicBeforeA(keyword) ?? keyword.split('.')[0];
    if (!isMnemonic(head) && !LAYOUT_DIRECTIVES.has(head)) return undefined;
    if (keyword.includes('.')) this.differs(place, `CYASM needs a space after ${head}`);
    const column = tokens[label ? 2 : 0].column + head.length;
    return parseStatement(`${text.slice(0, column)} ${text.slice(column)}`);
  }

  private explainUnknown({ name, keyword, label, operands }: Statement): string {
    const cause = `${quote(name)} is not an instruction, a directive or a macro defined above`;
    const similar = [...this.macros.keys()].find((macro) => macro.toUpperCase() === keyword);
    if (similar) return `${cause}; case matters, so did you mean ${quote(similar)}?`;
    const next = operands.at(0)?.at(0)?.text.toUpperCase();
    const likeLabel = !label && isWord(name) && (!next || isMnemonic(next) || DIRECTIVES.has(next));
    return likeLabel ? `${cause}; a label needs a colon` : cause;
  }

  private beginMacro({ place }: Line, statement: Statement): void {
    if (this.openMacros.length > 0) throw new LineError('a macro cannot define another');
    this.definition = { place };
    const macro = Macro.declare(statement, place);
    const keyword = macro.name.toUpperCase();
    if (isMnemonic(keyword) || DIRECTIVES.has(keyword)) {
      throw new LineError(`${keyword} is part of the language; give the macro another name`);
    }
    const earlier = this.macros.get(macro.name)?.place;
    if (earlier)
      throw new LineError(`macro ${quote(macro.name)} is already defined, at ${earlier.file}:${earlier.line}`);
    this.macros.set(macro.name, macro);
    this.definition.macro = macro;
  }

  private expand(macro: Macro, call: Line, statement: Statement): void {
    const name = quote(macro.name);
    if (this.openMacros.length >= MAX_DEPTH) {
      this.problems.abort(call.place, `macro ${name} never ends: its calls nest over ${MAX_DEPTH} deep`);
    }
    const substitute = macro.bind(statement, ++this.macroCalls);
    const { file, line } = call.place;
    const serial = ++macro.calls;
    this.differ(call, misreadArguments(statement));
    call.role = 'call';
    this.openMacros.push(macro.name);
    for (const bodyLine of macro.body) {
      const within = `macro ${name} at ${bodyLine.place.file}:${bodyLine.place.line}`;
      const text = substitute(bodyLine);
      this.left.characters -= Math.max(text.length, bodyLine.text.length);
      const clashes = this.clashes(macro, bodyLine.statement, serial);
      this.readLine(text, { file, line, within }, [...misreadBody(bodyLine.statement, macro.parameters), ...clashes]);
    }
    this.openMacros.pop();
    this.layout.addLine('', call.place).role = 'return';
  }

  private clashes(macro: Macro, { label }: Statement, serial: number): string[] {
    if (!label || !this.conditions.active || macro.parameters.includes(label)) return [];
    const key = `${label.startsWith('.') ? this.symbols.stretch : ''} ${label}#${serial}`;
    const other = this.macroLabels.get(key);
    this.macroLabels.set(key, macro);
    return other ? [`CYASM takes ${quote(label)} for that of macro ${quote(other.name)}; rename one of them`] : [];
  }

  private include(line: Line, quoted: string): void {
    unquote(quoted);
    // Taken as written: here a backslash is Windows's separator, not an escape.
    const name = quoted.slice(1, -1);
    const { path, text } = this.includes.open(name, line.place.file);
    const identity = this.identify(path);
    const loopStart = this.openFiles.findIndex((open) => open.identity === identity);
    if (loopStart >= 0) {
      const loop = [...this.openFiles.slice(loopStart).map(({ file }) => file), path];
      throw new LineError(`include loop: ${loop.join(' includes ')}`);
    }
    if (this.openFiles.length >= MAX_DEPTH) {
      this.problems.abort(line.place, `include loop: ${quote(name)} is nested over ${MAX_DEPTH} files deep`);
    }
    line.role = 'include';
    this.readFile(text, path);
  }
}
