/** The trial of one rule: a bench of its own, and what the firmware is found to do wrong on it. */
import type { Chip } from '../../../../chip/chip.js';
import { CYCLES_PER_MS } from '../../../../chip/clock.js';
import { Interrupt } from '../../../../chip/interrupts.js';
import { Io } from '../../../../chip/io.js';
import type { Bench } from '../../../machine/bench/bench.js';
import type { Finding, RuleResult } from '../report/report.js';
import { type CodeLocation, locationAt, type Tracer } from './tracer.js';

export type Subject = RuleResult['subject'];

/** The rule that a finding counts against. */
export interface RuleKey {
  readonly rule: string;
  readonly subject: Subject;
}

export interface Observation {
  readonly expected: string;
  readonly seen: string;
  readonly location: CodeLocation;
  /** The default is what the host last did. */
  readonly when?: string;
  /** The default is the rule on trial. */
  readonly ruleKey?: RuleKey;
}

export type Violation = Required<Observation> & Pick<Finding, 'severity' | 'sequence'>;

/** Ends a trial that cannot go on after this rule's failure. */
export class Aborted extends Error {
  constructor(readonly ruleKey: RuleKey) {
    super(ruleKey.rule);
  }
}

/** Ends the trial of a rule that does not concern this firmware. The message says why. */
export class Inapplicable extends Error {}

/** The last thing done that firmware must act on. */
export interface Cause {
  readonly description: string;
  readonly cycle: number;
  /** The code that dealt with it. */
  location(): CodeLocation;
}

/** What the trials of one run share. */
export interface Results {
  readonly violations: Violation[];
  /** The preparations that have failed, and so need not be tried again, with the rule that each broke. */
  readonly failedPreconditions: Map<string, RuleKey>;
  /** How many more instructions the run may follow. */
  instructionsLeft: number;
}

export class TestCase {
  readonly chip: Chip;
  /** What the host is doing, in words. */
  activity = 'after power-on';
  cause: Cause;
  /** The rule for what stopped or reset the CPU. What fails after that is its consequence. */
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

  /** Notes something that happens to the chip other than a request. */
  noteEvent(description: string): Cause {
    const cycle = this.now;
    this.activity = `after ${description}`;
    return (this.cause = { description, cycle, location: () => this.reaction(cycle) });
  }

  wait(ms: number): void {
    this.waitCycles(Math.round(ms * CYCLES_PER_MS));
  }

  waitCycles(cycles: number): void {
    this.chip.runUntil(this.now + cycles);
    if (this.tracer.steps < this.results.instructionsLeft) return;
    this.fail({
      expected: 'answers prompt enough for the run to end',
      seen: 'the run used up its instructions',
      location: locationAt(this.tracer.now, 'where the CPU was'),
      ruleKey: { rule: 'run-length', subject: 'device' },
    });
  }

  /** Looks every `stepMs` until `holds` does, or `ms` have passed. Returns whether it does. */
  waitUntil(ms: number, holds: () => boolean, stepMs = 1): boolean {
    for (const limit = this.now + ms * CYCLES_PER_MS; !holds(); this.wait(stepMs)) {
      if (this.now >= limit) return false;
    }
    return true;
  }

  /** Does what another rule is about, in order to get on. A failure in it is that rule's, and blocks this one. */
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

  /** Does what no host does in earnest. A failure in it is a warning of this rule. Returns whether all went well. */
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

  /** A failure that ends the trial. */
  fail(observation: Observation): never {
    this.softFail(observation);
    throw new Aborted(observation.ruleKey ?? this.ruleKey);
  }

  /** A failure after which the trial can go on. */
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

  /** The last write to any of these registers since the cause, or else the code that dealt with the cause. */
  lastWrite(registers: readonly number[], clue: string): CodeLocation {
    const writes = registers.flatMap((register) => this.tracer.writes.get(register) ?? []);
    const write = writes.sort((one, other) => one.cycle - other.cycle).at(-1);
    return write && write.cycle >= this.cause.cycle ? locationAt(write, clue) : this.cause.location();
  }

  /** Takes a finding from the chip itself, which may come in the middle of an instruction. */
  recordDiagnostic(severity: Violation['severity'], observation: Observation, fatal: boolean): void {
    this.record(severity, observation);
    if (fatal) this.crash ??= observation.ruleKey;
  }

  private record(
    severity: Violation['severity'],
    { when = this.activity, ruleKey = this.ruleKey, ...rest }: Observation,
  ): void {
    this.results.violations.push({ ...rest, severity, when, ruleKey });
  }

  private reaction(since: number): CodeLocation {
    const { lastRareBranch, writes, now } = this.tracer;
    if (lastRareBranch && lastRareBranch.cycle >= since)
      return locationAt(lastRareBranch, 'the last code that ran in answer to it');
    const enable = writes.get(Io.GLOBAL_INTERRUPT_ENABLE);
    if (enable && !this.chip.interrupts.isEnabled(Interrupt.HUB)) {
      return locationAt(enable, 'no code ran in answer to it; this chose the interrupts');
    }
    return locationAt(now, 'no code ran in answer to it; the CPU was here');
  }
}
