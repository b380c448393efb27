/** The symbols that DEFINE and CPU set and IFDEF tests, with a warning for each test that CYASM answers differently. */
import type { Place, Warn } from '../problems.js';
import { quote } from '../../common/text.js';

interface Miss {
  readonly name: string;
  /** True if CYASM would already have had the symbol when it reached the test. */
  readonly knownToCyasm: boolean;
}

export class DefinedSymbols {
  private readonly names = new Set<string>();
  /** The symbols as CYASM keeps them: in lower case, and never removed, even between its two passes. */
  private readonly cyasmSymbols = new Map<string, { name: string; place: Place }>();
  /** The IFDEF and IFNDEF lines whose symbol was not defined. */
  private readonly misses = new Map<Place, Miss>();

  get size(): number {
    return this.names.size;
  }

  add(name: string, place: Place): void {
    this.names.add(name);
    if (!this.cyasmSymbols.has(name.toLowerCase())) this.cyasmSymbols.set(name.toLowerCase(), { name, place });
  }

  delete(name: string): void {
    this.names.delete(name);
  }

  test(name: string, place: Place): boolean {
    if (!this.names.has(name))
      this.misses.set(place, { name, knownToCyasm: this.cyasmSymbols.has(name.toLowerCase()) });
    return this.names.has(name);
  }

  /** Records that the block at `place` only defines names, so it does no harm if CYASM's second pass skips it. */
  markHarmless(place: Place): void {
    if (!this.misses.get(place)?.knownToCyasm) this.misses.delete(place);
  }

  /** Warns at the line of the definition, since that is in the user's source even when the test is in the library. */
  warnOfDifferences(warnCyasm: Warn): void {
    const warned = new Set<Place>();
    for (const [{ file, line }, { name, knownToCyasm }] of this.misses) {
      const found = this.cyasmSymbols.get(name.toLowerCase());
      if (!found || warned.has(found.place)) continue;
      warned.add(found.place);
      const earlier =
        found.name === name ? 'keeps it past a later CPU line' : `ignores the case of ${quote(found.name)}`;
      const reason = knownToCyasm ? earlier : 'sees a definition from further down';
      warnCyasm(found.place, `${quote(name)} is not defined at ${file}:${line}, but is for CYASM, which ${reason}`);
    }
  }
}
