/**
 * The names that m8hub resolves and CYASM does not. CYASM reads the source twice from the top, and works out an EQU
 * only on passing it with all its names in hand. It keeps local labels by the stretch between two global ones, and
 * there a macro's labels count as global.
 */
import type { Warn } from '../problems.js';
import { quote } from '../../common/text.js';
import type { Entry, Formula, Symbols } from './symbols.js';

const asWritten = (name: string): string => quote(name.replace(/#\d+$/, ''));

export function warnOfReach(symbols: Symbols, lineCount: number, differs: Warn): void {
  const told = new Set<Entry>();
  const tell = (entry: Entry, cause: string): void => {
    if (!told.has(entry)) differs(entry.place, cause);
    told.add(entry);
  };
  warnOfLocals(symbols, tell);
  warnOfLateConstants(symbols, lineCount, tell);
}

type Tell = (entry: Entry, cause: string) => void;
const at = ({ place }: Formula): string => `${place.file}:${place.line}`;

function warnOfLocals(symbols: Symbols, tell: Tell): void {
  let unclosed: Entry | undefined;
  for (const formula of symbols.formulas) {
    for (const entry of symbols.namedIn(formula).filter(({ local }) => local)) {
      if (entry.stretch !== formula.stretch) {
        const reason = "an EQU's own name or a macro's label comes between";
        tell(entry, `CYASM cannot see ${asWritten(entry.name)} from ${at(formula)}, since ${reason}; make it global`);
      } else if (entry.stretch === symbols.stretch) unclosed ??= entry;
    }
  }
  if (unclosed) {
    tell(unclosed, `CYASM finds ${asWritten(unclosed.name)} only if a global label follows; add one at the end`);
  }
  const first = symbols.all().find(({ local, stretch }) => local && stretch === 0);
  if (first) tell(first, `CYASM refuses the local label ${asWritten(first.name)} with no global label before it`);
}

function warnOfLateConstants(symbols: Symbols, lineCount: number, tell: Tell): void {
  /** When CYASM gets each value, in lines from the start of its first pass. */
  const moments = new Map<Entry, number>();
  /** For a constant that the first pass leaves open, the one whose EQU looks ahead. */
  const culprits = new Map<Entry, Entry>();
  const lacking = (formula: Formula, now: number): Entry[] =>
    symbols.namedIn(formula).filter((need) => (moments.get(need) ?? Infinity) > now);

  for (const start of [0, lineCount]) {
    for (const entry of symbols.all().filter((candidate) => !moments.has(candidate))) {
      const { order } = entry.place;
      // What the caller defines has no line.
      const need = order !== undefined && entry.definition && lacking(entry.definition, start + order).at(0);
      if (!need) moments.set(entry, start + (order ?? 0));
      else if (start === 0) culprits.set(entry, culprits.get(need) ?? entry);
    }
  }
  for (const formula of symbols.formulas.filter(({ use }) => use !== 'constant')) {
    const now = (formula.place.order ?? 0) + (formula.use === 'layout' ? 0 : lineCount);
    for (const need of lacking(formula, now)) {
      const culprit = culprits.get(need) ?? need;
      const cure = `define ${asWritten(culprit.name)} above that, and below the names that it uses`;
      tell(culprit, `CYASM has no value yet for ${asWritten(need.name)} at ${at(formula)}; ${cure}`);
    }
  }
}
