/** Writes the report of `m8hub check --junit`. However the check ends, an earlier run's report is not left in place. */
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

  /** Throws if the report cannot be written to `name`. */
  constructor(
    name: string,
    private readonly firmware: string,
    private inputs: readonly string[],
  ) {
    const path = named('--junit', parsePath, name);
    // Another tool's .xml file is set aside. Any other existing file is probably a mistyped name, and is refused.
    this.target = { path, flag: '--junit', isOwn: isOwnJunit, setsAside: extname(path).toLowerCase() === '.xml' };
    if (!inputs.includes(path) && (isSourceName(path) || imageFormatOf(path))) {
      throw new UserError(printable(`${path}: --junit takes the report's name, as in --junit check.xml ${path}`));
    }
    checkTargets([this.target], inputs);
  }

  /** Replaces an earlier report with an error report, which remains if the check is killed. */
  begin(firmware: Firmware): void {
    this.inputs = [...this.inputs, ...filesOf(firmware)];
    if (destinationOf(this.target.path).kind !== 'file') return;
    this.save(junitOfError(this.firmware, 'the check was stopped before its end'));
  }

  finish(report: Report): void {
    this.save(junitOf(report));
  }

  /** Writes an error report, or if that fails, removes the earlier report. The caller shows `cause` to the user. */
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
