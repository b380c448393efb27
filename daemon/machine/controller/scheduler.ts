/** Shares each frame's bus time among the pipes, one transaction at a time. */
import type { Alarm } from '../../../chip/clock.js';
import type { Bus } from './bus.js';
import { EOF1_CYCLES, FRAME_CYCLES, PERIODIC_CYCLES, TOKEN_CYCLES } from './bit-times.js';

/** One transaction. It yields the bit times that pass before its next step; the CPU runs meanwhile. */
export type Transaction = Generator<number, void, void>;

/** An endpoint's queue of transfers, as the scheduler sees it. */
export interface Pipe {
  /** The port that its bus time is charged to: 0 for the chip's own endpoints, or a downstream port's number. */
  readonly port: number;
  readonly periodic: boolean;
  /** The earliest cycle for the next transaction. */
  readonly notBefore: number;
  /** The most cycles that the next transaction can take, or 0 if there is none. */
  nextCycles(): number;
  /** The fewest cycles from the next transaction until a transfer ends or is forwarded, or Infinity if unknown. */
  cyclesToGo(): number;
  transact(): Transaction;
}

/** A cycle, and the total bus time that had been used by then. */
export interface Mark {
  readonly cycle: number;
  readonly busyCycles: number;
}

export class Scheduler {
  /** Bit times taken so far, by `Pipe.port`. */
  readonly busyCycles = [0, 0, 0, 0, 0];
  /** The pipes that may have work. The one that has waited longest is first. */
  private readonly pipes: Pipe[] = [];
  private current: { pipe: Pipe; transaction: Transaction } | undefined;
  private periodicCycles = 0;
  private allBusyCycles = 0;
  private readonly turn: Alarm;

  constructor(readonly bus: Bus) {
    this.turn = bus.clock.alarm(() => this.proceed());
    bus.frameBegan.listen(() => {
      this.periodicCycles = 0;
      for (const { notBefore } of this.pipes) if (notBefore < bus.framesAhead(1)) return this.turn.after(TOKEN_CYCLES);
    });
  }

  /** The cycle before which no transfer is likely to end or be passed on. */
  get nextCompletion(): number {
    let cycle = Infinity;
    if (this.bus.state !== 'active') return cycle;
    const turn = this.turn.isSet ? this.turn.due : this.bus.framesAhead(1);
    for (const pipe of this.pipes) {
      // The pause after a transaction is set as it begins, and has no bearing on that one.
      const next = pipe === this.current?.pipe ? turn : Math.max(pipe.notBefore, turn);
      cycle = Math.min(cycle, next + pipe.cyclesToGo());
    }
    return cycle;
  }

  /** The start of the first frame that has a transaction, unless a new transfer comes. */
  get nextTransaction(): number {
    if (this.current) return this.bus.clock.now;
    if (this.bus.state !== 'active') return Infinity;
    const next = this.pipes.reduce((cycle, { notBefore }) => Math.min(cycle, notBefore), Infinity);
    return Math.floor(next / FRAME_CYCLES) * FRAME_CYCLES;
  }

  mark(): Mark {
    return { cycle: this.bus.clock.now, busyCycles: this.allBusyCycles };
  }

  /**
   * Fits up to `count` transactions, each as long as the pipe's next, into the bus time that has been free since the
   * mark. Returns how many fitted. Time that other pipes have backdated counts as used, so none is given out twice.
   */
  backdate(pipe: Pipe, count: number, since: Mark): number {
    const cycles = pipe.nextCycles();
    const inFrame = Math.floor((EOF1_CYCLES - TOKEN_CYCLES) / cycles);
    const room = (inFrame * (this.bus.clock.now - since.cycle)) / FRAME_CYCLES;
    const fitted = Math.max(0, Math.min(count, Math.floor(room - (this.allBusyCycles - since.busyCycles) / cycles)));
    this.charge(pipe, fitted * cycles);
    return fitted;
  }

  /** Called when a pipe has a transaction to make. */
  request(pipe: Pipe): void {
    if (!this.pipes.includes(pipe)) this.pipes.push(pipe);
    if (!this.current) this.turn.at(Math.max(this.bus.clock.now, this.bus.frameStart + TOKEN_CYCLES));
  }

  /** Takes the current transaction a step further, or starts the next. */
  private proceed(): void {
    this.current ??= this.begin();
    for (; this.current; this.current = this.begin()) {
      const step = this.current.transaction.next();
      if (step.done) continue;
      this.charge(this.current.pipe, step.value);
      return this.turn.after(step.value);
    }
  }

  private charge({ port }: Pipe, cycles: number): void {
    this.busyCycles[port] += cycles;
    this.allBusyCycles += cycles;
  }

  /** Periodic pipes go first. Otherwise the pipes take turns, a transaction each. */
  private begin(): Scheduler['current'] {
    if (this.bus.state !== 'active') return undefined;
    const { pipes } = this;
    const { now } = this.bus.clock;
    const roomCycles = this.bus.frameStart + EOF1_CYCLES - now;
    let chosen: Pipe | undefined;
    let soonest = Infinity;
    for (let index = 0; index < pipes.length && !chosen?.periodic; index++) {
      const pipe = pipes[index];
      const cycles = pipe.nextCycles();
      if (cycles === 0) pipes.splice(index--, 1);
      else if (pipe.notBefore > now) soonest = Math.min(soonest, pipe.notBefore);
      else if (cycles > roomCycles) continue;
      else if (!pipe.periodic) chosen ??= pipe;
      else if (this.periodicCycles + cycles <= PERIODIC_CYCLES) chosen = pipe;
    }
    if (!chosen) {
      if (soonest < this.bus.frameStart + EOF1_CYCLES) this.turn.at(soonest);
      return undefined;
    }
    if (chosen.periodic) this.periodicCycles += chosen.nextCycles();
    pipes.push(...pipes.splice(pipes.indexOf(chosen), 1));
    return { pipe: chosen, transaction: chosen.transact() };
  }
}
