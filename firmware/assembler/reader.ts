/** Reads the source line by line, expands INCLUDE, macros and IF, and passes each resulting line to the layout. */
import { resolve } from 'node:path';
import { fileAndLine, LineError, type Place, type Problems, type Warn } from '../problems.js';
import { quote, splitLines } from '../../common/text.js';
import { Conditions } from './conditions.js';
import type { ForwardConditions } from './forward-conditions.js';
import type { Includes } from './includes.js';
import { isMnemonic, mnemonicBeforeA } from './instructions.js';
import { LAYOUT_DIRECTIVES, type Layout, type Line } from './layout.js';
import { Macro } from './macro.js';
import { recover } from './recovery.js';
import { warningsForArguments, warningsForBody, warningsForOperands, warningsForText } from './syntax-warnings.js';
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

// These limits stop runaway recursion quickly. No source that fits the 8 KB PROM comes near them.
const MAX_DEPTH = 100;
const LIMITS = { lines: 100_000, tokens: 500_000, characters: 5_000_000 };

export class Reader {
  /** Every file that was read, the main one first. */
  readonly sources = new Map<string, string>();
  private readonly macros = new Map<string, Macro>();
  private readonly conditions: Conditions;
  /** The files being read and the macros being expanded, outermost first. */
  private readonly openFiles: { file: string; identity: string }[] = [];
  private readonly openMacros: string[] = [];
  /** Set between MACRO and ENDM. `macro` is undefined if the MACRO line had an error. */
  private definition?: { macro?: Macro; place: Place };
  private macroCalls = 0;
  /** The labels that macro calls have defined, keyed as CYASM names them: it counts each macro's calls separately. */
  private readonly macroLabels = new Map<string, Macro>();
  /** The index of the last line that matters in CYASM's second pass, whether or not an IF skips it here. */
  private lastSecondPassLine = -1;
  /** The symbol that the previous line tested, if that line was an IFNDEF. */
  private guard?: string;
  private readonly remaining = { ...LIMITS };

  constructor(
    private readonly layout: Layout,
    private readonly symbols: Symbols,
    private readonly includes: Includes,
    private readonly forwardConditions: ForwardConditions,
    private readonly problems: Problems,
    private readonly warnCyasm: Warn,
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
    this.remaining.characters -= source.length;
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

  /**
   * The key for detecting include loops. It has the number of defined symbols, since a file may include itself again
   * after a DEFINE: that is how an include guard works.
   */
  private identify(file: string): string {
    return `${this.layout.definedSymbols.size} ${resolve(file)}`;
  }

  private readLine(text: string, origin: Place, warnings: readonly string[] = []): Line {
    const line = this.layout.addLine(text, origin);
    const statement = parseStatement(text);
    this.countAgainstLimits(line, statement);
    const { keyword } = statement;
    const { active } = this.conditions;
    this.warnCyasmOf(line, [...warningsForText(text), ...(active ? warnings : [])]);
    this.problems.attempt(line.place, () => {
      if (this.definition) this.addToMacro(this.definition.macro, line, statement);
      else if (CONDITIONALS.has(keyword)) this.readConditional(line, statement);
      else if (active) this.assembleStatement(line, statement);
    });
    const onlyDefinesNames = CONDITIONALS.has(keyword) || (active && ['EQU', 'DEFINE', 'INCLUDE'].includes(keyword));
    const hasForwardReference = line.constant?.definition && this.symbols.missingFrom(line.constant.definition);
    if ((keyword && !onlyDefinesNames) || hasForwardReference) this.lastSecondPassLine = this.layout.lines.length - 1;
    this.guard = keyword === 'IFNDEF' ? statement.tokens.at(-1)?.text : undefined;
    return line;
  }

  private warnCyasmOf({ place }: Line, causes: readonly string[]): void {
    for (const cause of causes) this.warnCyasm(place, cause);
  }

  private recover(line: Line, statement: Statement): Statement {
    this.warnCyasmOf(line, warningsForOperands(statement));
    return recover(statement, (cause) => this.problems.warn(line.place, cause));
  }

  private countAgainstLimits({ place }: Line, { tokens }: Statement): void {
    this.remaining.lines--;
    this.remaining.tokens -= tokens.length;
    const exceeded = (['lines', 'tokens', 'characters'] as const).find((unit) => this.remaining[unit] < 0);
    if (!exceeded) return;
    const [macro] = this.openMacros;
    const culprit = macro ? `macro ${quote(macro)} takes the source` : 'the source, with all it includes, runs';
    this.problems.abort(place, `${culprit} past ${LIMITS[exceeded]} ${exceeded}, too much for an 8 KB PROM`);
  }

  private checkLength({ tooLong }: Statement, { place }: Line): void {
    if (!tooLong) return;
    const cause = `the line has over ${MAX_STATEMENT_CHARACTERS} characters before its comment`;
    // In a recursive macro every later line would be longer still, so stop at once.
    if (this.openMacros.length > 0) this.problems.abort(place, cause);
    throw new LineError(`${cause}; split it`);
  }

  private addToMacro(macro: Macro | undefined, line: Line, statement: Statement): void {
    const { text, place } = line;
    if (statement.keyword === 'MACRO') throw new LineError('macro definitions do not nest; is an ENDM missing above?');
    if (statement.keyword !== 'ENDM') {
      macro?.body.push({ text, statement, place });
      return;
    }
    if (statement.label) {
      macro?.body.push({ text: `${statement.label}:`, statement: parseStatement(`${statement.label}:`), place });
      this.warnCyasm(place, 'CYASM overlooks an ENDM that has a label; put the label on a line above');
    }
    this.definition = undefined;
    this.recover(line, statement);
  }

  private readConditional(line: Line, statement: Statement): void {
    const { keyword, label } = statement;
    if (this.conditions.active) this.layout.label(line, statement);
    else if (label)
      this.warnCyasm(line.place, `CYASM overlooks an ${keyword} that has a label, among lines that it skips`);
    if (keyword === 'ELSE' || keyword === 'ENDIF') {
      this.recover(line, statement);
      if (keyword === 'ELSE') return this.conditions.enterElse(line.place);
      const opened = this.conditions.close(line.place);
      if (opened && (opened.order ?? 0) > this.lastSecondPassLine) this.layout.definedSymbols.markHarmless(opened);
      return;
    }
    const test = (): boolean | undefined => {
      this.checkLength(statement, line);
      const recovered = this.recover(line, statement);
      if (keyword === 'IF') return this.forwardConditions.decide(this.layout.formula(line, soleOperand(recovered)));
      return this.layout.definedSymbols.test(soleWord(recovered), line.place) === (keyword === 'IFDEF');
    };
    this.conditions.open(line.place, () => this.problems.attempt(line.place, test));
  }

  private assembleStatement(line: Line, statement: Statement): void {
    const { name, keyword, label } = statement;
    this.checkLength(statement, line);
    if (keyword === 'EQU' && label && label === this.guard && this.symbols.lock(label)) {
      const cause = `${quote(label)} keeps its earlier value, but CYASM would refuse this default`;
      this.problems.warn(line.place, `${cause}; write DEFINE ${label} beside your EQU`);
    }
    if (isMnemonic(keyword) || LAYOUT_DIRECTIVES.has(keyword)) {
      return this.layout.place(line, this.recover(line, statement));
    }
    const macro = this.macros.get(name);
    const spaced = macro ? undefined : this.splitMnemonic(line, statement);
    if (spaced) return this.assembleStatement(line, spaced);

    this.layout.label(line, statement);
    if (macro) this.expand(macro, line, statement);
    else if (keyword === 'DEFINE') this.layout.definedSymbols.add(soleWord(this.recover(line, statement)), line.place);
    else if (keyword === 'INCLUDE') this.include(line, soleString(this.recover(line, statement)));
    else if (keyword === 'MACRO') this.beginMacro(line, statement);
    else if (keyword === 'ERROR') throw new LineError(unquote(soleString(statement)));
    else if (keyword === 'ENDM') throw new LineError('ENDM has no MACRO');
    else if (name) throw new LineError(this.explainUnknown(statement));
  }

  /** Inserts the missing space between a mnemonic and its operand, as in `ASLA` or `JMP.local`. */
  private splitMnemonic({ text, place }: Line, { keyword, label, tokens }: Statement): Statement | undefined {
    const head = mnemonicBeforeA(keyword) ?? keyword.split('.')[0];
    if (!isMnemonic(head) && !LAYOUT_DIRECTIVES.has(head)) return undefined;
    if (keyword.includes('.')) this.warnCyasm(place, `CYASM needs a space after ${head}`);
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
    if (earlier) throw new LineError(`macro ${quote(macro.name)} is already defined, at ${fileAndLine(earlier)}`);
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
    this.warnCyasmOf(call, warningsForArguments(statement));
    call.role = 'call';
    this.openMacros.push(macro.name);
    for (const bodyLine of macro.body) {
      const within = `macro ${name} at ${fileAndLine(bodyLine.place)}`;
      const text = substitute(bodyLine);
      this.remaining.characters -= Math.max(text.length, bodyLine.text.length);
      const clashes = this.labelClashes(macro, bodyLine.statement, serial);
      this.readLine(text, { file, line, within }, [
        ...warningsForBody(bodyLine.statement, macro.parameters),
        ...clashes,
      ]);
    }
    this.openMacros.pop();
    this.layout.addLine('', call.place).role = 'return';
  }

  private labelClashes(macro: Macro, { label }: Statement, serial: number): string[] {
    if (!label || !this.conditions.active || macro.parameters.includes(label)) return [];
    const key = `${label.startsWith('.') ? this.symbols.segment : ''} ${label}#${serial}`;
    const other = this.macroLabels.get(key);
    this.macroLabels.set(key, macro);
    return other ? [`CYASM takes ${quote(label)} for that of macro ${quote(other.name)}; rename one of them`] : [];
  }

  private include(line: Line, quoted: string): void {
    unquote(quoted); // Throws if the closing quote is missing.
    // The name is used as written, since a backslash in it is a Windows path separator and not an escape.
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
