/** The debugger's place in one machine of a recording, and the ways to move it. It shows a bare chip under an agent. */
import { CYCLES_PER_MS } from '../../../chip/clock.js';
import { Agent } from '../probes/agent/agent.js';
import type { AgentEvent, Breakpoint, Order, Snapshot, Stop } from '../probes/agent/protocol.js';
import type { BareChip, Checkpoint } from './bare-chip.js';
import { fastProbe } from './fast-probe.js';
import type { History, Work } from './history.js';
import { type LineOf, lastHitBefore, positionOf, previousStep } from './search.js';

/** A run forwards yields after this long. */
const SLICE_CYCLES = 100 * CYCLES_PER_MS;

/** Why a move has ended. */
export type Arrival = Stop | 'start' | 'end';

export class Timeline {
  private readonly shown: BareChip;
  private readonly agent: Agent;
  private stop: Stop | undefined;

  /** It starts at power-on. `log` gets the output of log points. */
  constructor(
    readonly history: History,
    log: (event: AgentEvent) => void,
  ) {
    this.shown = history.newChip();
    this.agent = new Agent(this.shown, (event) => {
      if (event.event === 'stopped') this.stop = event;
      else log(event);
    });
    this.setBreakpoints([]);
    this.show(history.checkpointAt(-1));
  }

  get cycle(): number {
    return this.shown.chip.clock.now;
  }

  look(): Snapshot {
    return this.agent.obey({ order: 'look' })!;
  }

  setBreakpoints(breakpoints: Breakpoint[]): void {
    this.agent.obey({ order: 'breakpoints', breakpoints });
    this.shown.chip.probe = fastProbe(this.shown.chip, this.agent);
  }

  /** Throws at once if the agent refuses the order. */
  forwards(order: Extract<Order, { order: 'step' }> | { order: 'go' }): Work<Arrival> {
    this.agent.obey(order);
    return this.run();
  }

  /** Stops a run forwards where it has got to. */
  pause(): void {
    this.agent.obey({ order: 'pause' });
  }

  /** Goes back to the last hit of a breakpoint. Hit counts and log points are ignored. */
  *backwards(): Work<Arrival> {
    const { history } = this;
    const stopping = this.agent.breakpoints.all.filter(({ log }) => !log);
    const breakpoints = stopping.map((breakpoint) => ({ ...breakpoint, fromHit: undefined }));
    const hit = yield* lastHitBefore(history, this.shown.chip, breakpoints);
    if (!hit) return yield* this.toStart();
    const { cycle, isBeforeStep } = hit.position;
    this.show(yield* isBeforeStep ? history.beforeStep(cycle) : history.afterCycle(cycle), hit.beforeReset);
    return hit.stop;
  }

  /** Goes back by an instruction, or with `lineOf`, by a line. */
  *stepBack(lineOf?: LineOf): Work<Arrival> {
    const cycle = yield* previousStep(this.history, this.shown.chip, lineOf);
    if (cycle === undefined) return yield* this.toStart();
    this.show(yield* this.history.beforeStep(cycle));
    return { reason: 'step', breakpoints: [] };
  }

  *toStart(): Work<'start'> {
    this.show(yield* this.history.afterCycle(-1));
    return 'start';
  }

  /** Goes to the CPU's first step from that cycle on, or to the cycle itself if the CPU is stopped there. */
  *toCycle(cycle: number): Work<Arrival> {
    this.show(yield* this.history.beforeStep(cycle));
    const isAtEnd = this.cycle === this.history.endCycle && !positionOf(this.shown.chip).isBeforeStep;
    return isAtEnd ? 'end' : { reason: 'goto', breakpoints: [] };
  }

  private show(checkpoint: Checkpoint, beforeReset?: Snapshot): void {
    this.shown.load(checkpoint);
    this.agent.holdAfterSeek(checkpoint.cursor.lastSetup, beforeReset);
  }

  private *run(): Work<Arrival> {
    const { history, shown } = this;
    for (;;) {
      yield* history.cover(this.cycle);
      shown.runUntil(Math.min(this.cycle + SLICE_CYCLES, history.lastLoggedCycle));
      if (shown.chip.held) return this.stop!;
      if (this.cycle === history.endCycle) break;
      yield;
    }
    this.show(shown.save());
    return 'end';
  }
}
