/**
 * Handles forward conditions: IFs that test a name which is defined further down. The first pass over the source treats
 * such a condition as false, as CYASM does. A second pass then evaluates it with the symbols of the first.
 */
import type { Problems, Warn } from '../problems.js';
import type { Formula, Symbols } from './symbols.js';

export class ForwardConditions {
  private readonly conditions: { formula: Formula; taken: boolean | undefined }[] = [];

  constructor(
    private readonly symbols: Symbols,
    private readonly firstPass?: Symbols,
  ) {}

  get found(): boolean {
    return this.conditions.length > 0;
  }

  /** Returns whether the IF is taken, or undefined if it depends on a constant whose definition has an error. */
  decide(formula: Formula): boolean | undefined {
    const truthIn = (symbols: Symbols): boolean | undefined => {
      const value = symbols.evaluate(formula);
      return value === undefined ? undefined : value !== 0;
    };
    if (!this.symbols.prepare(formula)) {
      const taken = truthIn(this.symbols);
      // CYASM treats a condition that it cannot evaluate yet as false, so only a true one can need a warning.
      if (taken) formula.use = 'layout';
      return taken;
    }
    const taken = this.firstPass ? truthIn(this.firstPass) : false;
    this.conditions.push({ formula, taken });
    return taken;
  }

  /**
   * Checks each forward condition against the final symbol values. `moved` is true if the two passes gave different
   * addresses or values.
   */
  verify(moved: boolean, problems: Problems, warnCyasm: Warn): void {
    for (const { formula, taken } of this.conditions) {
      const value = problems.attempt(formula.place, () => this.symbols.evaluate(formula));
      if (value !== undefined && (value !== 0) !== taken) {
        problems.error(formula.place, 'this IF tests a name from further down, whose value depends on an IF in turn');
      } else if (taken && moved) {
        const cause = 'CYASM places its labels as if this IF were false, since it tests a name from further down';
        warnCyasm(formula.place, `${cause}; define that above`);
      }
    }
  }
}
