/** Collects the errors and warnings of one run over a text, so that the user gets them all at once. */
import { FirmwareError } from './firmware.js';
import { printable } from '../common/text.js';

export interface Place {
  readonly file: string;
  readonly line: number;
  /** Position in the run, where includes and macros make it differ from the order of `line`. */
  readonly order?: number;
  /** For a line that a macro made, the macro and where that line is written. `file` and `line` are then the call's. */
  readonly within?: string;
}

export type Warn = (place: Place, cause: string) => void;

interface Problem {
  readonly place: Place;
  readonly cause: string;
}

/** What is wrong with the line in hand. Whoever knows which line that is records it and goes on. */
export class LineError extends Error {}

/** Past this many the file is not firmware at all, and more would only bury the first. */
const MAX_ERRORS = 200;

function describe(problems: readonly Problem[], prefix: string): string[] {
  return problems
    .toSorted((a, b) => (a.place.order ?? 0) - (b.place.order ?? 0))
    .map(({ place: { file, line, within }, cause }) =>
      printable(`${file}:${line}: ${prefix}${cause}${within ? ` (in ${within})` : ''}`),
    );
}

export class Problems {
  readonly warnings: Problem[] = [];
  private readonly errors: Problem[] = [];

  warn(place: Place, cause: string): void {
    this.warnings.push({ place, cause });
  }

  error(place: Place, cause: string): void {
    this.errors.push({ place, cause });
    if (this.errors.length === MAX_ERRORS) {
      throw new FirmwareError(`${this.report()}\nstopped after ${MAX_ERRORS} errors`);
    }
  }

  /** Ends the run at an error after which nothing else could be trusted. */
  abort(place: Place, cause: string): never {
    this.errors.push({ place, cause });
    throw new FirmwareError(this.report());
  }

  /** Runs `work`, recording a LineError against `place`. */
  attempt<T>(place: Place, work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      if (!(error instanceof LineError)) throw error;
      this.error(place, error.message);
      return undefined;
    }
  }

  throwIfFailed(): void {
    if (this.errors.length > 0) throw new FirmwareError(this.report());
  }

  describeWarnings(): string[] {
    return describe(this.warnings, 'warning: ');
  }

  private report(): string {
    return describe(this.errors, '').join('\n');
  }
}
