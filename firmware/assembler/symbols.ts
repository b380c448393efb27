/** The symbol table: labels and constants, their scopes, and their values, which may depend on names defined later. */
import type { FirmwareSymbol } from '../firmware.js';
import { fileAndLine, LineError, type Place, type Problems } from '../problems.js';
import { quote } from '../../common/text.js';
import { evaluate, numberOf, wordsOf, type Expression } from './expression.js';

/** An expression with the context that is needed to evaluate it later. */
export interface Formula {
  readonly expression: Expression;
  readonly place: Place;
  /** The global names whose local labels are visible here. An EQU has two: the name above it, and its own. */
  readonly scopes: readonly string[];
  /** The number of global names above it, including those from macros. CYASM scopes local labels by this number. */
  readonly segment: number;
  /** `layout` marks a value that CYASM needs in its first pass, such as that of an ORG. */
  use: 'operand' | 'constant' | 'layout';
}

export interface SymbolEntry {
  readonly name: string;
  readonly local: boolean;
  readonly segment: number;
  readonly kind: FirmwareSymbol['kind'];
  readonly place: Place;
  definition?: Formula;
  /** The same as `definition` until it has been evaluated, and then undefined. */
  pending?: Formula;
  /** The undefined name that blocked the last attempt to evaluate it. */
  waitsFor?: Missing;
  /** Stays undefined if the definition has an error, which is reported only at the definition. */
  value?: number;
  uses: number;
  space?: FirmwareSymbol['space'];
}

interface Missing {
  readonly word: string;
  readonly formula: Formula;
}

/** A label from a macro has a unique `#n` suffix, so it neither belongs to a scope nor opens one. */
const isFromMacro = (name: string): boolean => /#\d+$/.test(name);
const isLocal = (name: string): boolean => name.startsWith('.') && !isFromMacro(name);
/** A local label's key has a space in it, to keep it apart from a global label that is spelt `main.loop`. */
const keyOf = (name: string, scope: string): string => (isLocal(name) ? `${scope} ${name}` : name);

const alreadyDefined = (name: string, place: Place): string =>
  `${quote(name)} is already defined, at ${fileAndLine(place)}`;

export class Symbols {
  /** Every expression of the source. */
  readonly formulas: Formula[] = [];
  segment = 0;
  private readonly entries = new Map<string, SymbolEntry>();
  /** The constants for which later EQUs are ignored. */
  private readonly locked = new Set<string>();
  /** The EQUs that redefine a constant, which is allowed only with the same value. */
  private readonly repeats: { first: SymbolEntry; formula: Formula }[] = [];
  private scope = '';
  /** True once the whole source has been read, so that no more names can be defined. */
  private complete = false;

  constructor(private readonly problems: Problems) {}

  defineLabel(name: string, place: Place, address: number): SymbolEntry {
    return Object.assign(this.define(name, place, 'label'), { value: address });
  }

  /** The name is defined even if `parse` fails, so that its uses do not fail as well. */
  defineConstant(name: string, place: Place, parse: () => Expression): SymbolEntry {
    const { scope } = this;
    const first = this.entries.get(keyOf(name, scope));
    const entry = first?.kind === 'constant' ? first : this.define(name, place, 'constant');
    if (entry === first) this.enterScope(name);
    if (this.locked.has(name)) return entry;
    const formula = this.formula(parse(), place, 'constant', [scope, this.scope]);
    if (entry === first) {
      this.repeats.push({ first, formula });
    } else {
      entry.definition = formula;
      entry.pending = formula;
    }
    return entry;
  }

  /** Makes later EQUs of this constant have no effect. Returns false if there is no such constant. */
  lock(name: string): boolean {
    if (this.entries.get(name)?.kind !== 'constant') return false;
    this.locked.add(name);
    return true;
  }

  formula(expression: Expression, place: Place, use: Formula['use'], scopes = [this.scope]): Formula {
    const formula = { expression, place, scopes, segment: this.segment, use };
    this.formulas.push(formula);
    return formula;
  }

  /** Returns undefined if the value depends on a constant whose error has already been reported. */
  evaluate(formula: Formula): number | undefined {
    return evaluate(formula.expression, (word) => {
      const entry = this.find(word, formula);
      if (entry) {
        entry.uses++;
        return entry.value;
      }
      const value = numberOf(word);
      if (value === undefined) throw new LineError(this.explainUndefined({ word, formula }));
      if (value > 0xffffffff) throw new LineError(`${quote(word)} does not fit in 32 bits`);
      return value | 0;
    });
  }

  /** Evaluates the constants that a formula depends on. Returns a name that it needs and is not defined yet. */
  prepare(formula: Formula): Missing | undefined {
    let missing = this.missingFrom(formula);
    for (const entry of this.namedIn(formula)) missing ??= this.resolve(entry);
    return missing;
  }

  /** Evaluates every constant, used or not, now that all names are known. */
  finish(): void {
    this.complete = true;
    for (const entry of this.entries.values()) this.resolve(entry);
    for (const { first, formula } of this.repeats) {
      const value = this.problems.attempt(formula.place, () => this.evaluate(formula));
      const cause = alreadyDefined(first.name, first.place);
      if (value === first.value) this.problems.warn(formula.place, `${cause}, with this value; CYASM too lets it pass`);
      else this.problems.error(formula.place, cause);
    }
  }

  /** Records that an operand is a RAM or I/O address. In `[buffer + OFFSET]`, only the first constant is marked. */
  noteAddress(formula: Formula, space: FirmwareSymbol['space']): void {
    const entry = this.namedIn(formula).find(({ kind }) => kind === 'constant');
    if (entry) entry.space ??= space;
  }

  /** Every symbol, in the order of definition. */
  all(): SymbolEntry[] {
    return [...this.entries.values()];
  }

  namedIn(formula: Formula): SymbolEntry[] {
    return wordsOf(formula.expression).flatMap((word) => this.find(word, formula) ?? []);
  }

  missingFrom(formula: Formula): Missing | undefined {
    const word = wordsOf(formula.expression).find((name) => !this.find(name, formula) && numberOf(name) === undefined);
    return word === undefined ? undefined : { word, formula };
  }

  private define(name: string, place: Place, kind: SymbolEntry['kind']): SymbolEntry {
    this.enterScope(name);
    const { scope, segment } = this;
    const local = name.startsWith('.');
    const entry: SymbolEntry = { name: keyOf(name, scope).replace(' ', ''), local, segment, kind, place, uses: 0 };
    const earlier = this.entries.get(keyOf(name, scope));
    if (earlier) this.problems.error(place, alreadyDefined(name, earlier.place));
    else this.entries.set(keyOf(name, scope), entry);

    if (isLocal(name) && !scope) {
      this.problems.error(place, `the local label ${quote(name)} needs a global label before it`);
    }
    if (numberOf(name) !== undefined) {
      this.problems.warn(place, `${quote(name)} also reads as a number; from now on it means this ${kind}`);
    }
    return entry;
  }

  private enterScope(name: string): void {
    if (name.startsWith('.')) return;
    this.segment++;
    if (!isFromMacro(name)) this.scope = name;
  }

  private find(word: string, { scopes }: Formula): SymbolEntry | undefined {
    return this.entries.get(keyOf(word, scopes[0])) ?? this.entries.get(keyOf(word, scopes[scopes.length - 1]));
  }

  /**
   * Evaluates a constant after those that it depends on. It uses an explicit stack, since a chain of constants may be
   * long enough to overflow the call stack.
   */
  private resolve(root: SymbolEntry): Missing | undefined {
    if (!root.pending) return undefined;
    const visit = (entry: SymbolEntry, formula: Formula) => ({ entry, formula, needs: this.namedIn(formula) }) as const;
    const path = [visit(root, root.pending)];
    const entered = new Set([root]);
    while (path.length > 0) {
      const { entry, formula, needs } = path[path.length - 1];
      const missing = this.complete ? undefined : this.blockerOf(entry, formula);
      if (missing) {
        for (const waiting of path) waiting.entry.waitsFor = missing;
        return missing;
      }
      const need = needs.pop();
      if (!need) {
        if (entry.pending) entry.value = this.problems.attempt(entry.place, () => this.evaluate(formula));
        entry.pending = undefined;
        path.pop();
      } else if (need.pending && entered.has(need)) {
        this.problems.error(need.place, `${quote(need.name)} is defined in terms of itself`);
        need.pending = undefined;
      } else if (need.pending) {
        entered.add(need);
        path.push(visit(need, need.pending));
      }
    }
    return undefined;
  }

  private blockerOf({ waitsFor }: SymbolEntry, formula: Formula): Missing | undefined {
    return waitsFor && !this.find(waitsFor.word, waitsFor.formula) ? waitsFor : this.missingFrom(formula);
  }

  explainUndefined({ word, formula }: Missing): string {
    const [scope] = formula.scopes;
    if (word.startsWith('#')) return `a value needs no #; write ${word.slice(1)}`;
    if (/^0x[0-9a-f]+$/i.test(word)) return `CYASM has no 0x prefix; write ${word.slice(2)}h`;
    if (/^(a|x|dsp|psp)$/i.test(word)) return `the register ${word.toUpperCase()} cannot be used here`;
    const wanted = keyOf(word, scope).toLowerCase();
    const similar = [...this.entries].find(([key]) => key.toLowerCase() === wanted)?.[1].name;
    if (similar) return `${quote(word)} is not defined; case matters, so did you mean ${quote(similar)}?`;
    if (!this.complete) return `${quote(word)} is not defined yet; ORG can use only names from above`;
    return `${quote(word)} is not defined${isLocal(word) && scope ? ` under ${quote(scope)}` : ''}`;
  }
}
