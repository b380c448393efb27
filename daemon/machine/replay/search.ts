/**
 * Searches a history backwards. A chip runs only forwards, so a search runs it through one window of time after another,
 * the latest first.
 */
import type { Chip } from '../../../chip/chip.js';
import { CYCLES_PER_MS } from '../../../chip/clock.js';
import { PROM_SIZE } from '../../../chip/opcodes.js';
import { Agent } from '../probes/agent/agent.js';
import { depthOf, isInHandler } from '../probes/agent/call-stack.js';
import type { Breakpoint, Snapshot, Stop } from '../probes/agent/protocol.js';
import type { BareChip } from './bare-chip.js';
import { fastProbe } from './fast-probe.js';
import { type History, LOOK_AHEAD_CYCLES, type Work } from './history.js';

/** What a search looks for is usually near, so the first window is short. Each further one is twice as long. */
const FIRST_WINDOW_CYCLES = CYCLES_PER_MS / 4;
/** Stepping back lists every step of a window, so this bounds its memory. */
const MAX_LISTED_CYCLES = 32 * CYCLES_PER_MS;

/** A chip can be stopped at two places in a cycle: before the CPU's step, and at the cycle's end. */
export interface Position {
  readonly cycle: number;
  readonly isBeforeStep: boolean;
}

export function positionOf({ clock, cpu }: Chip): Position {
  return { cycle: clock.now, isBeforeStep: cpu.running && cpu.cycle <= clock.now };
}

function isEarlier(one: Position, other: Position): boolean {
  return one.cycle < other.cycle || (one.cycle === other.cycle && one.isBeforeStep && !other.isBeforeStep);
}

/** Takes a chip to the start of a window that ends with cycle `last`. Returns the cycle before the window. */
function* openWindow(history: History, bare: BareChip, last: number, maxCycles: number): Work<number> {
  yield* history.cover(last - 1);
  const before = Math.max(last - maxCycles, history.checkpointAt(last - 1).cycle);
  bare.load(yield* history.afterCycle(before));
  return before;
}

export interface Hit {
  readonly position: Position;
  readonly stop: Stop;
  /** For a watchdog reset, the chip as the watchdog found it. */
  readonly beforeReset: Snapshot | undefined;
}

/** A watchpoint's hit is at the instruction that makes the access, and not after it as on the way forwards. */
export function* lastHitBefore(history: History, from: Chip, breakpoints: Breakpoint[]): Work<Hit | undefined> {
  if (breakpoints.length === 0) return undefined;
  const present = positionOf(from);
  const bare = history.newChip();
  const { chip } = bare;
  let last: Hit | undefined;
  const agent = new Agent(bare, (stop) => {
    if (stop.event !== 'stopped') return;
    const position =
      stop.accessCycle === undefined ? positionOf(chip) : { cycle: stop.accessCycle, isBeforeStep: true };
    const isLatest = isEarlier(position, present) && !(last && isEarlier(position, last.position));
    if (isLatest) last = { position, stop, beforeReset: agent.beforeReset };
  });
  agent.obey({ order: 'breakpoints', breakpoints });
  chip.probe = fastProbe(chip, agent, from.stacks.everUsed);

  // A stop may come a little after its cause, so each window is run for a little longer, into the one after it.
  const overlapCycles = LOOK_AHEAD_CYCLES - 1;
  const isSettled = (end: number): boolean =>
    end < 0 || (last !== undefined && last.position.cycle > end + overlapCycles);
  for (let end = present.cycle, cycles = FIRST_WINDOW_CYCLES; !isSettled(end); cycles *= 2) {
    const before = yield* openWindow(history, bare, end, cycles);
    agent.holdAfterSeek(undefined);
    do agent.obey({ order: 'go' });
    while (!bare.runUntil(Math.min(end + overlapCycles, history.endCycle)));
    end = before;
    yield;
  }
  return last;
}

/** Gives the addresses of the source line that an address is in. */
export type LineOf = (address: number) => ReadonlySet<number>;

interface Step {
  readonly cycle: number;
  readonly address: number;
  readonly interruptIsNext: boolean;
  /** How many frames the program stack has, and whether an interrupt pushed the top one. */
  readonly depth: number;
  readonly inHandler: boolean;
}

/** Yields the CPU's steps and the chip's resets, the latest first. It yields undefined where a `Work` would yield. */
function* stepsBefore(history: History, present: Position): Generator<Step | 'reset' | void, void, void> {
  const bare = history.newChip();
  const { chip } = bare;
  const { cpu, power } = chip;
  const steps: (Step | 'reset')[] = [];
  chip.probe = () => {
    const { cycle, pc, interruptIsNext } = cpu;
    steps.push({ cycle, address: pc % PROM_SIZE, interruptIsNext, depth: depthOf(chip), inHandler: isInHandler(chip) });
    return false;
  };
  power.changed.listen(() => ['resetting', 'powering on'].includes(power.state) && steps.push('reset'));
  let end = present.isBeforeStep ? present.cycle - 1 : present.cycle;
  for (let cycles = FIRST_WINDOW_CYCLES; end >= 0; cycles = Math.min(2 * cycles, MAX_LISTED_CYCLES)) {
    const before = yield* openWindow(history, bare, end, cycles);
    bare.runUntil(end);
    end = before;
    yield* steps.splice(0).reverse();
    yield;
  }
}

/**
 * The cycle of the instruction that ran last, passing over any interrupt that came and went. With `lineOf`, it passes
 * over a call too, and goes on to the first instruction of that line.
 */
export function* previousStep(history: History, chip: Chip, lineOf?: LineOf): Work<number | undefined> {
  let depth = depthOf(chip);
  let isInInterrupt = false;
  let found: Step | undefined;
  let line: ReadonlySet<number> | undefined;
  for (const step of stepsBefore(history, positionOf(chip))) {
    if (step === undefined) yield;
    // The calls before a reset have nothing to do with those after it.
    if (step === 'reset') depth = Infinity;
    if (typeof step !== 'object') continue;
    const isDeeper = step.depth > depth;
    isInInterrupt = isDeeper && (isInInterrupt || step.inHandler);
    if (step.interruptIsNext || isInInterrupt || (isDeeper && lineOf)) continue;
    line ??= lineOf?.(step.address);
    // Without the test of the address, a line that jumps to itself would never be left.
    if (found && (step.address >= found.address || !line?.has(step.address))) break;
    found = step;
    depth = step.depth;
    if (!line?.has(step.address - 1)) break;
  }
  return found?.cycle;
}
