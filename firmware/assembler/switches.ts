/** The symbols that IFDEF and IFNDEF test, and where CYASM would answer otherwise. */
import type { Place, Warn } from '../problems.js';
import { quote } from '../../common/text.js';

interface Miss {
  readonly name: string;
  /** Set if CYASM had the symbol by then. */
  readonly before: boolean;
}

export class Switches {
  private readonly names = new Set<string>();
  /** As CYASM keeps them: in lower case, and for good, even from one pass to the next. */
  private readonly ever = new Map<string, { name: string; place: Place }>();
  /** The tests that found nothing. */
  private readonly misses = new Map<Place, Miss>();

  get size(): number {
    return this.names.size;
  }

  add(name: string, place: Place): void {
    this.names.add(name);
    if (!this.ever.has(name.toLowerCase())) this.ever.set(name.toLowerCase(), { name, place });
  }

  delete(name: string): void {
    this.names.delete(name);
  }

  test(name: string, place: Place): boolean {
    if (!this.names.has(name)) this.misses.set(place, { name, before: this.ever.has(name.toLowerCase()) });
    return this.names.has(name);
  }

  /** The block that opens at `place` only gives names, so CYASM loses nothing by skipping it in its second pass. */
  excuse(place: Place): void {
    if (!this.misses.get(place)?.before) this.misses.delete(place);
  }

  /** Warns at the definition, which is the user's own even when the test is the library's. */
  warnOfDifferences(differs: Warn): void {
    const told = new Set<Place>();
    for (const [{ file, line }, { name, before }] of this.misses) {
      const found = this.ever.get(name.toLowerCase());
      if (!found || told.has(found.place)) continue;
      told.add(found.place);
      const earlier =
        found.name === name ? 'keeps it past a later CPU line' : `ignores the case of ${quote(found.name)}`;
      const reason = before ? earlier : 'sees a definition from further down';
      differs(found.place, `${quote(name)} is not defined at ${file}:${line}, but is for CYASM, which ${reason}`);
    }
  }
}
