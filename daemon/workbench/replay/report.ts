/** A replay's options and its report. The report is plain data, which `m8hub replay --json` prints. */
import { basename } from 'node:path';
import { hex } from '../../../common/hex.js';
import type { Firmware } from '../../../firmware/firmware.js';
import { printable } from '../../../common/text.js';
import type { Coverage } from '../../machine/probes/coverage.js';
import type { Place } from '../check/report/report.js';

export interface ReplayOptions {
  /** Firmware to play in place of the recorded one. */
  readonly firmware?: Firmware;
  /** The one machine to play, counted from 1. */
  readonly machine?: number;
  /** Files to write, as `m8hub serve` does. */
  readonly capture?: string;
  readonly trace?: string;
  /** Gets the counts of every machine that runs its image, added to those that it has. */
  readonly coverage?: Coverage;
}

export interface ReplayDifference {
  /** Counted from 1. */
  readonly machine: number;
  /** The request's number in that machine. A difference about a connection has none. */
  readonly request?: number;
  /** When the replay answered, or stopped waiting for the answer, as its capture counts time. */
  readonly ms: number;
  readonly subject: string;
  readonly recorded: string;
  readonly replayed: string;
  /** Where to look in the firmware, why there, and that line of source. */
  readonly place: Place;
  readonly clue: string;
  readonly source?: string;
}

export interface ReplayReport {
  readonly recording: string;
  /** Whether every answer was the same. */
  readonly passed: boolean;
  /** Whether each also came in its recorded cycle. */
  readonly exact: boolean;
  /** How much was played. */
  readonly machines: number;
  readonly answers: number;
  readonly ms: number;
  /** The first difference, at which the replay stopped. */
  readonly difference?: ReplayDifference;
  /** The first few of the firmware's diagnostics, each with its time. */
  readonly diagnostics: readonly string[];
  readonly warnings: readonly string[];
}

const seconds = (ms: number, digits: number): string => `${(ms / 1000).toFixed(digits)} s`;

function differenceLines(difference: ReplayDifference, machines: number): string[] {
  const { machine, ms, subject, recorded, replayed, place, clue, source } = difference;
  const { address, label, file, line } = place;
  const where = [hex(address, 4), label, file && `(${basename(file)}:${line})`].filter(Boolean).join(' ');
  return [
    `DIFFERS at ${seconds(ms, 6)}${machines > 1 || machine > 1 ? `, in machine ${machine}` : ''}: ${subject}`,
    `    recorded  ${recorded}`,
    `    replayed  ${replayed}`,
    `    look at   ${where}: ${clue}`,
    ...(source ? [`              ${source}`] : []),
  ];
}

export function formatReplay(report: ReplayReport): string {
  const { recording, exact, machines, answers, ms, difference, diagnostics } = report;
  const extent = `in ${seconds(ms, 3)}${machines > 1 ? ` of ${machines} machines` : ''}`;
  const counted = answers === 1 ? '1 answer is' : `${answers} answers are`;
  const verdict = difference
    ? `${counted} the same before that`
    : answers === 0
      ? `no host was answered ${extent}, so there is nothing to compare`
      : `${answers > 1 ? 'all ' : 'its '}${counted} the same ${extent}, ${exact ? 'to the cycle' : 'at other times'}`;
  const lines = [
    ...diagnostics,
    ...(difference ? differenceLines(difference, machines) : []),
    `${recording}: ${verdict}`,
  ];
  return lines.map((line) => `${printable(line)}\n`).join('');
}
