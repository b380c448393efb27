/** Formats a conformance report as the text that `m8hub check` prints. */
import { relative } from 'node:path';
import { hex } from '../../../../common/hex.js';
import { CYCLES_PER_US } from '../../../../chip/clock.js';
import { WATCHDOG_CYCLES } from '../../../../chip/watchdog.js';
import { printable } from '../../../../common/text.js';
import type { Finding, Margins, Place, Report, RuleResult, Sequence } from './report.js';

const MARKS = { passed: 'ok', warned: 'warn', failed: 'FAIL', inapplicable: 'n/a', blocked: 'blocked' } as const;

/** Writes the location as `file:line`, which editors and terminals turn into a link. */
function formatPlace({ address, label, file, line }: Place): string {
  const path = file && [relative('', file), file].sort((one, other) => one.length - other.length)[0];
  return [hex(address, 4), label, path && `(${path}:${line})`].filter(Boolean).join(' ');
}

export function nameOf({ rule, subject }: RuleResult): string {
  return subject === 'function' ? `${rule} (function)` : rule;
}

function sequenceLines({ seed, round, steps }: Sequence): string[] {
  return [
    `found by  --seed ${seed} --rounds ${round}`,
    ...steps.map((step, index) => `${index === 0 ? 'steps' : '     '} ${`${index + 1}.`.padStart(6)} ${step}`),
  ];
}

export function findingLines({ when, expected, seen, place, clue, branches, sequence }: Finding): string[] {
  const short = ({ address, label }: Place): string => label ?? hex(address, 4);
  return [
    ...(sequence ? sequenceLines(sequence) : []),
    `when      ${when}`,
    `expected  ${expected}`,
    `seen      ${seen}`,
    `at        ${formatPlace(place)}: ${clue}`,
    ...(branches.length > 0
      ? [`branches  ${branches.map(({ from, to }) => `${short(from)} to ${short(to)}`).join(', ')}`]
      : []),
  ].map(printable);
}

function resultLines(result: RuleResult): string[] {
  const { outcome, section, title, reason, findings } = result;
  const source = section === 'datasheet' ? section : `USB 1.1, ${section}`;
  return [
    `${MARKS[outcome].padEnd(7)} ${nameOf(result)}: ${title} (${source})${reason ? `; ${reason}` : ''}`,
    ...findings.flatMap((finding) => [...findingLines(finding).map((line) => `        ${line}`), '']),
  ];
}

function marginLines(margins: Margins): string[] {
  const { instructionsReached: reached, instructions, slowestInterrupt } = margins;
  return [
    `stacks     ${margins.programStackBytes} bytes of program stack, ${margins.dataStackBytes} of data stack`,
    `watchdog   at most ${margins.watchdogGapUs} us between feeds, of ${WATCHDOG_CYCLES / CYCLES_PER_US}`,
    `latency    ${slowestInterrupt ? `at most ${margins.interruptLatencyUs} us, for ${slowestInterrupt}` : 'no interrupt waited'}`,
    `reached    ${reached} of ${instructions} instructions (${Math.floor((100 * reached) / instructions)} %)`,
  ];
}

/** Shows the rules that failed or warned, or with `all`, every rule. */
export function formatReport({ firmware, results, margins }: Report, { all }: { readonly all?: boolean } = {}): string {
  const counts = Object.keys(MARKS).flatMap((outcome) => {
    const { length } = results.filter((result) => result.outcome === outcome);
    return length > 0 || outcome === 'failed' ? [`${length} ${outcome}`] : [];
  });
  const shown = results.filter(({ findings }) => all || findings.length > 0).flatMap(resultLines);
  if (shown.length > 0 && shown.at(-1) !== '') shown.push('');
  return [...shown, ...marginLines(margins), '', `${printable(firmware)}: ${counts.join(', ')}`, ''].join('\n');
}
