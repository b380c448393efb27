/** Runs the USB 1.1 conformance check. Each rule is tested on a freshly powered chip, in emulated time. */
import type { Firmware } from '../../../firmware/firmware.js';
import { Bench } from '../../machine/bench/bench.js';
import type { Wiring } from '../../machine/board/board.js';
import { EXPLORATION, explore, type FixtureRunner } from './explore/explore.js';
import { Fixture } from './explore/fixture.js';
import { type CheckOptions, type Settings, settingsOf } from './options.js';
import { driveDevice } from './harness/device-driver.js';
import { findingsOf } from './findings.js';
import { driveFunction, HubDriver, type Layout } from './harness/hub-driver.js';
import { MarginMeter } from './margins.js';
import type { Report, RuleResult } from './report/report.js';
import type { DeviceRule, Rule } from './rules/rule.js';
import { DATA_RULES } from './rules/data.js';
import { DESCRIPTOR_RULES } from './rules/descriptors.js';
import { ENUMERATION_RULES } from './rules/enumeration.js';
import { HUB_RULES } from './rules/hub.js';
import { MALFORMED_RULES } from './rules/malformed.js';
import { PORT_RULES } from './rules/ports.js';
import { SETUP_RULES, SLEEP_RULE } from './rules/races.js';
import { REQUEST_RULES } from './rules/requests.js';
import { ADDRESS_RULES, STATE_RULES } from './rules/states.js';
import { watchDiagnostics, WATCHED_RULES } from './rules/watched.js';
import { watchWakeups } from './harness/signals.js';
import { Tracer } from './harness/tracer.js';
import { Aborted, deviceKey, type Ending, Inapplicable, TestCase } from './harness/test-case.js';
import type { Results, RuleKey, Subject } from './harness/test-case.js';

/** Several times what the busiest correct firmware needs. Only firmware with very long runs of NAKs reaches it. */
const MAX_INSTRUCTIONS = 300_000_000;
const DEVICE_RULES = [
  ...ADDRESS_RULES,
  ...DESCRIPTOR_RULES,
  ...STATE_RULES,
  ...REQUEST_RULES,
  ...MALFORMED_RULES,
  ...SETUP_RULES,
  ...DATA_RULES,
  ...ENUMERATION_RULES,
];

class Run {
  readonly meter = new MarginMeter();
  readonly results: Results = { violations: [], failedPreconditions: new Map(), instructionsLeft: MAX_INSTRUCTIONS };
  readonly endings: { rule: Rule; subject: Subject; ending: Ending }[] = [];
  /** The hub's port layout, or the reason why it could not be found. It is discovered once for the whole run. */
  private layout: Layout | Aborted | Inapplicable | undefined;

  constructor(
    private readonly firmware: Firmware,
    private readonly wiring: Partial<Wiring>,
    private readonly settings: Settings,
  ) {}

  runAll(): void {
    for (const rule of DEVICE_RULES) this.runOnDevice(rule, 'device');
    for (const rule of [...HUB_RULES, ...PORT_RULES, SLEEP_RULE])
      this.record(rule, 'device', (test) => rule.run(this.hubOf(test)));
    if (this.layout && 'embedded' in this.layout && this.layout.embedded) {
      for (const rule of DEVICE_RULES) this.runOnDevice(rule, 'function');
    }
    this.endings.push({ rule: EXPLORATION, subject: 'device', ending: this.bailed ?? this.explore() });
    for (const rule of WATCHED_RULES) this.endings.push({ rule, subject: 'device', ending: undefined });
  }

  /** With the `bail` option, the first failure so far. It blocks all remaining tests. */
  private get bailed(): Aborted | undefined {
    const failure = this.settings.bail && this.results.violations.find(({ severity }) => severity === 'failure');
    return failure ? new Aborted(failure.ruleKey) : undefined;
  }

  private explore(): Ending {
    const { seed, rounds, bail } = this.settings;
    if (rounds === 0) return new Inapplicable('the number of rounds is 0');
    const runner: FixtureRunner = (violations, work, ramSeed = this.wiring.ramSeed) => {
      const failedPreconditions = new Map(this.results.failedPreconditions);
      const results = { violations, failedPreconditions, instructionsLeft: MAX_INSTRUCTIONS };
      const onFixture = (test: TestCase): void => work(new Fixture(driveDevice(test), this.findLayout));
      return this.runTest(deviceKey(EXPLORATION.id), onFixture, results, { ...this.wiring, ramSeed });
    };
    const plan = { seed, rounds, shrinks: !bail, addsNoise: this.wiring.ramSeed === undefined };
    return explore(runner, plan, this.results.violations);
  }

  private runOnDevice(rule: DeviceRule, subject: Subject): void {
    this.record(rule, subject, (test) => {
      const device = subject === 'device' ? driveDevice(test) : driveFunction(this.hubOf(test));
      rule.run(device, () => this.hubOf(test, device));
    });
  }

  private hubOf(test: TestCase, device = driveDevice(test)): HubDriver {
    return new HubDriver(device, this.findLayout);
  }

  private readonly findLayout = (): Layout => {
    if (!this.layout) {
      const ending = this.runTest(deviceKey('port-connect'), (test) => {
        this.layout = this.hubOf(test).discoverLayout();
      });
      this.layout ??= ending!;
    }
    if (this.layout instanceof Error) throw this.layout;
    return this.layout;
  };

  private record(rule: Rule, subject: Subject, work: (test: TestCase) => void): void {
    this.endings.push({ rule, subject, ending: this.bailed ?? this.runTest({ rule: rule.id, subject }, work) });
  }

  /** Runs `work` on a new machine. */
  private runTest(key: RuleKey, work: (test: TestCase) => void, results = this.results, wiring = this.wiring): Ending {
    const bench = new Bench(this.firmware, wiring);
    const tracer = new Tracer(bench.machine.chip, this.settings.coverage);
    const test = new TestCase(bench, tracer, results, key);
    const finishMetering = this.meter.watch(test.chip);
    watchDiagnostics(test);
    watchWakeups(test);
    try {
      work(test);
      return undefined;
    } catch (error) {
      if (error instanceof Aborted || error instanceof Inapplicable) return error;
      throw error;
    } finally {
      finishMetering();
      results.instructionsLeft -= tracer.steps;
    }
  }
}

/** Checks firmware against USB 1.1. `wiring` describes a board other than the default one. */
export function check(firmware: Firmware, wiring: Partial<Wiring> = {}, options: CheckOptions = {}): Report {
  const settings = settingsOf(firmware, options);
  const run = new Run(firmware, wiring, settings);
  run.runAll();
  const results = run.endings.map(({ rule: { id, section, title }, subject, ending }): RuleResult => {
    const violations = run.results.violations.filter(
      ({ ruleKey }) => ruleKey.rule === id && ruleKey.subject === subject,
    );
    const findings = findingsOf(violations, firmware);
    return { rule: id, section, title, subject, ...outcomeOf(findings, ending), findings };
  });
  const passed = results.every(({ outcome }) => outcome !== 'failed');
  return { firmware: firmware.name, passed, results, margins: run.meter.read(settings.coverage) };
}

function outcomeOf(findings: RuleResult['findings'], ending: Ending): Pick<RuleResult, 'outcome' | 'reason'> {
  if (findings.some(({ severity }) => severity === 'failure')) return { outcome: 'failed' };
  if (ending instanceof Aborted) return { outcome: 'blocked', reason: `${ending.ruleKey.rule} failed` };
  if (findings.length > 0) return { outcome: 'warned' };
  return ending ? { outcome: 'inapplicable', reason: ending.message } : { outcome: 'passed' };
}
