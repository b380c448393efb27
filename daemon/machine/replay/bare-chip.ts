/** A chip with no machine around it. It starts from a checkpoint, and takes its inputs from a log. */
import { Chip } from '../../../chip/chip.js';
import { outputsOf } from '../../../chip/inputs.js';
import { type ChipState, StateKeeper } from '../../../chip/state.js';
import { UserError } from '../../../common/errors.js';
import { Signal } from '../../../common/signal.js';
import { parseSetup, type Setup } from '../../../descriptors/setup.js';
import type { Firmware } from '../../../firmware/firmware.js';
import { FRAME_CYCLES } from '../controller/bit-times.js';
import type { Diagnostic } from '../diagnostic.js';
import type { Machine } from '../machine.js';
import { type LogEntry, ringsOf } from './input-log.js';

export const UNCHANGEABLE = 'a recording cannot be changed';

interface Cursor {
  /** The next entry of the log, and how many of its repeats have been given already. */
  index: number;
  repeats: number;
  /** How many times the chip's outputs have been emitted. */
  outputs: number;
  lastSetup: Setup | undefined;
}

/** All that a bare chip needs to go on from one moment. */
export interface Checkpoint {
  readonly state: ChipState;
  readonly cursor: Readonly<Cursor>;
}

export class BareChip {
  readonly chip: Chip;
  readonly firmware: Firmware;
  readonly diagnostics = new Signal<Diagnostic>();
  private readonly keeper: StateKeeper;
  private readonly cursor: Cursor = { index: 0, repeats: 0, outputs: 0, lastSetup: undefined };

  /** It gets the same PROM and silicon as the machine's chip. */
  constructor(
    { firmware, board }: Machine,
    private readonly entryAt: (index: number) => LogEntry | undefined,
  ) {
    this.firmware = firmware;
    this.chip = new Chip(firmware.image, board.wiring);
    this.keeper = new StateKeeper(this.chip);
    for (const output of outputsOf(this.chip)) output.listen(() => this.onOutput());
    this.chip.sie.setups.listen(({ data }) => (this.cursor.lastSetup = parseSetup(data)));
  }

  save(): Checkpoint {
    return { state: this.keeper.save(), cursor: { ...this.cursor } };
  }

  load({ state, cursor }: Checkpoint): void {
    this.keeper.load(state);
    Object.assign(this.cursor, cursor);
  }

  edit(): never {
    throw new UserError(UNCHANGEABLE);
  }

  /** Works as the chip's own `runUntil` does. The log must be complete up to `cycle`. */
  runUntil(cycle: number): boolean {
    const { chip } = this;
    while (!chip.held) {
      const entry = this.entryAt(this.cursor.index);
      const due = entry ? entry.cycle + this.cursor.repeats * FRAME_CYCLES : Infinity;
      if (!entry || due > cycle) return chip.runUntil(cycle);
      if (chip.clock.now < due && !chip.runUntil(due - 1)) return false;
      if (!this.advanceTowards(entry, due)) return false;
    }
    return false;
  }

  /**
   * Does one thing in the cycle of the next entry: the CPU's step, an alarm, or the entry itself. It does only one,
   * since a step or an alarm may take entries through `onOutput`. Returns false if the probe refused the step.
   */
  private advanceTowards(entry: LogEntry, cycle: number): boolean {
    const { chip } = this;
    const { clock, cpu } = chip;
    clock.lookAhead(cycle);
    clock.now = cycle;
    const isAfterAlarm = clock.nextDue <= cycle && ringsOf(this.keeper) < (entry.rings ?? Infinity);
    if (cpu.running && cpu.cycle <= cycle && (isAfterAlarm || !entry.isBeforeStep)) {
      if (chip.probe?.() === true) return false;
      cpu.step();
    } else if (isAfterAlarm) clock.advance();
    else this.give(entry);
    return true;
  }

  /** Gives the inputs that the machine's listeners gave during this emission. No SOF is among those. */
  private onOutput(): void {
    const { now } = this.chip.clock;
    for (;;) {
      const entry = this.entryAt(this.cursor.index);
      if (entry?.cycle !== now || entry.outputs !== this.cursor.outputs || entry.name === 'startOfFrame') break;
      this.give(entry);
    }
    this.cursor.outputs++;
  }

  private give({ name, args, count }: LogEntry): void {
    if (++this.cursor.repeats === count) {
      this.cursor.repeats = 0;
      this.cursor.index++;
    }
    if (name === 'diagnostic') this.diagnostics.emit(args[0] as Diagnostic);
    else if (name !== 'request') (this.chip.inputs[name] as (...args: unknown[]) => unknown)(...args);
  }
}
