/** Labels and constants: their scopes, and their values, which may rest on names defined further down. */
import type { FirmwareSymbol } from '../firmware.js';
import { LineError, type Place, type Problems } from '../problems.js';
import { quote } from '../../common/text.js';
import { evaluate, numberOf, wordsOf, type Expression } from './expression.js';

/** An expression, and where it stands. */
export interface Formula {
  readonly expression: Expression;
  readonly place: Place;
  /** The global labels whose local labels it sees: one, or for a constant the one above and then its own name. */
  readonly scopes: readonly string[];
  /** How many global labels lie above it, a macro's included. */
  readonly stretch: number;
  /** `layout` is for a value that is needed before the rest of the source is read. */
  use: 'operand' | 'constant' | 'layout';
}

export interface Entry {
  readonly name: string;
  readonly local: boolean;
  readonly stretch: number;
  readonly kind: FirmwareSymbol['kind'];
  readonly place: Place;
  definition?: Formula;
  /** The definition, until it has been worked out. */
  formula?: Formula;
  /** The name from further down that was last found to hold it up. */
  waitsFor?: Missing;
  /** Stays undefined if the definition is at fault, which is reported once, there. */
  value?: number;
  uses: number;
  space?: FirmwareSymbol['space'];
}

interface Missing {
  readonly word: string;
  readonly formula: Formula;
}

type ListedSymbol = FirmwareSymbol & { readonly name: string; readonly uses: number };

/** A label in a macro is unique by its `#n`, so it neither belongs to a scope nor opens one. */
const isFromMacro = (name: string): boolean => /#\d+$/.test(name);
const isLocal = (name: string): boolean => name.startsWith('.') && !isFromMacro(name);
/** With a space, since `main.loop` may be a global label too. */
const keyOf = (name: string, scope: string): string => (isLocal(name) ? `${scope} ${name}` : name);

const alreadyDefined = (name: string, { file, line }: Place): string =>
  `${quote(name)} is already defined, at ${file}:${line}`;

export class Symbols {
  /** Every expression of the source. */
  readonly formulas: Formula[] = [];
  stretch = 0;
  private readonly entries = new Map<string, Entry>();
  /** The constants that keep their value when an EQU would give them another. */
  private readonly settled = new Set<string>();
  /** Each EQU of a constant that an earlier one defined. */
  private readonly repeats: { first: Entry; formula: Formula }[] = [];
  private scope = '';
  /** Whether the whole source has been read, so that a name not yet seen never will be. */
  private complete = false;

  constructor(private readonly problems: Problems) {}

  defineLabel(name: string, place: Place, address: number): Entry {
    return Object.assign(this.define(name, place, 'label'), { value: address });
  }

  /** The name is defined even if `parse` fails, so that its uses do not fail as well. */
  defineConstant(name: string, place: Place, parse: () => Expression): Entry {
    const { scope } = this;
    const first = this.entries.get(keyOf(name, scope));
    const entry = first?.kind === 'constant' ? first : this.define(name, place, 'constant');
    if (entry === first) this.enter(name);
    if (this.settled.has(name)) return entry;
    const formula = this.formula(parse(), place, 'constant', [scope, this.scope]);
    if (entry === first) this.repeats.push({ first, formula });
    else entry.formula = entry.definition = formula;
    return entry;
  }

  /** Has every later EQU of this constant passed over. Returns false if there is no such constant. */
  settle(name: string): boolean {
    if (this.entries.get(name)?.kind !== 'constant') return false;
    this.settled.add(name);
    return true;
  }

  formula(expression: Expression, place: Place, use: Formula['use'], scopes = [this.scope]): Formula {
    const formula = { expression, place, scopes, stretch: this.stretch, use };
    this.formulas.push(formula);
    return formula;
  }

  /** Undefined if the value rests on a constant whose own fault has been reported. */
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

  /** Works out the constants that a formula needs. Gives a name that it rests on and that is not defined so far. */
  prepare(formula: Formula): Missing | undefined {
    let missing = this.missingFrom(formula);
    for (const entry of this.namedIn(formula)) missing ??= this.resolve(entry);
    return missing;
  }

  /** Works out every constant, used or not, now that all names are known. */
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

  /** An operand is an address. In `[buffer + OFFSET]`, the first constant is taken to name the place. */
  noteAddress(formula: Formula, space: FirmwareSymbol['space']): void {
    const entry = this.namedIn(formula).find(({ kind }) => kind === 'constant');
    if (entry) entry.space ??= space;
  }

  /** In the order of their definitions. */
  all(): Entry[] {
    return [...this.entries.values()];
  }

  list(): ListedSymbol[] {
    return this.all().map(({ name, kind, place: { file, line }, value = 0, uses, space }) => {
      return { name, kind, file, line, value, uses, ...(space && { space }) };
    });
  }

  namedIn(formula: Formula): Entry[] {
    return wordsOf(formula.expression).flatMap((word) => this.find(word, formula) ?? []);
  }

  missingFrom(formula: Formula): Missing | undefined {
    const word = wordsOf(formula.expression).find((name) => !this.find(name, formula) && numberOf(name) === undefined);
    return word === undefined ? undefined : { word, formula };
  }

  private define(name: string, place: Place, kind: Entry['kind']): Entry {
    this.enter(name);
    const { scope, stretch } = this;
    const local = name.startsWith('.');
    const entry: Entry = { name: keyOf(name, scope).replace(' ', ''), local, stretch, kind, place, uses: 0 };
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

  private enter(name: string): void {
    if (name.startsWith('.')) return;
    this.stretch++;
    if (!isFromMacro(name)) this.scope = name;
  }

  private find(word: string, { scopes }: Formula): Entry | undefined {
    return this.entries.get(keyOf(word, scopes[0])) ?? this.entries.get(keyOf(word, scopes[scopes.length - 1]));
  }

  /** Depth first on a stack of its own, since a chain of constants may be as long as the source. */
  private resolve(root: Entry): Missing | undefined {
    if (!root.formula) return undefined;
    const visit = (entry: Entry, formula: Formula) => ({ entry, formula, needs: this.namedIn(formula) }) as const;
    const path = [visit(root, root.formula)];
    const entered = new Set([root]);
    for (let top; (top = path.at(-1));) {
      const { entry, formula, needs } = top;
      const { waitsFor } = entry;
      const stillWaits = waitsFor && !this.find(waitsFor.word, waitsFor.formula);
      const missing = this.complete ? undefined : stillWaits ? waitsFor : this.missingFrom(formula);
      if (missing) {
        for (const waiting of path) waiting.entry.waitsFor = missing;
        return missing;
      }
      const need = needs.pop();
      if (!need) {
        if (entry.formula) entry.value = this.problems.attempt(entry.place, () => this.evaluate(formula));
        entry.formula = undefined;
        path.pop();
      } else if (need.formula && entered.has(need)) {
        this.problems.error(need.place, `${quote(need.name)} is defined in terms of itself`);
        need.formula = undefined;
      } else if (need.formula) {
        entered.add(need);
        path.push(visit(need, need.formula));
      }
    }
    return undefined;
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
