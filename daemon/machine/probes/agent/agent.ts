/**
 * The debugger's half inside a machine's thread: it watches each step of the CPU, and holds the chip when there is a
 * reason to stop. The chip has a probe only while there is an agent.
 */
import { hex } from '../../../../common/hex.js';
import { CYCLES_PER_MS } from '../../../../chip/clock.js';
import { PROM_SIZE } from '../../../../chip/opcodes.js';
import { describeRequest } from '../../../../descriptors/print.js';
import { parseSetup, type Setup } from '../../../../descriptors/setup.js';
import { describeAddress } from '../../../../firmware/locate.js';
import { UserError } from '../../../../common/errors.js';
import { describeDiagnostic, type Diagnostic } from '../../diagnostic.js';
import type { Edit } from '../../../../chip/edit.js';
import { type Register, REGISTERS, type View } from './formula.js';
import type { AgentEvent, Order, Snapshot, Stop, Trap } from './protocol.js';
import { CallStack, depthOf } from './call-stack.js';
import { Step } from './step.js';
import { Traps } from './traps.js';
import { viewOf } from './view.js';
import type { SeenChip, Subject } from './subject.js';

/** How long a stop on a request waits for the endpoint's interrupt, which firmware may be keeping out. */
const INTERRUPT_WAIT_CYCLES = CYCLES_PER_MS;

export class Agent {
  private readonly chip: SeenChip;
  private readonly view: View;
  private readonly traps: Traps;
  private readonly calls: CallStack;
  private readonly unlisten: (() => void)[];
  private step: Step | undefined;
  /** A reason to stop, which waits for the instruction in hand to end. */
  private pending: Stop | undefined;
  /** The data traps that the step in hand touches, and the address of that step. */
  private touched: readonly Trap[] = [];
  private touchedFrom = 0;
  private awaited: { traps: Trap[]; text: string; interrupt: number; until: number } | undefined;
  private lastSetup: Setup | undefined;
  /** The step before which the chip was held, so that its breakpoint is not hit again. */
  private heldBefore = -1;
  /** The chip as the watchdog found it, since the reset that follows wipes the evidence. */
  private beforeReset: Snapshot | undefined;

  constructor(
    private readonly machine: Subject,
    private readonly emit: (event: AgentEvent) => void,
  ) {
    const chip = (this.chip = machine.chip);
    this.view = viewOf(chip);
    this.traps = new Traps(chip, this.view, emit);
    this.calls = new CallStack(chip);
    chip.probe = () => this.probe();
    this.unlisten = [
      machine.diagnostics.listen((diagnostic) => this.onDiagnostic(diagnostic)),
      chip.sie.setups.listen(({ interrupt, data }) => this.onSetup(interrupt, parseSetup(data))),
      chip.interrupts.taken.listen((source) => this.onInterrupt(source)),
      chip.power.changed.listen(() => this.stopIfIdle()),
    ];
  }

  /** Lets the chip run on. */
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
      case 'traps':
        this.traps.replace(order.traps);
        break;
      case 'pause':
        this.stopSoon({ reason: 'pause', traps: [] });
        break;
      case 'go':
        this.resume(undefined);
        break;
      case 'step':
        this.requireHeld();
        if (order.way === 'out' && chip.cpu.running && depthOf(chip) === 0)
          throw new UserError('there is no caller to step out to');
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

  /** The chip has come to another moment without running there. It may stand before a step. */
  holdAfterLeap(beforeStep: boolean): void {
    this.forget();
    this.step = this.beforeReset = undefined;
    if (beforeStep) this.heldBefore = this.chip.cpu.cycle;
    this.chip.held = true;
  }

  private forget(): void {
    this.pending = this.awaited = this.lastSetup = undefined;
    this.touched = [];
    this.heldBefore = -1;
    this.traps.onChange();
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
      frames: this.calls.frames,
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
    // The user's own write springs no trap.
    this.traps.onChange();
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

  private probe(): boolean {
    const { chip, traps } = this;
    const { cpu } = chip;
    if (chip.held) return true;
    this.endStep();
    if (this.awaited && chip.clock.now > this.awaited.until) this.deliverRequest();
    if (!cpu.interruptIsNext && cpu.cycle !== this.heldBefore) this.spring(traps.at(cpu.pc % PROM_SIZE));
    if (this.step?.isOver()) this.pending ??= { reason: 'step', traps: [] };
    if (this.pending) {
      this.heldBefore = cpu.cycle;
      this.hold(this.pending);
      return true;
    }
    this.touched = traps.onNextStep();
    this.touchedFrom = cpu.pc % PROM_SIZE;
    if (!cpu.interruptIsNext) this.calls.beforeInstruction();
    return false;
  }

  /** A data trap stops after the access, so that its condition and the user see the new value. */
  private endStep(): void {
    const { touched } = this;
    const changed = this.traps.onChange();
    if (touched.length === 0 && changed.length === 0) return;
    this.touched = [];
    this.spring(touched, `accessed at ${describeAddress(this.machine.firmware, this.touchedFrom)}`, true);
    for (const trap of changed) if (!touched.includes(trap)) this.spring([trap], `the SIE wrote ${hex(trap.address)}`);
  }

  private onDiagnostic(diagnostic: Diagnostic): void {
    if (this.chip.held) return;
    const traps = this.traps.onWords('diagnostic', `${diagnostic.kind} ${diagnostic.message}`);
    if (traps.length > 0) this.spring(traps, describeDiagnostic(diagnostic, this.machine.firmware));
    if (this.pending && diagnostic.kind === 'watchdog') this.beforeReset = this.snapshot();
    this.stopIfIdle();
  }

  private onSetup(interrupt: number, setup: Setup): void {
    this.lastSetup = setup;
    const text = describeRequest(setup);
    const traps = this.traps.onWords('request', text);
    if (traps.length > 0) {
      this.awaited = { traps, text, interrupt, until: this.chip.clock.now + INTERRUPT_WAIT_CYCLES };
      if (!this.chip.interrupts.isEnabled(interrupt)) this.deliverRequest();
    }
    this.stopIfIdle();
  }

  private onInterrupt(source: number): void {
    this.calls.beforeInterrupt(source);
    if (source === this.awaited?.interrupt) this.deliverRequest();
  }

  private deliverRequest(): void {
    if (this.awaited) this.spring(this.awaited.traps, this.awaited.text);
    this.awaited = undefined;
  }

  private spring(traps: readonly Trap[], text?: string, byLastStep?: true): void {
    if (traps.length === 0) return;
    const hit = this.traps.spring(traps);
    if (hit.length > 0)
      this.pending ??= { reason: hit[0].on, traps: hit.map(({ id }) => id), text, ...(byLastStep && { byLastStep }) };
  }

  private stopSoon(stop: Stop): void {
    if (this.chip.held) return;
    this.pending ??= stop;
    this.stopIfIdle();
  }

  /** A CPU that is not running comes to no probe, so whatever waits for one is settled now. */
  private stopIfIdle(): void {
    if (this.chip.cpu.running || this.chip.held) return;
    this.endStep();
    this.deliverRequest();
    if (this.pending) this.hold(this.pending);
  }

  private hold(stop: Stop): void {
    this.chip.held = true;
    this.pending = this.step = undefined;
    this.emit({ event: 'stopped', ...stop });
  }
}
