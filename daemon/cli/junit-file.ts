/** The report that `m8hub check --junit` names. However a check ends, the report of an earlier one does not stand. */
import { rmSync } from 'node:fs';
import { extname } from 'node:path';
import { destinationOf, isReplaceable } from '../../common/destination.js';
import { filesOf, type Firmware } from '../../firmware/firmware.js';
import { UserError } from '../../common/errors.js';
import { imageFormatOf } from '../../firmware/images/formats.js';
import { isSourceName } from '../../firmware/images/recognise.js';
import { checkTargets, saveOutputs, type Target } from '../../common/save.js';
import { printable } from '../../common/text.js';
import { parsePath } from '../base/path.js';
import { named } from '../base/words.js';
import { isOwnJunit, junitOf, junitOfError } from '../workbench/check/report/junit.js';
import type { Report } from '../workbench/check/report/report.js';

export class JunitFile {
  readonly target: Target;

  /** Throws if the report cannot go there. */
  constructor(
    name: string,
    private readonly firmware: string,
    private inputs: readonly string[],
  ) {
    const path = named('--junit', parsePath, name);
    // Under any other name, a file that is there is more likely a slip than another tool's report.
    this.target = { path, flag: '--junit', isOwn: isOwnJunit, setsAside: extname(path).toLowerCase() === '.xml' };
    if (!inputs.includes(path) && (isSourceName(path) || imageFormatOf(path))) {
      throw new UserError(printable(`${path}: --junit takes the report's name, as in --junit check.xml ${path}`));
    }
    checkTargets([this.target], inputs);
  }

  /** Stands in for an earlier report while the check runs, in case that is killed. */
  begin(firmware: Firmware): void {
    this.inputs = [...this.inputs, ...filesOf(firmware)];
    if (destinationOf(this.target.path).kind !== 'file') return;
    this.save(junitOfError(this.firmware, 'the check was stopped before its end'));
  }

  finish(report: Report): void {
    this.save(junitOf(report));
  }

  /** If not even this can be written, the earlier report is removed. The caller tells the user the first failure. */
  fail(cause: string): void {
    try {
      this.save(junitOfError(this.firmware, cause));
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      const { kind, path } = destinationOf(this.target.path);
      try {
        if (kind === 'file' && isReplaceable(path, isOwnJunit)) rmSync(path);
      } catch {
        console.error(printable(`${this.target.path}: this is still the report of an earlier check`));
      }
    }
  }

  private save(contents: string): void {
    for (const note of saveOutputs([{ ...this.target, contents }], this.inputs)) console.error(note);
  }
}
