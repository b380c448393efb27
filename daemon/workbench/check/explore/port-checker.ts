/** Checks one hub port against its model. The status is checked on demand, and the wires are watched continuously. */
import { CYCLES_PER_MS } from '../../../../chip/clock.js';
import { lineJ, lineK } from '../../../../chip/line.js';
import type { HubDriver } from '../harness/hub-driver.js';
import {
  REACTION_MS,
  DETECTION_MS,
  type PortDriver,
  type PortStatus,
  ReceptacleDriver,
} from '../harness/port-driver.js';
import { LineLog, RESET_MS, RESUME_MS } from '../harness/signals.js';
import type { Cause, Observation, TestCase } from '../harness/test-case.js';
import * as model from './port-model.js';
import { isTimed, maskOf, namesIn, type PortEvent, type PortState, statusOf } from './port-model.js';

/** A request sent this close to the earliest end of a reset or resume might arrive after that end. */
const MARGIN_MS = 3;
const LINE_NAMES = { SE0: 'SE0', 'D+': 'D+ high', 'D-': 'D- high' } as const;

type Mismatch = Pick<Observation, 'expected' | 'seen'>;

export class PortChecker {
  state = model.NEW_PORT;
  /** Whether over-current on another port may have cut this port's power. */
  mayTrip = false;
  /** Undefined for the port of an embedded function. */
  readonly pins: ReceptacleDriver | undefined;
  private readonly test: TestCase;
  private readonly lines: LineLog | undefined;
  /** Set while the hub may still be reacting to a stimulus: the time allowed, and the stimulus. */
  private pending: { readonly ms: number; readonly cause: Cause } | undefined;
  /** The reset or resume in progress. Its times are in cycles. */
  private timed = { began: 0, askedAt: 0, endsBy: 0, cause: undefined as Cause | undefined, checksSignal: false };
  /** The first violation on the wires since the last verification. */
  private glitch: Observation | undefined;

  constructor(
    private readonly hub: HubDriver,
    readonly driver: PortDriver,
  ) {
    const { test } = hub;
    this.test = test;
    this.pins = driver instanceof ReceptacleDriver ? driver : undefined;
    this.lines = this.pins && new LineLog(test, this.pins.receptacle);
    this.pending = { ms: 0, cause: test.cause };
    if (!this.pins) return;
    test.chip.hub.changed.listen(() => this.watch());
    test.chip.gpio.changed.listen(() => this.watch());
  }

  get number(): number {
    return this.driver.number;
  }

  /** Brings the port to a known state, so that the effect of the next step is predictable. */
  settle(): void {
    if (this.pending || this.mayTrip) this.verify();
    const minMs = this.state.phase === 'resetting' ? RESET_MS.min : RESUME_MS;
    const isSafe = this.pins && this.test.now < this.timed.began + (minMs - MARGIN_MS) * CYCLES_PER_MS;
    if (!isSafe) this.awaitEnd();
  }

  /** Waits for a reset or resume to end. */
  awaitEnd(): void {
    while (isTimed(this.state)) {
      this.verify();
      if (isTimed(this.state)) this.test.wait(2);
    }
  }

  /** Applies `event` to the model, and runs `work` to cause the same event in the hub. The hub has `ms` to react. */
  expect(event: PortEvent, ms: number, work: () => void = () => {}): void {
    const { test, state: before } = this;
    this.state = event(before);
    if (this.state === before) return work();
    const began = test.now;
    const starts = isTimed(this.state) && this.state.phase !== before.phase;
    if (starts) this.lines?.clear();
    ms = Math.max(ms, this.pending?.ms ?? 0);
    this.pending = { ms, cause: test.cause };
    work();
    const { cause, now } = test;
    this.pending = { ms, cause };
    if (starts)
      this.timed = { began, askedAt: began, endsBy: now + DETECTION_MS * CYCLES_PER_MS, cause, checksSignal: true };
  }

  /** A hub may restart its reset timer when the host requests the reset again. */
  noteRepeatedReset(): void {
    this.timed.askedAt = this.test.now;
  }

  /** The bus's resume may have merged with the port's own, so the length of the port's resume is not checked. */
  finishBusResume(before: PortState): void {
    this.state = model.finishBusResume(before)(this.state);
    this.timed.endsBy = this.test.now + DETECTION_MS * CYCLES_PER_MS;
    if (this.state.phase === 'resuming') this.timed.checksSignal = false;
  }

  verify(): void {
    const { test } = this;
    this.raiseGlitch();
    const outer = test.cause;
    test.cause = this.pending?.cause ?? (isTimed(this.state) ? this.timed.cause! : outer);
    const before = this.state;
    this.verifyStatus();
    this.verifyWires();
    if (isTimed(before) && this.state.phase === 'enabled' && this.timed.checksSignal) this.verifySignal(before);
    test.cause = outer;
  }

  /** Checks the port's power and data lines, which is all that can be checked while the hub is not configured. */
  verifyWires(): void {
    const { test } = this;
    this.raiseGlitch();
    test.waitUntil(REACTION_MS, () => !this.wrongOnWires());
    const wrong = this.wrongOnWires();
    if (wrong) test.fail({ ...wrong, when: `after ${test.cause.description}`, location: this.pins!.lastWrite() });
    this.pending = undefined;
  }

  /** The host's resume must reach the device on an enabled port (11.9). */
  expectResumeToPass(): void {
    const { test, pins, state } = this;
    if (!pins || this.pending || this.mayTrip || state.phase !== 'enabled') return;
    const { line } = test.chip.hub.ports[pins.receptacle - 1];
    if (line === lineK(state.device === 'low')) return;
    const expected = `the host's K on port ${this.number}, which is enabled`;
    test.fail({ expected, seen: LINE_NAMES[line], location: pins.lastWrite() });
  }

  /** The states that the port may be in, the likeliest first. */
  private get candidates(): PortState[] {
    const { state } = this;
    const ended = isTimed(state) ? [model.finish(state)] : [];
    const isOverdue = isTimed(state) && this.test.now > this.timed.endsBy;
    return [...(isOverdue ? [] : [state]), ...ended, ...(this.mayTrip ? [model.trip(state)] : [])];
  }

  private verifyStatus(): void {
    const { test } = this;
    const wrongFor = (state: PortState, { bits }: PortStatus): number =>
      (maskOf(bits) ^ statusOf(state).bits) & ~statusOf(state).dontCare;
    const fits = (state: PortState, status: PortStatus): boolean =>
      (wrongFor(state, status) & ~statusOf(state).warnOnly) === 0;
    const isPossible = (status: PortStatus): boolean => this.candidates.some((state) => fits(state, status));
    const status = this.driver.statusWithin(this.pending?.ms ?? (isTimed(this.state) ? REACTION_MS : 0), isPossible);
    const holds = isPossible(status);
    const count = (state: PortState): number => namesIn(wrongFor(state, status)).length;
    const [nearest] = this.candidates.sort((a, b) => +fits(b, status) - +fits(a, status) || count(a) - count(b));
    const wrong = namesIn(wrongFor(nearest, status) & ~(holds ? 0 : statusOf(nearest).warnOnly));
    if (wrong.length > 0) {
      const wanted = wrong.map((name) => `${name} ${status.bits.includes(name) ? 'clear' : 'set'}`);
      const expected = `${wanted.join(', ')}, on a port that is ${nearest.phase}`;
      test[holds ? 'warn' : 'fail'](this.driver.wrongStatus(status, wrong[0], expected));
    }
    // The wires may lag behind the status.
    if (nearest.phase !== this.state.phase) this.pending ??= { ms: 0, cause: test.cause };
    this.state = model.learn(maskOf(status.bits))(nearest);
    this.mayTrip = false;
  }

  private verifySignal({ phase, device }: PortState): void {
    const { lines, timed } = this;
    this.test.cause = timed.cause!;
    if (phase === 'resetting') lines?.expectReset((timed.askedAt - timed.began) / CYCLES_PER_MS);
    else lines?.expectEop(lines.expectResume(device === 'low'));
  }

  private wrongOnWires(): Mismatch | undefined {
    const { pins, state, test } = this;
    if (!pins) return undefined;
    const { bus, ports } = test.bench.machine;
    const { line, repeating, lowSpeed } = test.chip.hub.ports[pins.receptacle - 1];
    const wrong = (expected: string, seen: string): Mismatch => ({
      expected: `${expected} on port ${this.number}, which is ${state.phase}`,
      seen,
    });
    const isSwitched = pins.powerPin !== 'always' && this.hub.switching !== 'none';
    if (isSwitched && pins.hasPower === (state.phase === 'off')) {
      return pins.hasPower ? wrong('no power', 'power') : wrong('power', 'none');
    }
    if (isTimed(state)) return undefined;
    if (!ports[pins.receptacle - 1].present) return line === 'SE0' ? undefined : wrong('SE0', LINE_NAMES[line]);
    const isLow = state.device === 'low';
    const carries = state.phase === 'enabled';
    const passesResume = carries && test.chip.upstream.line === 'D-' && line === lineK(isLow);
    if (line !== lineJ(isLow) && !passesResume && !(state.phase === 'off' && line === 'SE0')) {
      return wrong('idle lines', line === 'SE0' ? 'SE0' : 'a K');
    }
    if (bus.state !== 'active') return undefined;
    if (repeating !== carries) return carries ? wrong('traffic', 'none') : wrong('no traffic', 'traffic');
    return carries && lowSpeed !== isLow ? wrong(`${state.device}-speed traffic`, 'the other speed') : undefined;
  }

  /** Records any wrong state of the wires, however brief, on a port that has no stimulus pending. */
  private watch(): void {
    const wrong = this.pending || this.mayTrip || this.glitch ? undefined : this.wrongOnWires();
    if (!wrong) return;
    const location = this.test.tracer.here('the code that changed the port');
    this.glitch = { ...wrong, when: this.test.activity, location };
  }

  private raiseGlitch(): void {
    if (this.glitch) this.test.fail(this.glitch);
  }
}
