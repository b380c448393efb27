/**
 * A debugger's place in one machine of a recording, and the ways to move it. All that is seen and every stop come from
 * tapes, through the agent that a live chip has. A lookout only says which tapes are worth making.
 */
import { PROM_SIZE } from '../../../chip/opcodes.js';
import { Agent } from '../probes/agent/agent.js';
import { depthOf } from '../probes/agent/call-stack.js';
import type { AgentEvent, Order, Snapshot, Stop, Trap } from '../probes/agent/protocol.js';
import { Deck, isBefore, type Position } from './deck.js';
import type { Asked } from './difference.js';
import type { Player } from './player.js';
import { needsEveryStep, Lookout } from './lookout.js';
import { type Tape, TAPE_CYCLES } from './tape.js';
import { Tapes, type Work } from './tapes.js';

/** A lookout may have the whole way to come, so this many tapes are tried without. */
const TAPES_UNAIDED = 10;
/** Looking back, a lookout watches so many tapes first. Each further try costs a run from power-on, and watches more. */
const LOOK_BACK = { tapes: 500, growth: 16 };

/** Why the place has stopped moving. */
export type Arrival = Stop | 'start' | 'end';

const lastRowOf = (tape: Tape): Position => ({ tape, row: tape.ends.length - 1 });

export class Timeline {
  readonly tapes: Tapes;
  /** Asks a run forwards to stop where it has got to. */
  pausing = false;
  private readonly deck: Deck;
  private readonly agent: Agent;
  private readonly newDeck: () => Deck;
  private traps: readonly Trap[] = [];
  private lookout: Lookout | undefined;
  private stop: Stop | undefined;

  /** It stands at power-on. `log` is told of log points. */
  constructor(
    private readonly newPlayer: () => Player,
    cycles: number,
    log: (event: AgentEvent) => void,
  ) {
    const { firmware, chip } = newPlayer().exported.machine;
    this.tapes = new Tapes(newPlayer, cycles);
    this.newDeck = () => new Deck(firmware, chip.cpu.prom);
    this.deck = this.newDeck();
    this.agent = new Agent(this.deck, (event) => (event.event === 'stopped' ? (this.stop = event) : log(event)));
    for (const work = this.toStart(); !work.next().done;);
  }

  get cycle(): number {
    return this.deck.chip.clock.now;
  }

  look(): Snapshot {
    return { ...this.agent.obey({ order: 'look' })!, ...this.deck.memories };
  }

  setTraps(traps: Trap[]): void {
    this.agent.obey({ order: 'traps', traps: (this.traps = traps) });
  }

  /** Throws at once if the agent refuses the order. */
  forwards(order: Extract<Order, { order: 'step' }> | { order: 'go' }): Work<Arrival> {
    this.agent.obey(order);
    this.pausing = false;
    return this.play(order.order === 'go');
  }

  /** Goes to the last place before this at which a trap would stop. One on data stops at the instruction at fault. */
  *backwards(): Work<Arrival> {
    const traps = this.traps.filter(({ log }) => !log).map((trap) => ({ ...trap, fromHit: undefined }));
    for (let { index } = this.deck.tape; index >= 0 && traps.length > 0; index--) {
      if (index < this.deck.tape.index && !this.tapes.has(Math.max(0, index - 1))) {
        index = yield* this.lookBehind(index, traps);
        if (index < 0) break;
      }
      const hit = yield* this.lastHitIn(index, traps);
      if (hit) return (this.land(hit.position), hit.stop);
    }
    return yield* this.toStart();
  }

  /**
   * Goes to the instruction that ran last, and passes over any interrupt that came and went. With `lineOf`, it passes
   * over a call too, and goes on to the beginning of that instruction's line.
   */
  *stepBack(lineOf?: (address: number) => ReadonlySet<number>): Work<Arrival> {
    const deck = this.newDeck();
    const address = (): number => deck.chip.cpu.pc % PROM_SIZE;
    deck.seek(this.deck);
    if (!(yield* this.rewind(deck, lineOf !== undefined))) return yield* this.toStart();
    const line = lineOf?.(address());
    let { position } = deck;
    // A line that jumps to itself would never be left.
    for (let after = address(); line?.has(after - 1) && (yield* this.rewind(deck, true)); after = address()) {
      if (!line.has(address()) || address() >= after) break;
      ({ position } = deck);
    }
    this.land(position);
    return { reason: 'step', traps: [] };
  }

  *toStart(): Work<'start'> {
    this.land({ tape: yield* this.tapes.get(0), row: 0 });
    return 'start';
  }

  /** Goes to the first step from that cycle on, or with the CPU stopped, to the end of that tape. */
  *toCycle(cycle: number): Work<Arrival> {
    const tape = yield* this.tapes.get(Math.floor(cycle / TAPE_CYCLES));
    const within = cycle - tape.index * TAPE_CYCLES;
    const row = tape.cycles.findIndex((at, row) => at >= within && !tape.happenings.has(row));
    if (row < 0 && tape.index < this.tapes.last) return yield* this.toCycle((tape.index + 1) * TAPE_CYCLES);
    this.land(row < 0 ? lastRowOf(tape) : { tape, row });
    return row < 0 ? 'end' : { reason: 'goto', traps: [] };
  }

  /** Gives undefined if the replay ends before the host makes it. */
  *find(request: number): Work<Asked | undefined> {
    const lookout = new Lookout(this.newPlayer());
    let found: Asked | undefined;
    lookout.player.asked.listen((asked) => asked.request === request && (found = asked));
    for (; !found && !lookout.player.ended; yield) lookout.skip();
    return found;
  }

  private land(position: Position): void {
    this.deck.seek(position);
    this.agent.holdAfterLeap(this.deck.isStep);
  }

  private *play(mayLeap: boolean): Work<Arrival> {
    const { deck, tapes } = this;
    let played = 0;
    for (let free = deck.resume(); free && deck.play(); free = true) {
      const { index } = deck.tape;
      if (index === tapes.last) return (this.land(deck), 'end');
      const leaps = mayLeap && ++played > TAPES_UNAIDED && !tapes.has(index + 1);
      const next = leaps ? Math.max(index + 1, (yield* this.lookAhead(index)) - 1) : index + 1;
      if (leaps) played = 0;
      yield;
      const tape = yield* tapes.get(next);
      if (next > index + 1 || this.pausing) this.land({ tape, row: 0 });
      else deck.seek({ tape, row: -1 });
      if (this.pausing) return { reason: 'pause', traps: [] };
      if (deck.chip.held) this.agent.obey({ order: 'go' });
    }
    return this.stop!;
  }

  /** Gives the first tape after this one that has a hit or the end, or else the one that a pause found it at. */
  private *lookAhead(index: number): Work<number> {
    if (!this.lookout || this.lookout.index > index) this.lookout = new Lookout(this.newPlayer());
    const { lookout } = this;
    for (; lookout.index < index && !this.pausing; yield) lookout.skip();
    // A hit may have its cause in the tape before it.
    if (!this.pausing) lookout.scan(this.traps);
    while (!this.pausing && !lookout.player.ended && !lookout.scan(this.traps)) {
      yield* this.tapes.trail(lookout.index - 2);
      yield;
    }
    return lookout.index - 1;
  }

  /** Gives the last tape up to this one that has a hit, or -1. */
  private *lookBehind(index: number, traps: readonly Trap[]): Work<number> {
    let count = needsEveryStep(traps) ? LOOK_BACK.tapes : Infinity;
    for (let last = index; last >= 0; last -= count, count *= LOOK_BACK.growth) {
      const lookout = new Lookout(this.newPlayer());
      let found = -1;
      for (; lookout.index < last - count; yield) lookout.skip();
      for (; lookout.index <= last; yield) if (lookout.scan(traps)) found = lookout.index - 1;
      if (found >= 0) return found;
    }
    return -1;
  }

  private *lastHitIn(index: number, traps: Trap[]): Work<{ position: Position; stop: Stop } | undefined> {
    const before = index > 0 ? yield* this.tapes.get(index - 1) : undefined;
    const tape = yield* this.tapes.get(index);
    const deck = this.newDeck();
    // What stops in this tape may have begun in the last millisecond or so of the other.
    const from = before?.cycles.findLastIndex((cycle) => cycle < 0.8 * TAPE_CYCLES);
    deck.seek({ tape: before ?? tape, row: from ?? 0 });
    let hit: { position: Position; stop: Stop } | undefined;
    let step = deck.position;
    const agent = new Agent(deck, (stop) => {
      if (stop.event !== 'stopped') return;
      const position = stop.byLastStep ? step : deck.position;
      if (deck.tape === tape && isBefore(position, this.deck)) hit = { position, stop };
      agent.obey({ order: 'go' });
    });
    agent.obey({ order: 'traps', traps });
    const look = deck.chip.probe!;
    deck.chip.probe = () => {
      while (look());
      step = deck.position;
      return false;
    };
    if (before) deck.play();
    if (before) deck.seek({ tape, row: -1 });
    deck.play(index === this.deck.tape.index ? this.deck.row : undefined);
    yield;
    return hit;
  }

  /** Takes a deck back by one instruction. Returns false if there was none. */
  private *rewind(deck: Deck, overCalls: boolean): Work<boolean> {
    let depth = depthOf(deck.chip);
    for (;;) {
      const { tape, row } = deck;
      if (row > 0) deck.seek({ tape, row: row - 1 });
      else if (tape.index > 0) deck.seek(lastRowOf(yield* this.tapes.get(tape.index - 1)));
      else return false;
      // The calls of before a reset have nothing to do with those after it.
      if (deck.chip.power.state === 'resetting' || deck.chip.power.state === 'powering on') depth = Infinity;
      if (deck.isInstruction && (depthOf(deck.chip) <= depth || !(overCalls || deck.isInterruptedAt(depth))))
        return true;
    }
  }
}
