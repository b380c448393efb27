/**
 * The exploration: model-based random testing. It plays random steps, checks the firmware against models of the USB
 * states after them, and shrinks a failing sequence to the steps that matter.
 */
import { deviceKey, type Ending, type Violation } from '../harness/test-case.js';
import { busActions } from './bus-actions.js';
import { deviceActions } from './device-actions.js';
import { Random, type Action, type Step } from './action.js';
import { portActions } from './port-actions.js';
import type { Fixture } from './fixture.js';

export const EXPLORATION = {
  id: 'exploration',
  section: '9.1',
  title: 'Random sequences of requests and events lead to the correct states',
} as const;

const ROUND_STEPS = 150;
/** Each round multiplies the weights in each category of actions by one of these, chosen at random. */
const CATEGORY_BIASES = [0.1, 1, 1, 4];
/** After one step in this many, the next step follows at once, without verifying the ports in between. */
const SKIP_VERIFY_ONE_IN = 4;
/** The limits on shrinking one sequence. */
const MAX_SHRINK_PLAYS = 400;
const MAX_SHRINK_INSTRUCTIONS = 50_000_000;

/** One entry of a sequence: a step, and the action that it was drawn from. */
export interface Turn {
  readonly action: Action;
  readonly step: Step;
  readonly skipsVerify: boolean;
}

/**
 * Runs `work` on a new fixture, whose RAM has the noise of `ramSeed` if that is given. Violations are recorded only in
 * `violations`, and not in the check's results.
 */
export type FixtureRunner = (violations: Violation[], work: (fixture: Fixture) => void, ramSeed?: number) => Ending;

export interface Plan {
  readonly seed: number;
  readonly rounds: number;
  readonly shrinks: boolean;
  /** Whether a round may fill RAM with noise at power-on. */
  readonly addsNoise: boolean;
}

/** A violation, and the turns that had been played when it was recorded. */
interface Occurrence {
  readonly violation: Violation;
  readonly turns: readonly Turn[];
}

interface Playback {
  readonly occurrences: readonly Occurrence[];
  readonly ending: Ending;
  readonly instructions: number;
}

/** Violations of the same kind count as one bug. A failure's text is ignored, because shrinking can change it. */
function kindOf({ severity, ruleKey, expected }: Violation): string {
  return `${severity} ${ruleKey.rule} ${severity === 'warning' ? expected : ''}`;
}

function* randomTurns(fixture: Fixture, random: Random): Generator<Turn> {
  const actions = [...busActions(fixture), ...deviceActions(fixture), ...portActions(fixture)];
  const biases = new Map(
    actions.map(({ category }) => [category, category === 'progress' ? 1 : random.pick(CATEGORY_BIASES)]),
  );
  for (let count = 0; count < ROUND_STEPS; count++) {
    const action = random.pickWeighted(actions, (one) => one.weight(fixture) * biases.get(one.category)!);
    yield { action, step: action.draw(random), skipsVerify: random.below(SKIP_VERIFY_ONE_IN) === 0 };
  }
}

/**
 * Plays turns on a new fixture, and stops early at a violation of kind `wanted`. A turn that is invalid in the current
 * state is skipped, so every subsequence can be played.
 */
function playTurns(runner: FixtureRunner, turnsOf: (fixture: Fixture) => Iterable<Turn>, wanted?: string): Playback {
  const violations: Violation[] = [];
  const played: Turn[] = [];
  const occurrences: Occurrence[] = [];
  const collect = (): void => {
    for (const violation of violations.splice(0)) {
      if (!occurrences.some((one) => kindOf(one.violation) === kindOf(violation)))
        occurrences.push({ violation, turns: [...played] });
    }
  };
  let tracer: Fixture['test']['tracer'] | undefined;
  const ending = runner(violations, (fixture) => {
    ({ tracer } = fixture.test);
    fixture.verify();
    collect();
    for (const turn of turnsOf(fixture)) {
      if (turn.action.weight(fixture) === 0) continue;
      played.push(turn);
      turn.step.play(fixture);
      fixture.verifyWakeup();
      if (!turn.skipsVerify) fixture.verify();
      collect();
      if (occurrences.some(({ violation }) => kindOf(violation) === wanted)) return;
    }
    fixture.finish();
  });
  collect();
  return { occurrences, ending, instructions: tracer?.steps ?? 0 };
}

/** Removes ever shorter runs of turns, and then restores skipped verifications, as long as the violation recurs. */
function shrink(runner: FixtureRunner, first: Occurrence): Occurrence {
  const kind = kindOf(first.violation);
  let best = first;
  let plays = 0;
  let instructions = 0;
  const improve = (turns: readonly Turn[]): boolean => {
    if (plays++ >= MAX_SHRINK_PLAYS || instructions >= MAX_SHRINK_INSTRUCTIONS) return false;
    const playback = playTurns(runner, () => turns, kind);
    instructions += playback.instructions;
    const again = playback.occurrences.find(({ violation }) => kindOf(violation) === kind);
    best = again ?? best;
    return again !== undefined;
  };
  const leaveOut = (size: number): void => {
    for (let end = best.turns.length; end > 0; end = Math.min(end - size, best.turns.length)) {
      improve([...best.turns.slice(0, Math.max(0, end - size)), ...best.turns.slice(end)]);
    }
  };
  for (let size = best.turns.length >> 1; size > 1; size >>= 1) leaveOut(size);
  for (let before = Infinity; best.turns.length < before;) {
    before = best.turns.length;
    leaveOut(1);
    // Two steps may undo each other, as a plug and an unplug do.
    for (let one = 0; best.turns.length === before && one < before; one++) {
      for (let other = one + 1; best.turns.length === before && other < before; other++) {
        improve(best.turns.filter((_, index) => index !== one && index !== other));
      }
    }
  }
  for (let index = 0; index < best.turns.length; index++) {
    if (best.turns[index].skipsVerify) improve(best.turns.with(index, { ...best.turns[index], skipsVerify: false }));
  }
  return best;
}

function describeTurns(turns: readonly Turn[]): string[] {
  return turns.map(
    ({ step, skipsVerify }, index) =>
      step.description + (skipsVerify && turns[index + 1] ? ', and then immediately' : ''),
  );
}

/**
 * Adds each new kind of violation to `known`, with its sequence. The first failure ends the exploration. Rounds start
 * with random RAM contents until a violation depends on them. Such a violation is only a warning, because the real
 * chip's RAM contents at power-on are unknown.
 */
export function explore(runner: FixtureRunner, { seed, rounds, shrinks, addsNoise }: Plan, known: Violation[]): Ending {
  const seeds = new Random(seed);
  const runnerWith =
    (ramSeed?: number): FixtureRunner =>
    (violations, work) =>
      runner(violations, work, ramSeed);
  const isNew = ({ violation }: Occurrence): boolean => !known.some((other) => kindOf(other) === kindOf(violation));
  for (let round = 1; round <= rounds; round++) {
    const roundSeed = seeds.below(2 ** 32);
    const play = (ramSeed?: number): Playback =>
      playTurns(runnerWith(ramSeed), (fixture) => randomTurns(fixture, new Random(roundSeed)));
    const violationOf = (occurrence: Occurrence, ramSeed?: number): Violation => {
      const { violation, turns } = shrinks ? shrink(runnerWith(ramSeed), occurrence) : occurrence;
      const start = ramSeed === undefined ? [] : [`power on with noise in RAM, as --ram-seed ${ramSeed} sets it`];
      return { ...violation, sequence: { seed, round, steps: [...start, ...describeTurns(turns)] } };
    };
    const noisy = addsNoise ? play(roundSeed) : undefined;
    if (noisy && !noisy.ending && !noisy.occurrences.some(isNew)) continue;
    const { occurrences, ending } = play();
    const fresh = occurrences.filter(isNew);
    known.push(...fresh.map((occurrence) => violationOf(occurrence)));
    if (ending || fresh.some(({ violation }) => violation.severity === 'failure')) return ending;
    const ofNoise = noisy?.occurrences.find(isNew);
    if (!ofNoise) continue;
    known.push({ ...violationOf(ofNoise, roundSeed), severity: 'warning', ruleKey: deviceKey(EXPLORATION.id) });
    addsNoise = false;
  }
  return undefined;
}
