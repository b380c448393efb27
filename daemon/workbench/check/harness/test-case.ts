/** The context in which one rule is tested: a machine of its own (a `Bench`), and the recording of violations. */
import type { Chip } from '../../../../chip/chip.js';
import { CYCLES_PER_MS } from '../../../../chip/clock.js';
import { Interrupt } from '../../../../chip/interrupts.js';
import { Io } from '../../../../chip/io.js';
import type { Bench } from '../../../machine/bench/bench.js';
import type { Finding, RuleResult } from '../report/report.js';
import { type CodeLocation, locationAt, type Tracer } from './tracer.js';

export type Subject = RuleResult['subject'];

/** Identifies the rule that a violation counts against. */
export interface RuleKey {
  readonly rule: string;
  readonly subject: Subject;
}

export function deviceKey(rule: string): RuleKey {
  return { rule, subject: 'device' };
}

export interface Observation {
  readonly expected: string;
  readonly seen: string;
  /** Defaults to the code that handled the test's current `cause`. */
  readonly location?: CodeLocation;
  /** Defaults to the test's current `activity`. */
  readonly when?: string;
  /** Defaults to the rule under test. */
  readonly ruleKey?: RuleKey;
}

export type Violation = Required<Observation> & Pick<Finding, 'severity' | 'sequence'>;

/** Ends a test that cannot continue, because the rule `ruleKey` has failed. */
export class Aborted extends Error {
  constructor(readonly ruleKey: RuleKey) {
    super(ruleKey.rule);
  }
}

/** Ends the test of a rule that does not apply to this firmware. The message says why. */
export class Inapplicable extends Error {}

/** The reason why a test ended early, or undefined if it ran to its end. */
export type Ending = Aborted | Inapplicable | undefined;

/** The most recent stimulus that the firmware must react to: a request, or an event such as a plug-in. */
export interface Cause {
  readonly description: string;
  readonly cycle: number;
  /** The code that handled the stimulus. */
  location(): CodeLocation;
}

/** The results that all the tests of one check share. */
export interface Results {
  readonly violations: Violation[];
  /** Preconditions that have failed and need not be tried again, each with the rule that it broke. */
  readonly failedPreconditions: Map<string, RuleKey>;
  /** How many more instructions the check may trace. */
  instructionsLeft: number;
}

export class TestCase {
  readonly chip: Chip;
  /** What the host is doing, for the `when` field of a finding. */
  activity = 'after power-on';
  cause: Cause;
  /** The rule that a crash of the firmware broke. Later failures are its consequences, and are not recorded. */
  private crash: RuleKey | undefined;
  private inPrecondition = false;
  private warningsOnly = false;

  constructor(
    readonly bench: Bench,
    readonly tracer: Tracer,
    private readonly results: Results,
    private ruleKey: RuleKey,
  ) {
    this.chip = bench.machine.chip;
    this.cause = this.noteEvent('power-on');
  }

  get now(): number {
    return this.chip.clock.now;
  }

  /** Makes an event other than a request the current cause. */
  noteEvent(description: string): Cause {
    const cycle = this.now;
    this.activity = `after ${description}`;
    this.cause = { description, cycle, location: () => this.reaction(cycle) };
    return this.cause;
  }

  wait(ms: number): void {
    this.waitCycles(Math.round(ms * CYCLES_PER_MS));
  }

  waitCycles(cycles: number): void {
    this.chip.runUntil(this.now + cycles);
    if (this.tracer.steps < this.results.instructionsLeft) return;
    this.fail({
      expected: 'answers fast enough for the check to finish',
      seen: 'the check reached its limit of instructions',
      location: this.tracer.here(),
      ruleKey: deviceKey('run-length'),
    });
  }

  /** Calls `read` every `stepMs` until its value is accepted, for up to `ms`. Returns the last value. */
  readUntil<T>(ms: number, read: () => T, accepts: (value: T) => boolean, stepMs = 1): T {
    const limit = this.now + ms * CYCLES_PER_MS;
    while (true) {
      const value = read();
      if (accepts(value) || this.now >= limit) return value;
      this.wait(stepMs);
    }
  }

  /** Polls `holds` every `stepMs`, for up to `ms`. Returns whether it became true. */
  waitUntil(ms: number, holds: () => boolean, stepMs = 1): boolean {
    return this.readUntil(ms, holds, Boolean, stepMs);
  }

  /** Runs a setup step that another rule covers. A failure in it counts against that rule, and blocks this one. */
  precondition<T>(ruleKey: RuleKey, work: () => T): T {
    const key = `${ruleKey.subject} ${ruleKey.rule}`;
    const known = this.results.failedPreconditions.get(key);
    if (known && key !== `${this.ruleKey.subject} ${this.ruleKey.rule}`) throw new Aborted(known);
    const outer = { ruleKey: this.ruleKey, inPrecondition: this.inPrecondition };
    Object.assign(this, { ruleKey, inPrecondition: true });
    try {
      return work();
    } catch (error) {
      if (error instanceof Aborted) this.results.failedPreconditions.set(key, error.ruleKey);
      throw error;
    } finally {
      Object.assign(this, outer);
    }
  }

  /**
   * Runs `work`, and records its failures as warnings of this rule. It is for stimuli that no real host produces.
   * Returns whether nothing was recorded.
   */
  withWarningsOnly(work: () => void): boolean {
    const { length } = this.results.violations;
    this.warningsOnly = true;
    try {
      work();
    } catch (error) {
      if (!(error instanceof Aborted) || this.crash) throw error;
    } finally {
      this.warningsOnly = false;
    }
    return this.results.violations.length === length;
  }

  /** Records a failure and ends the test. */
  fail(observation: Observation): never {
    this.softFail(observation);
    throw new Aborted(observation.ruleKey ?? this.ruleKey);
  }

  /** Records a failure and lets the test continue. */
  softFail(observation: Observation): void {
    if (this.crash) throw new Aborted(this.crash);
    if (this.warningsOnly) this.record('warning', { ...observation, ruleKey: this.ruleKey });
    else this.record('failure', observation);
  }

  warn(observation: Observation): void {
    if (this.crash) throw new Aborted(this.crash);
    if (!this.inPrecondition) this.record('warning', observation);
  }

  skip(reason: string): never {
    throw this.crash ? new Aborted(this.crash) : new Inapplicable(reason);
  }

  /** Locates the last write to any of these registers since the cause, or else the code that handled the cause. */
  lastWrite(registers: readonly number[], clue: string): CodeLocation {
    const write = this.tracer.lastWrite(registers);
    return write && write.cycle >= this.cause.cycle ? locationAt(write, clue) : this.cause.location();
  }

  /** Records a violation without throwing, so it is safe in the middle of an instruction. `fatal` marks a crash. */
  recordDiagnostic(severity: Violation['severity'], observation: Observation, fatal: boolean): void {
    this.record(severity, observation);
    if (fatal) this.crash ??= observation.ruleKey;
  }

  private record(severity: Violation['severity'], observation: Observation): void {
    const { when = this.activity, ruleKey = this.ruleKey, location = this.cause.location() } = observation;
    this.results.violations.push({ ...observation, severity, when, ruleKey, location });
  }

  private reaction(since: number): CodeLocation {
    const { lastRareBranch, writes } = this.tracer;
    if (lastRareBranch && lastRareBranch.cycle >= since)
      return locationAt(lastRareBranch, 'the last code that reacted to the event');
    const enable = writes.get(Io.GLOBAL_INTERRUPT_ENABLE);
    if (enable && !this.chip.interrupts.isEnabled(Interrupt.HUB)) {
      return locationAt(enable, 'no code reacted to the event; this write left the hub interrupt off');
    }
    return this.tracer.here('no code reacted to the event; the CPU was here');
  }
}
