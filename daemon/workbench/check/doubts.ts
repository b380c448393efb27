/**
 * Finds which doubts the firmware depends on. A doubt is a point that the datasheet leaves unclear, so that the
 * emulator has had to choose one reading of it. The check is repeated under each alternative reading.
 */
import type { Silicon } from '../../../chip/chip.js';
import { OTHER_READINGS, READINGS } from '../../../chip/doubts.js';
import type { Firmware } from '../../../firmware/firmware.js';
import type { Wiring } from '../../machine/board/board.js';
import { check } from './check.js';
import type { CheckOptions } from './options.js';
import type { Report, RuleResult } from './report/report.js';
import { nameOf } from './report/text.js';

interface Variant {
  readonly rule: string;
  readonly title: string;
  readonly silicon: Silicon;
}

const VARIANTS: readonly Variant[] = [
  ...READINGS.map((name) => {
    const [doubt, holds] = OTHER_READINGS[name];
    return { rule: `${doubt}-${name}`, title: `The firmware works if ${holds}`, silicon: { doubts: [name] } };
  }),
  { rule: 'ram-noise', title: 'The firmware works if RAM holds noise at power-on', silicon: { ramSeed: 1 } },
];

/** The default number of exploration rounds for each variant. */
const ROUNDS = 3;

/** Returns the usual report, plus one rule for each variant. `progress` is called before each variant is checked. */
export function checkAllDoubts(
  firmware: Firmware,
  wiring: Partial<Wiring> = {},
  options: CheckOptions = {},
  progress?: (description: string) => void,
): Report {
  const baseline = check(firmware, wiring, options);
  const results = VARIANTS.map((variant, index) => {
    progress?.(`${index + 1} of ${VARIANTS.length}: ${variant.rule}`);
    const doubts = [wiring.doubts ?? [], variant.silicon.doubts ?? []].flat();
    const rounds = options.rounds ?? ROUNDS;
    const varied = check(firmware, { ...wiring, ...variant.silicon, doubts }, { ...options, rounds });
    return compare(variant, baseline, varied);
  });
  const passed = baseline.passed && results.every(({ outcome }) => outcome === 'passed');
  return { ...baseline, passed, results: [...baseline.results, ...results] };
}

/** A variant's rule fails if any rule has a worse outcome than in `baseline`. A new warning counts as worse. */
function compare({ rule, title }: Variant, baseline: Report, varied: Report): RuleResult {
  const severityOf = (result?: RuleResult): number => ['warned', 'failed'].indexOf(result?.outcome ?? '');
  const before = new Map(baseline.results.map((result) => [nameOf(result), result]));
  const worse = varied.results.filter((result) => severityOf(result) > severityOf(before.get(nameOf(result))));
  const basics = { rule, section: 'datasheet', title, subject: 'device' } as const;
  if (worse.length === 0) return { ...basics, outcome: 'passed', findings: [] };
  const all = worse.flatMap(({ findings }) => findings);
  const finding = all.find(({ severity }) => severity === 'failure') ?? all[0];
  const reason = `this breaks ${worse.map(nameOf).join(', ')}`;
  return { ...basics, outcome: 'failed', reason, findings: [{ ...finding, severity: 'failure' }] };
}
