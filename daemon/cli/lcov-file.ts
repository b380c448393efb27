/** Collects firmware coverage for `--lcov`, and writes the file. */
import { extname } from 'node:path';
import { filesOf, type Firmware } from '../../firmware/firmware.js';
import { imageFormatOf } from '../../firmware/images/formats.js';
import { isSourceName } from '../../firmware/images/recognise.js';
import { checkTargets, saveOutputs, type Target } from '../../common/save.js';
import { printable } from '../../common/text.js';
import { UserError } from '../../common/errors.js';
import { parsePath } from '../base/path.js';
import { named } from '../base/words.js';
import { Coverage, LCOV_HEADING } from '../machine/probes/coverage.js';

const USUAL_ENDINGS = ['.info', '.lcov'];

export class LcovFile {
  readonly coverage: Coverage;
  readonly target: Target;
  private readonly inputs: readonly string[];

  /** Throws if the file cannot be written, or the firmware has no source. `inputs` are files not to overwrite. */
  constructor(name: string, firmware: Firmware, inputs: readonly string[] = []) {
    const path = named('--lcov', parsePath, name);
    this.inputs = [...inputs, ...filesOf(firmware)];
    if (!this.inputs.includes(path) && (isSourceName(path) || imageFormatOf(path))) {
      throw new UserError(printable(`${path}: --lcov takes the name of its output, as in --lcov lcov.info ${path}`));
    }
    if (firmware.spans.length === 0) {
      throw new UserError(
        printable(`${firmware.name}: --lcov counts lines of source; m8hub disasm makes some from an image`),
      );
    }
    const isOwn = (start: Buffer): boolean => start.toString('latin1').startsWith(LCOV_HEADING);
    this.target = { path, flag: '--lcov', isOwn, setsAside: USUAL_ENDINGS.includes(extname(path).toLowerCase()) };
    checkTargets([this.target], this.inputs);
    this.coverage = new Coverage(firmware);
  }

  save(): void {
    const output = { ...this.target, contents: this.coverage.lcov() };
    for (const note of saveOutputs([output], this.inputs)) console.error(note);
  }
}
