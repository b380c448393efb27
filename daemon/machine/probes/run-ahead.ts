/**
 * Predicts how long a machine without input will do nothing that a host could notice, so that it can sleep until then
 * (tickless idle). The host controller knows when its next transaction is. Up to that cycle, the firmware runs on a
 * shadow chip: a copy that gets only the SOFs. The shadow chip saves checkpoints, which the machine later restores so
 * that it need not run the same cycles again.
 */
import { Chip } from '../../../chip/chip.js';
import { pinMask } from '../../../chip/gpio.js';
import { type ChipState, StateKeeper } from '../../../chip/state.js';
import { FRAME_CYCLES } from '../controller/bit-times.js';
import type { Machine } from '../machine.js';

/** Running ahead by less than this costs more than it saves. */
const MIN_CYCLES = 4 * FRAME_CYCLES;
/** Running ahead does not pay for firmware that spends more than this share of its time outside an idle loop. */
const BUSY_SHARE = 0.25;
/** The most cycles that the shadow chip executes at a time, since the thread's other machines wait meanwhile. */
const MAX_WORK_CYCLES = 5 * FRAME_CYCLES;
/** The distance between checkpoints. When a request comes, the machine must run from the latest one to the present. */
const CHECKPOINT_CYCLES = 16 * FRAME_CYCLES;

export class RunAhead {
  private readonly original: StateKeeper;
  private readonly shadow: Chip;
  private readonly keeper: StateKeeper;
  /** The mask of the pins that the board reads. */
  private readonly wired: number;
  /** The shadow chip's outputs when its run began, and the cycle of its first visible event. */
  private initialOutputs = 0;
  private eventCycle = Infinity;
  /** The checkpoints, earliest first. Only the first `found` are valid; the others are kept for reuse. */
  private readonly states: ChipState[] = [];
  private found = 0;
  private last = { cycle: 0, workCycles: 0 };

  constructor(private readonly machine: Machine) {
    const { chip, bus, board, firmware } = machine;
    this.wired = pinMask([...board.wiring.power, ...(board.eeprom ? ['P1.0', 'P1.1'] : [])]);
    const shadow = (this.shadow = new Chip(firmware.image, board.wiring));
    const beginFrame = (): void => {
      sof.after(FRAME_CYCLES);
      if (bus.sendsFrames) shadow.startOfFrame();
    };
    // The alarm can be quiet, since any further effect of an SOF is a visible event, which ends the run anyway.
    const sof = shadow.clock.alarm(beginFrame, { quiet: true });
    this.original = new StateKeeper(chip, [bus.sof]);
    this.keeper = new StateKeeper(shadow, [sof]);
    const note = (): void => {
      this.eventCycle = Math.min(this.eventCycle, shadow.clock.now);
    };
    for (const signal of [shadow.power.changed, shadow.upstream.changed, shadow.upstream.resetBegan])
      signal.listen(note);
    for (const { changed } of [shadow.gpio, shadow.hub]) {
      changed.listen(() => {
        if (this.outputs !== this.initialOutputs) note();
      });
    }
    shadow.anomalies.listen(note);
  }

  /** Returns a cycle, at most `limit`, before which nothing visible happens, or now if predicting would not pay. */
  nextVisibleEvent(limit: number): number {
    const { chip, scheduler } = this.machine;
    const { now, pending } = chip.clock;
    const { last } = this;
    this.forget();
    limit = Math.min(limit, scheduler.nextTransaction);
    // A debugger or a trace must be shown every step.
    if (limit - now < MIN_CYCLES || chip.probe || chip.interrupts.taken.hasListeners) return now;
    this.last = { cycle: now, workCycles: chip.cpu.workCycles };
    if (chip.cpu.workCycles - last.workCycles > BUSY_SHARE * (now - last.cycle)) return now;
    for (const alarm of pending) if (!this.original.keeps(alarm)) limit = Math.min(limit, alarm.due);
    return limit - now >= MIN_CYCLES ? this.explore(limit) : now;
  }

  /** Discards the checkpoints, because the machine has had input. */
  forget(): void {
    this.found = 0;
  }

  /** Restores the latest checkpoint that is not after the given cycle. */
  restoreTowards(cycle: number): void {
    const { chip, bus } = this.machine;
    const { states } = this;
    let index = this.found - 1;
    while (index >= 0 && states[index].cycle > cycle) index--;
    if (index < 0 || states[index].cycle <= chip.clock.now) return;
    this.original.load(states[index]);
    bus.countFrames();
  }

  private explore(limit: number): number {
    const { shadow, keeper, states } = this;
    states[0] = this.original.save(states[0]);
    keeper.load(states[0]);
    const maxWork = shadow.cpu.workCycles + MAX_WORK_CYCLES;
    this.initialOutputs = this.outputs;
    this.eventCycle = Infinity;
    // The last checkpoint is one frame before the limit, since the machine is woken a little early.
    const lastCheckpoint = limit - FRAME_CYCLES;
    while (shadow.clock.now < limit && shadow.cpu.workCycles < maxWork) {
      const { now } = shadow.clock;
      shadow.runUntil(now < lastCheckpoint ? Math.min(now + CHECKPOINT_CYCLES, lastCheckpoint) : limit);
      if (this.eventCycle < Infinity) return this.eventCycle;
      if (now >= lastCheckpoint) continue;
      states[this.found] = keeper.save(states[this.found]);
      this.found++;
    }
    return shadow.clock.now;
  }

  /** All of the shadow chip's outputs to the board and the ports, packed into one number. */
  private get outputs(): number {
    const { gpio, hub } = this.shadow;
    let bits = gpio.pinLevels() & this.wired;
    for (const { enabled, suspended, forced, se0, lowSpeed } of hub.ports) {
      bits = 32 * bits + ((+enabled << 4) | (+suspended << 3) | (+forced << 2) | (+se0 << 1) | +lowSpeed);
    }
    return bits;
  }
}
