/** Finds the guesses about the silicon that firmware depends on, by checking it under each other reading in turn. */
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
    return { rule: `${doubt}-${name}`, title: `It works if ${holds}`, silicon: { doubts: [name] } };
  }),
  { rule: 'ram-noise', title: 'It works if RAM holds noise at power-on', silicon: { ramSeed: 1 } },
];

/** Of each variant's exploration, unless a number is asked for. */
const ROUNDS = 3;

/** The check's report, with a rule for each variant. `progress` is told of each before it is tried. */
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
    return compare(
      variant,
      baseline,
      check(firmware, { ...wiring, ...variant.silicon, doubts }, { ...options, rounds: options.rounds ?? ROUNDS }),
    );
  });
  const passed = baseline.passed && results.every(({ outcome }) => outcome === 'passed');
  return { ...baseline, passed, results: [...baseline.results, ...results] };
}

/** Each variant is a rule, which fails if any rule fares worse under it than in `plain`, if only by a warning. */
function compare({ rule, title }: Variant, baseline: Report, varied: Report): RuleResult {
  const severityOf = (result?: RuleResult): number => ['warned', 'failed'].indexOf(result?.outcome ?? '');
  const before = new Map(baseline.results.map((result) => [nameOf(result), result]));
  const worse = varied.results.filter((result) => severityOf(result) > severityOf(before.get(nameOf(result))));
  const basics = { rule, section: 'datasheet', title, subject: 'device' } as const;
  if (worse.length === 0) return { ...basics, outcome: 'passed', findings: [] };
  const all = worse.flatMap(({ findings }) => findings);
  const finding = all.find(({ severity }) => severity === 'failure') ?? all[0];
  const reason = `it then breaks ${worse.map(nameOf).join(', ')}`;
  return { ...basics, outcome: 'failed', reason, findings: [{ ...finding, severity: 'failure' }] };
}
