/** Logs a firmware's diagnostics, without letting a bug in a loop flood the log. */
import type { Firmware } from '../../../firmware/firmware.js';
import type { Log } from '../../../common/log.js';
import { type Diagnostic, describeDiagnostic } from '../../machine/diagnostic.js';

/** Each kind gets this many lines a period. */
const LINES = 5;
const PERIOD_MS = 60_000;

interface Budget {
  readonly sinceMs: number;
  readonly told: Set<string>;
  passedOver: number;
}

export class DiagnosticLog {
  private readonly budgets = new Map<Diagnostic['kind'], Budget>();

  constructor(private readonly log: Log) {}

  /** `unsent` more of its kind came before it. */
  add(diagnostic: Diagnostic, firmware: Firmware, unsent = 0): void {
    const { kind, message, address } = diagnostic;
    const nowMs = performance.now();
    let budget = this.budgets.get(kind);
    let earlier = 0;
    if (budget) budget.passedOver += unsent;
    if (!budget || nowMs - budget.sinceMs >= PERIOD_MS) {
      earlier = budget?.passedOver ?? 0;
      this.budgets.set(kind, (budget = { sinceMs: nowMs, told: new Set(), passedOver: 0 }));
    }
    // The watchdog and a wrong toggle catch the CPU anywhere, so their address does not tell them apart.
    const key = kind === 'watchdog' || kind === 'toggle' ? message : `${address}`;
    if (budget.told.has(key) || budget.told.size >= LINES) return void budget.passedOver++;
    budget.told.add(key);
    const repeats = earlier > 0 ? ` (and ${earlier} more of this kind that were not logged)` : '';
    this.log.warn(`firmware: ${describeDiagnostic(diagnostic, firmware)}${repeats}`);
  }
}
