/**
 * Warns of names that m8hub can resolve but CYASM cannot. CYASM makes two passes over the source, and evaluates an EQU
 * only if every name in it has a value when the pass reaches that line. It finds a local label only within its segment,
 * which is the lines between two global labels. A macro's labels count as global for that purpose.
 */
import { fileAndLine } from '../problems.js';
import { quote } from '../../common/text.js';
import type { Layout } from './layout.js';
import type { SymbolEntry, Formula, Symbols } from './symbols.js';

type WarnOnce = (entry: SymbolEntry, cause: string) => void;

const asWritten = (name: string): string => quote(name.replace(/#\d+$/, ''));

export function warnOfUnresolvedNames({ symbols, lines, warnCyasm }: Layout): void {
  const warned = new Set<SymbolEntry>();
  const warnOnce: WarnOnce = (entry, cause) => {
    if (!warned.has(entry)) warnCyasm(entry.place, cause);
    warned.add(entry);
  };
  warnOfLocals(symbols, warnOnce);
  warnOfLateConstants(symbols, lines.length, warnOnce);
}

function warnOfLocals(symbols: Symbols, warnOnce: WarnOnce): void {
  let inLastSegment: SymbolEntry | undefined;
  for (const formula of symbols.formulas) {
    for (const entry of symbols.namedIn(formula).filter(({ local }) => local)) {
      if (entry.segment !== formula.segment) {
        const reason = "an EQU's own name or a macro's label comes between";
        warnOnce(
          entry,
          `CYASM cannot see ${asWritten(entry.name)} from ${fileAndLine(formula.place)}, since ${reason}; make it global`,
        );
      } else if (entry.segment === symbols.segment) inLastSegment ??= entry;
    }
  }
  if (inLastSegment) {
    warnOnce(
      inLastSegment,
      `CYASM finds ${asWritten(inLastSegment.name)} only if a global label follows; add one at the end`,
    );
  }
  const first = symbols.all().find(({ local, segment }) => local && segment === 0);
  if (first) warnOnce(first, `CYASM refuses the local label ${asWritten(first.name)} with no global label before it`);
}

function warnOfLateConstants(symbols: Symbols, lineCount: number, warnOnce: WarnOnce): void {
  /** When CYASM learns each symbol's value, counted in lines from the start of its first pass. */
  const knownAt = new Map<SymbolEntry, number>();
  /** Maps each constant that the first pass cannot evaluate to the constant whose forward reference is the cause. */
  const culprits = new Map<SymbolEntry, SymbolEntry>();
  const unknownIn = (formula: Formula, now: number): SymbolEntry[] =>
    symbols.namedIn(formula).filter((need) => (knownAt.get(need) ?? Infinity) > now);

  for (const start of [0, lineCount]) {
    for (const entry of symbols.all().filter((candidate) => !knownAt.has(candidate))) {
      const { order } = entry.place;
      // A constant from a `-d` option has no line, and is known from the start.
      const need = order !== undefined && entry.definition && unknownIn(entry.definition, start + order).at(0);
      if (!need) knownAt.set(entry, start + (order ?? 0));
      else if (start === 0) culprits.set(entry, culprits.get(need) ?? entry);
    }
  }
  for (const formula of symbols.formulas.filter(({ use }) => use !== 'constant')) {
    const now = (formula.place.order ?? 0) + (formula.use === 'layout' ? 0 : lineCount);
    for (const need of unknownIn(formula, now)) {
      const culprit = culprits.get(need) ?? need;
      const cure = `define ${asWritten(culprit.name)} above that, and below the names that it uses`;
      warnOnce(culprit, `CYASM has no value yet for ${asWritten(need.name)} at ${fileAndLine(formula.place)}; ${cure}`);
    }
  }
}
