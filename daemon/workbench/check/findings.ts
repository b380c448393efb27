/** Turns the violations that tests recorded into the report's findings: one for each bug, with its source location. */
import type { Firmware } from '../../../firmware/firmware.js';
import { labelOf, locate } from '../../../firmware/locate.js';
import type { Finding, Place } from './report/report.js';
import type { Violation } from './harness/test-case.js';

const MAX_FINDINGS = 5;
const SHOWN_BRANCHES = 4;

export function placeOf(firmware: Firmware, address: number): Place {
  const { file, line, ...rest } = locate(firmware, address);
  const label = labelOf(rest);
  return { address, ...(label && { label }), ...(file && { file, line }) };
}

/** Many tests can hit the same bug, so violations at the same address count once. Failures come first. */
export function findingsOf(violations: readonly Violation[], firmware: Firmware): Finding[] {
  const distinct = new Map<string, Violation>();
  for (const violation of violations) {
    const place = violation.location.clue === 'where the CPU was' ? violation.seen : violation.location.address;
    const key = `${violation.severity} ${violation.sequence ? violation.expected : place}`;
    if (!distinct.has(key)) distinct.set(key, violation);
  }
  return [...distinct.values()]
    .sort((one, other) => one.severity.localeCompare(other.severity))
    .slice(0, MAX_FINDINGS)
    .map(({ severity, when, expected, seen, sequence, location: { address, clue, branches } }) => ({
      severity,
      when,
      expected,
      seen,
      place: placeOf(firmware, address),
      clue,
      branches: branches
        .filter(({ from, to }, index) => from !== branches[index + 1]?.from || to !== branches[index + 1].to)
        .slice(-SHOWN_BRANCHES)
        .map(({ from, to }) => ({ from: placeOf(firmware, from), to: placeOf(firmware, to) })),
      ...(sequence && { sequence }),
    }));
}
