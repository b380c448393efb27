/**
 * The part of the debugger that runs beside the chip. It looks at each step of the CPU through the chip's probe, and
 * holds the chip when there is a reason to stop.
 */
import type { Chip } from '../../../../chip/chip.js';
import { CYCLES_PER_MS } from '../../../../chip/clock.js';
import type { Edit } from '../../../../chip/edit.js';
import { PROM_SIZE } from '../../../../chip/opcodes.js';
import { UserError } from '../../../../common/errors.js';
import { hex } from '../../../../common/hex.js';
import { describeRequest } from '../../../../descriptors/print.js';
import { parseSetup, type Setup } from '../../../../descriptors/setup.js';
import { describeAddress } from '../../../../firmware/locate.js';
import { describeDiagnostic, type Diagnostic } from '../../diagnostic.js';
import type { Machine } from '../../machine.js';
import { BreakpointSet } from './breakpoint-set.js';
import { depthOf, framesOf } from './call-stack.js';
import { type Register, REGISTERS, type View } from './formula.js';
import type { AgentEvent, Breakpoint, Order, Snapshot, Stop } from './protocol.js';
import { Step } from './step.js';
import { viewOf } from './view.js';

/** How long a stop on a request waits for the endpoint's interrupt, since firmware may have interrupts disabled. */
const INTERRUPT_WAIT_CYCLES = CYCLES_PER_MS;

/** A request that matches breakpoints. The stop comes when the CPU takes the endpoint's interrupt. */
interface CaughtRequest {
  readonly breakpoints: readonly Breakpoint[];
  readonly text: string;
  readonly interrupt: number;
  readonly deadlineCycle: number;
}

export class Agent {
  readonly breakpoints: BreakpointSet;
  /** The chip as the watchdog found it, since the reset that follows clears the registers. */
  beforeReset: Snapshot | undefined;
  private readonly chip: Chip;
  private readonly view: View;
  private readonly unlisten: (() => void)[];
  private step: Step | undefined;
  /** A reason to stop, which waits for the current instruction to end. */
  private pending: Stop | undefined;
  /** The watchpoints that the current step accesses, and that step's address and cycle. */
  private accessed: readonly Breakpoint[] = [];
  private accessAddress = 0;
  private accessCycle = 0;
  private caught: CaughtRequest | undefined;
  private lastSetup: Setup | undefined;
  /** The cycle of the step before which the chip was held, so that its breakpoint is not hit a second time. */
  private heldBefore = -1;

  constructor(
    private readonly machine: Pick<Machine, 'chip' | 'firmware' | 'diagnostics' | 'edit'>,
    private readonly emit: (event: AgentEvent) => void,
  ) {
    const chip = (this.chip = machine.chip);
    this.view = viewOf(chip);
    this.breakpoints = new BreakpointSet(chip, this.view, emit);
    chip.probe = () => this.beforeStep();
    this.unlisten = [
      machine.diagnostics.listen((diagnostic) => this.onDiagnostic(diagnostic)),
      chip.sie.setups.listen(({ interrupt, data }) => this.onSetup(interrupt, parseSetup(data))),
      chip.interrupts.taken.listen((source) => source === this.caught?.interrupt && this.hitCaughtRequest()),
      chip.power.changed.listen(() => this.stopIfNotRunning()),
    ];
  }

  /** Whether it must be shown the next step, even if that step can hit no breakpoint. */
  get needsNextStep(): boolean {
    const isWaiting = this.step !== undefined || this.pending !== undefined || this.caught !== undefined;
    return isWaiting || this.accessed.length > 0 || this.heldBefore === this.chip.cpu.cycle;
  }

  /** Detaches from the chip, and lets it run on. */
  leave(): void {
    for (const stop of this.unlisten) stop();
    this.chip.probe = undefined;
    this.chip.held = false;
  }

  obey(order: Exclude<Order, { order: 'send' }>): Snapshot | undefined {
    const { chip } = this;
    switch (order.order) {
      case 'look':
        return this.beforeReset ?? this.snapshot();
      case 'breakpoints':
        this.breakpoints.replace(order.breakpoints);
        break;
      case 'pause':
        this.stopSoon({ reason: 'pause', breakpoints: [] });
        break;
      case 'go':
        this.resume(undefined);
        break;
      case 'step':
        this.requireHeld();
        if (order.way === 'out' && chip.cpu.running && depthOf(chip) === 0) {
          throw new UserError('there is no caller to step out to');
        }
        this.resume(new Step(chip, order.way, new Set(order.within)));
        break;
      case 'restart':
        this.afterRestart();
        break;
      case 'set':
        this.change({ register: order.register, value: order.value });
        break;
      case 'write':
        this.change({ space: order.space, address: order.address, bytes: order.bytes });
    }
    return undefined;
  }

  /** Holds a chip that has just loaded another state. The arguments are what the agent would have seen on the way. */
  holdAfterSeek(lastSetup: Setup | undefined, beforeReset?: Snapshot): void {
    const { cpu, clock } = this.chip;
    this.forget();
    this.step = undefined;
    this.lastSetup = lastSetup;
    this.beforeReset = beforeReset;
    if (cpu.running && cpu.cycle <= clock.now) this.heldBefore = cpu.cycle;
    this.chip.held = true;
  }

  /** This is the chip's probe. It returns true if the chip is to stop before the CPU's next step. */
  beforeStep(): boolean {
    const { chip, breakpoints } = this;
    const { cpu } = chip;
    if (chip.held) return true;
    const pc = cpu.pc % PROM_SIZE;
    this.afterStep();
    if (this.caught && chip.clock.now > this.caught.deadlineCycle) this.hitCaughtRequest();
    if (breakpoints.mayHit[pc] && !cpu.interruptIsNext && cpu.cycle !== this.heldBefore) this.hit(breakpoints.at(pc));
    if (this.step?.isOver()) this.pending ??= { reason: 'step', breakpoints: [] };
    if (this.pending) {
      this.heldBefore = cpu.cycle;
      this.hold(this.pending);
      return true;
    }
    this.accessed = breakpoints.onNextStep();
    this.accessAddress = pc;
    this.accessCycle = cpu.cycle;
    return false;
  }

  private forget(): void {
    this.pending = this.caught = this.lastSetup = undefined;
    this.accessed = [];
    this.heldBefore = -1;
    this.breakpoints.onChange();
  }

  private snapshot(): Snapshot {
    const { chip, view } = this;
    const registers = Object.fromEntries(REGISTERS.map((name) => [name, view.register(name)]));
    return {
      cycle: chip.clock.now,
      state: chip.power.state,
      registers: registers as Record<Register, number>,
      ram: [...chip.ram.bytes],
      io: Array.from({ length: 0x100 }, (_, address) => view.io(address)),
      frames: framesOf(chip),
      dataBase: chip.stacks.dataBase,
      setup: this.lastSetup,
    };
  }

  private requireHeld(): void {
    if (!this.chip.held) throw new UserError('the chip is running; pause it first');
  }

  private change(edit: Edit): void {
    this.requireHeld();
    if (this.beforeReset) throw new UserError('this is the chip as the watchdog found it; it has been reset since');
    this.machine.edit(edit);
    // The user's own write hits no watchpoint.
    this.breakpoints.onChange();
  }

  /** The chip's power has just come back. If it was stopped, it stops again at its first instruction. */
  private afterRestart(): void {
    this.forget();
    this.resume(this.chip.held ? new Step(this.chip, 'in', new Set()) : undefined);
  }

  private resume(step: Step | undefined): void {
    this.step = step;
    this.beforeReset = undefined;
    this.chip.held = false;
  }

  /** A watchpoint stops the chip after the access, so that its condition and the user see the new value. */
  private afterStep(): void {
    const { accessed } = this;
    const changed = this.breakpoints.onChange();
    if (accessed.length > 0) {
      this.accessed = [];
      const text = `accessed at ${describeAddress(this.machine.firmware, this.accessAddress)}`;
      this.hit(accessed, { text, accessCycle: this.accessCycle });
    }
    for (const watchpoint of changed) {
      if (!accessed.includes(watchpoint)) this.hit([watchpoint], { text: `the SIE wrote ${hex(watchpoint.address)}` });
    }
  }

  private onDiagnostic(diagnostic: Diagnostic): void {
    if (this.chip.held) return;
    const matches = this.breakpoints.onWords('diagnostic', `${diagnostic.kind} ${diagnostic.message}`);
    if (matches.length > 0) this.hit(matches, { text: describeDiagnostic(diagnostic, this.machine.firmware) });
    if (this.pending && diagnostic.kind === 'watchdog') this.beforeReset = this.snapshot();
    this.stopIfNotRunning();
  }

  private onSetup(interrupt: number, setup: Setup): void {
    this.lastSetup = setup;
    const text = describeRequest(setup);
    const breakpoints = this.breakpoints.onWords('request', text);
    if (breakpoints.length > 0) {
      this.caught = { breakpoints, text, interrupt, deadlineCycle: this.chip.clock.now + INTERRUPT_WAIT_CYCLES };
      if (!this.chip.interrupts.isEnabled(interrupt)) this.hitCaughtRequest();
    }
    this.stopIfNotRunning();
  }

  private hitCaughtRequest(): void {
    if (this.caught) this.hit(this.caught.breakpoints, { text: this.caught.text });
    this.caught = undefined;
  }

  private hit(breakpoints: readonly Breakpoint[], details?: Pick<Stop, 'text' | 'accessCycle'>): void {
    if (breakpoints.length === 0) return;
    const stopping = this.breakpoints.hit(breakpoints);
    if (stopping.length === 0) return;
    this.pending ??= { reason: stopping[0].on, breakpoints: stopping.map(({ id }) => id), ...details };
  }

  private stopSoon(stop: Stop): void {
    if (this.chip.held) return;
    this.pending ??= stop;
    this.stopIfNotRunning();
  }

  /** The probe is not called while the CPU is stopped, so whatever waits for the next step is dealt with now. */
  private stopIfNotRunning(): void {
    if (this.chip.cpu.running || this.chip.held) return;
    this.afterStep();
    this.hitCaughtRequest();
    if (this.pending) this.hold(this.pending);
  }

  private hold(stop: Stop): void {
    this.chip.held = true;
    this.pending = this.step = undefined;
    this.emit({ event: 'stopped', ...stop });
  }
}
