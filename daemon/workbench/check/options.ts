/** The options of a conformance check, with their defaults and validation. */
import { z } from 'zod';
import type { Firmware } from '../../../firmware/firmware.js';
import { FLAG, parsed, record, verify } from '../../base/shapes.js';
import { parseSeed, wholeNumber } from '../../base/words.js';
import { Coverage } from '../../machine/probes/coverage.js';

export const DEFAULTS = { seed: 1, rounds: 24 } as const;
export const parseRounds = wholeNumber(0, 1_000_000);

export interface CheckOptions {
  /** The seed of the exploration, which plays random sequences of requests and events. The default is 1. */
  readonly seed?: number;
  /** How many sequences the exploration plays. The default is 24, and 0 leaves it out. */
  readonly rounds?: number;
  /** Stops at the first failure, and reports the remaining rules as blocked. A failing sequence is not shortened. */
  readonly bail?: boolean;
  /** Receives the counts of the instructions that the check runs. They are added to its existing counts. */
  readonly coverage?: Coverage;
}

export type Settings = Required<CheckOptions>;

const OPTIONS = record({
  seed: parsed(parseSeed),
  rounds: parsed(parseRounds),
  bail: FLAG,
  coverage: z.instanceof(Coverage, { error: 'a Coverage' }),
}).partial();

export function settingsOf(firmware: Firmware, options: CheckOptions): Settings {
  const given = verify('options', OPTIONS, options);
  const { seed = DEFAULTS.seed, rounds = DEFAULTS.rounds, bail = false, coverage = new Coverage(firmware) } = given;
  coverage.expect(firmware);
  return { seed, rounds, bail, coverage };
}
