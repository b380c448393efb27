/** Checks the timing of the chip's signalling: reset and resume on a port, and wake-up upstream (USB 1.1, 7.1.7). */
import { CYCLES_PER_MS, CYCLES_PER_US } from '../../../../chip/clock.js';
import { type Line, lineK } from '../../../../chip/line.js';
import { locationAt, type TracePoint } from './tracer.js';
import { deviceKey, type Violation, type TestCase } from './test-case.js';
import { formatTime } from './format.js';

export const RESET_MS = { min: 10, max: 20 } as const;
export const RESUME_MS = 20;
/** The bus must be idle for this long before a device signals remote wake-up. */
export const MIN_IDLE_BEFORE_WAKE_MS = 5;
const WAKE_MS = { min: 1, max: 15 } as const;
/**
 * The SE0 of a low-speed EOP should last from `min` to `max`. A device may ignore one shorter than `glitch`, and may
 * treat one longer than `reset` as a reset (7.1.13.2).
 */
const EOP_US = { min: 1.25, max: 1.5, glitch: 0.67, reset: 2.5 } as const;
/** The force field of the USB status and control register. */
const FORCE = { MASK: 0b111, K: 0b010 } as const;

/** A period during which a port's data lines did not change. */
export interface Level {
  readonly line: Line;
  readonly cycles: number;
  readonly end: TracePoint;
}

/** Records what is on the lines of one of the chip's ports. */
export class LineLog {
  private levels: Level[] = [];

  constructor(
    private readonly test: TestCase,
    receptacle: number,
  ) {
    const port = test.chip.hub.ports[receptacle - 1];
    let { line } = port;
    let since = test.now;
    test.chip.hub.changed.listen(() => {
      if (port.line === line) return;
      this.levels.push({ line, cycles: test.now - since, end: test.tracer.now });
      line = port.line;
      since = test.now;
    });
  }

  /** Forgets the levels that have ended. */
  clear(): void {
    this.levels = [];
  }

  /** `moreMs` extends the limit, for a reset that the host requested again while it was in progress. */
  expectReset(moreMs = 0): void {
    const { min, max } = RESET_MS;
    this.expectLevel('SE0', `SE0 for ${min} to ${max} ms`, min, max + moreMs);
  }

  /** Checks the K of a resume, and returns the SE0 that follows it. */
  expectResume(lowSpeed: boolean): Level {
    const expected = `a ${lowSpeed ? 'low' : 'full'}-speed K for ${RESUME_MS} ms or more`;
    const k = this.expectLevel(lineK(lowSpeed), expected, RESUME_MS, Infinity);
    const next = this.levels.at(this.levels.indexOf(k) + 1);
    if (next?.line === 'SE0') return next;
    const location = locationAt(k.end, 'the code that ended the resume');
    return this.test.fail({ when: this.when, expected: 'an EOP after the K', seen: 'no SE0', location });
  }

  /** Checks the length of the SE0 that `expectResume` returned. */
  expectEop({ cycles, end }: Level): void {
    const { min, max, glitch, reset } = EOP_US;
    const us = cycles / CYCLES_PER_US;
    if (us >= min && us <= max) return;
    let harm = '';
    if (us < glitch) harm = ', which a device may miss';
    if (us >= reset) harm = ', which a device treats as a reset';
    this.test[harm ? 'fail' : 'warn']({
      when: this.when,
      expected: `${min} to ${max} us of SE0 at the end of a resume`,
      seen: formatTime(cycles) + harm,
      location: locationAt(end, 'the code that ended the signal'),
    });
  }

  private get when(): string {
    return `after ${this.test.cause.description}`;
  }

  /** Fails unless the longest period in state `line` is within these bounds. Returns that period. */
  private expectLevel(line: Line, expected: string, minMs: number, maxMs: number): Level {
    const { test, when } = this;
    const [level] = this.levels.filter((one) => one.line === line).sort((one, other) => other.cycles - one.cycles);
    if (!level) return test.fail({ when, expected, seen: 'none' });
    const ms = level.cycles / CYCLES_PER_MS;
    const location = locationAt(level.end, 'the code that ended the signal');
    return ms < minMs || ms > maxMs ? test.fail({ when, expected, seen: formatTime(level.cycles), location }) : level;
  }
}

/** Checks the timing of every K that the chip drives upstream. This runs in every test. */
export function watchWakeups(test: TestCase): void {
  const { upstream } = test.chip;
  const { bus } = test.bench.machine;
  let idleSince = 0;
  let forcedSince: number | undefined;

  function record(severity: Violation['severity'], expected: string, seen: string, clue: string): void {
    const observation = { expected, seen, location: test.tracer.here(clue), ruleKey: deviceKey('wakeup-signal') };
    test.recordDiagnostic(severity, observation, false);
  }

  function noteStart(isForced: boolean): void {
    const expected = `${MIN_IDLE_BEFORE_WAKE_MS} ms of idle bus before a remote wake-up`;
    const idle = test.now - idleSince;
    if (isForced && bus.state === 'active')
      record('failure', expected, 'a K on a busy bus', 'the code that began the signal');
    if (bus.state !== 'suspended' || idle >= MIN_IDLE_BEFORE_WAKE_MS * CYCLES_PER_MS) return;
    // A K that the hardware sends by itself is early only if an event falls in a 2 ms window. Hosts accept it.
    if (isForced) record('failure', expected, formatTime(idle), 'the code that began the signal');
    else record('warning', expected, formatTime(idle), 'where the chip was suspended, with hardware wake-up enabled');
  }

  function noteEnd(cycles: number): void {
    const { min, max } = WAKE_MS;
    if (cycles >= min * CYCLES_PER_MS && cycles <= max * CYCLES_PER_MS) return;
    record('failure', `a remote wake-up of ${min} to ${max} ms`, formatTime(cycles), 'the code that ended the signal');
  }

  function follow(): void {
    const isForced = (upstream.status & FORCE.MASK) === FORCE.K;
    if (forcedSince === undefined && upstream.line === 'D-') noteStart(isForced);
    if (forcedSince !== undefined && !isForced) noteEnd(test.now - forcedSince);
    forcedSince = isForced ? (forcedSince ?? test.now) : undefined;
    idleSince = test.now;
  }

  // Once the host drives the K too, the line stops changing, and only `activity` reveals a write to the register.
  upstream.activity.listen(follow);
  upstream.changed.listen(follow);
}
