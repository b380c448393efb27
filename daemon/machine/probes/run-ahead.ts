/**
 * Finds out for how long a machine that is left alone will do nothing that a host could notice. The host controller
 * knows when it next has work. What firmware does until then is tried on a shadow chip of the chip, which gets only the SOFs.
 * The shadow chip leaves its states along the way, so that the machine need not run that stretch again.
 */
import { Chip } from '../../../chip/chip.js';
import { pinMask } from '../../../chip/gpio.js';
import { type ChipState, StateKeeper } from '../../../chip/state.js';
import { FRAME_CYCLES } from '../controller/bit-times.js';
import type { Machine } from '../machine.js';

/** A shorter look ahead costs more than it saves. */
const SHORTEST_CYCLES = 4 * FRAME_CYCLES;
/** So does one at firmware that spends more than this share of its time outside an idle loop. */
const BUSY_SHARE = 0.25;
/** The most that the shadow chip runs at a time, since other machines wait for that. */
const MOST_WORK_CYCLES = 5 * FRAME_CYCLES;
/** Between two states. What is left after one, the machine must run while a request is on the wire. */
const STAGE_CYCLES = 16 * FRAME_CYCLES;

export class RunAhead {
  private readonly original: StateKeeper;
  private readonly shadow: Chip;
  private readonly keeper: StateKeeper;
  /** The pins that the board listens to, as bits. */
  private readonly wired: number;
  /** What the shadow chip showed to the outside when it set off, and when that first changed. */
  private outside = 0;
  private newsAt = Infinity;
  /** The first so many are what the chip will be, if the machine is left alone. The nearest is first. */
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
    // Whatever more than that comes of an SOF is news, where the shadow chip's run ends anyway.
    const sof = shadow.clock.alarm(beginFrame, { quiet: true });
    this.original = new StateKeeper(chip, [bus.sof]);
    this.keeper = new StateKeeper(shadow, [sof]);
    const note = (): void => void (this.newsAt = Math.min(this.newsAt, shadow.clock.now));
    for (const signal of [shadow.power.changed, shadow.upstream.changed, shadow.upstream.resetBegan])
      signal.listen(note);
    for (const { changed } of [shadow.gpio, shadow.hub]) changed.listen(() => this.shown !== this.outside && note());
    shadow.anomalies.listen(note);
  }

  /** A cycle up to `limit`, before which nothing happens. It is the present one if that is not worth finding out. */
  nextVisibleEvent(limit: number): number {
    const { chip, scheduler } = this.machine;
    const { now, pending } = chip.clock;
    const { last } = this;
    this.forget();
    limit = Math.min(limit, scheduler.nextTransaction);
    // A debugger or a trace must be shown every step.
    if (limit - now < SHORTEST_CYCLES || chip.probe || chip.interrupts.taken.hasListeners) return now;
    this.last = { cycle: now, workCycles: chip.cpu.workCycles };
    if (chip.cpu.workCycles - last.workCycles > BUSY_SHARE * (now - last.cycle)) return now;
    for (const alarm of pending) if (!this.original.keeps(alarm)) limit = Math.min(limit, alarm.due);
    return limit - now >= SHORTEST_CYCLES ? this.explore(limit) : now;
  }

  /** Something has reached the machine, so what the shadow chip found no longer holds. */
  forget(): void {
    this.found = 0;
  }

  /** Takes the machine as near to a cycle as it can get without running. */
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
    const mostWork = shadow.cpu.workCycles + MOST_WORK_CYCLES;
    this.outside = this.shown;
    this.newsAt = Infinity;
    // The last state is a frame short of the end, since the machine is woken a little early.
    const lastStage = limit - FRAME_CYCLES;
    while (shadow.clock.now < limit && shadow.cpu.workCycles < mostWork) {
      const { now } = shadow.clock;
      shadow.runUntil(now < lastStage ? Math.min(now + STAGE_CYCLES, lastStage) : limit);
      if (this.newsAt < Infinity) return this.newsAt;
      if (now >= lastStage) continue;
      states[this.found] = keeper.save(states[this.found]);
      this.found++;
    }
    return shadow.clock.now;
  }

  /** All that the board and the ports would take from the shadow chip, as one number. */
  private get shown(): number {
    const { gpio, hub } = this.shadow;
    let bits = gpio.pinLevels() & this.wired;
    for (const { enabled, suspended, forced, se0, lowSpeed } of hub.ports) {
      bits = 32 * bits + ((+enabled << 4) | (+suspended << 3) | (+forced << 2) | (+se0 << 1) | +lowSpeed);
    }
    return bits;
  }
}
