/** Logs a firmware's diagnostics, without letting a bug in a loop flood the log. */
import type { Firmware } from '../../../firmware/firmware.js';
import type { Log } from '../../../common/log.js';
import { type Diagnostic, describeDiagnostic } from '../../machine/diagnostic.js';
import { Throttle } from '../../machine/throttle.js';

/** Each kind of diagnostic gets at most this many lines in a period. */
const MAX_LINES = 5;
const PERIOD_MS = 60_000;

export class DiagnosticLog {
  private readonly throttle = new Throttle(MAX_LINES, PERIOD_MS);

  constructor(private readonly log: Log) {}

  /** `unsent` counts earlier diagnostics of the same kind that the machine's thread has suppressed. */
  add(diagnostic: Diagnostic, firmware: Firmware, unsent = 0): void {
    const { kind, message, address } = diagnostic;
    // The watchdog and a wrong toggle catch the CPU anywhere, so their address does not tell them apart.
    const key = kind === 'watchdog' || kind === 'toggle' ? message : `${address}`;
    this.throttle.addSuppressed(kind, unsent);
    const earlier = this.throttle.admit(kind, key, performance.now());
    if (earlier === undefined) return;
    const repeats = earlier > 0 ? ` (and ${earlier} more of this kind that were not logged)` : '';
    this.log.warn(`firmware: ${describeDiagnostic(diagnostic, firmware)}${repeats}`);
  }
}
