/** Collects the errors and warnings from assembling a source or parsing an image, so that all are reported at once. */
import { FirmwareError } from './firmware.js';
import { printable } from '../common/text.js';

export interface Place {
  readonly file: string;
  readonly line: number;
  /** The line's index after includes and macros are expanded. Messages are sorted by it. */
  readonly order?: number;
  /** For a line from a macro, the macro's name and the place in its body. `file` and `line` then give the call. */
  readonly within?: string;
}

export const fileAndLine = ({ file, line }: Place): string => `${file}:${line}`;

export type Warn = (place: Place, cause: string) => void;

interface Problem {
  readonly place: Place;
  readonly cause: string;
}

/** An error in the current line. `Problems.attempt` catches it and adds the line's place. */
export class LineError extends Error {}

/** A file with this many errors is probably not firmware, and more messages would only hide the first. */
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

  /** Records an error from which there is no recovery, and throws all errors so far. */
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
