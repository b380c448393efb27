/** The lengths of what the chip signals: reset and resume on a port, and wake-up upstream (USB 1.1, 7.1.7). */
import { CYCLES_PER_MS, CYCLES_PER_US } from '../../../../chip/clock.js';
import { type Line, lineK } from '../../../../chip/line.js';
import { locationAt, type TracePoint } from './tracer.js';
import type { Violation, TestCase } from './test-case.js';
import { formatTime } from './format.js';

export const RESET_MS = { min: 10, max: 20 } as const;
export const RESUME_MS = 20;
/** No remote wake-up may come before the bus has been idle for so long. */
export const MIN_IDLE_BEFORE_WAKE_MS = 5;
const WAKE_MS = { min: 1, max: 15 } as const;
/** What the SE0 of a low-speed EOP should last, and beyond what a device takes it for a glitch or a reset (7.1.13.2). */
const EOP_US = { min: 1.25, max: 1.5, glitch: 0.67, reset: 2.5 } as const;
/** The force field of the USB status and control register. */
const FORCE = { MASK: 0b111, K: 0b010 } as const;

/** A stretch of time for which a port's lines stayed as they were. */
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
    let [line, since] = [port.line, test.now];
    test.chip.hub.changed.listen(() => {
      if (port.line === line) return;
      this.levels.push({ line, cycles: test.now - since, end: test.tracer.now });
      [line, since] = [port.line, test.now];
    });
  }

  /** Forgets the levels that have ended. */
  clear(): void {
    this.levels = [];
  }

  /** `moreMs` is for a reset that the host asked for again while it lasted. */
  expectReset(moreMs = 0): void {
    const { min, max } = RESET_MS;
    this.expectLevel('SE0', `SE0 for ${min} to ${max} ms`, min, max + moreMs);
  }

  expectResume(lowSpeed: boolean): Level {
    const expected = `a ${lowSpeed ? 'low' : 'full'}-speed K for ${RESUME_MS} ms or more`;
    const k = this.expectLevel(lineK(lowSpeed), expected, RESUME_MS, Infinity);
    const next = this.levels.at(this.levels.indexOf(k) + 1);
    if (next?.line === 'SE0') return next;
    const location = locationAt(k.end, 'the code that ended the resume');
    return this.test.fail({ when: this.when, expected: 'an EOP after the K', seen: 'no SE0', location });
  }

  /** Takes what `expectResume` returns. */
  expectEop({ cycles, end }: Level): void {
    const { min, max, glitch, reset } = EOP_US;
    const us = cycles / CYCLES_PER_US;
    if (us >= min && us <= max) return;
    const harm = us < glitch ? ', which a device may miss' : us >= reset ? ', which a device takes for a reset' : '';
    this.test[harm ? 'fail' : 'warn']({
      when: this.when,
      expected: `${min} to ${max} us of SE0 at the end of a resume`,
      seen: formatTime(cycles) + harm,
      location: locationAt(end, 'the code that ended it'),
    });
  }

  private get when(): string {
    return `after ${this.test.cause.description}`;
  }

  /** The longest stretch of `line` must be within these bounds. */
  private expectLevel(line: Line, expected: string, minMs: number, maxMs: number): Level {
    const { test, when } = this;
    const [level] = this.levels.filter((one) => one.line === line).sort((one, other) => other.cycles - one.cycles);
    if (!level) return test.fail({ when, expected, seen: 'none', location: test.cause.location() });
    const ms = level.cycles / CYCLES_PER_MS;
    const location = locationAt(level.end, 'the code that ended it');
    return ms < minMs || ms > maxMs ? test.fail({ when, expected, seen: formatTime(level.cycles), location }) : level;
  }
}

/** Judges each K that the chip drives upstream, in whatever trial. */
export function watchWakeups(test: TestCase): void {
  const { upstream } = test.chip;
  const { bus } = test.bench.machine;
  let idleSince = 0;
  let forcedSince: number | undefined;

  function record(severity: Violation['severity'], expected: string, seen: string, clue: string): void {
    const ruleKey = { rule: 'wakeup-signal', subject: 'device' } as const;
    test.recordDiagnostic(severity, { expected, seen, location: locationAt(test.tracer.now, clue), ruleKey }, false);
  }

  function noteStart(isForced: boolean): void {
    const expected = `${MIN_IDLE_BEFORE_WAKE_MS} ms of idle bus before a remote wake-up`;
    const idle = test.now - idleSince;
    if (isForced && bus.state === 'active') record('failure', expected, 'a K on a busy bus', 'the code that began it');
    if (bus.state !== 'suspended' || idle >= MIN_IDLE_BEFORE_WAKE_MS * CYCLES_PER_MS) return;
    // The chip's own K is early only if something happens in a gap of 2 ms, and hosts take it.
    if (isForced) record('failure', expected, formatTime(idle), 'the code that began it');
    else record('warning', expected, formatTime(idle), 'where the chip was suspended, with leave to signal by itself');
  }

  function noteEnd(cycles: number): void {
    const { min, max } = WAKE_MS;
    if (cycles >= min * CYCLES_PER_MS && cycles <= max * CYCLES_PER_MS) return;
    record('failure', `a remote wake-up of ${min} to ${max} ms`, formatTime(cycles), 'the code that ended it');
  }

  function follow(): void {
    const isForced = (upstream.status & FORCE.MASK) === FORCE.K;
    if (forcedSince === undefined && upstream.line === 'D-') noteStart(isForced);
    if (forcedSince !== undefined && !isForced) noteEnd(test.now - forcedSince);
    forcedSince = isForced ? (forcedSince ?? test.now) : undefined;
    idleSince = test.now;
  }

  // The host takes the K over, and after that only activity tells of a write to the register.
  upstream.activity.listen(follow);
  upstream.changed.listen(follow);
}
