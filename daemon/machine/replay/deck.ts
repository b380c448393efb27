/** Shows a row of a tape as the chip that it was. To an agent, playing the rows is as good as running the chip. */
import type { Probe } from '../../../chip/chip.js';
import type { PowerState } from '../../../chip/power.js';
import { RAM_SIZE } from '../../../chip/ram.js';
import { Signal } from '../../../common/signal.js';
import { parseSetup } from '../../../descriptors/setup.js';
import { NO_DATA } from '../../../descriptors/transfer.js';
import type { Firmware } from '../../../firmware/firmware.js';
import { UserError } from '../../../common/errors.js';
import type { Diagnostic } from '../diagnostic.js';
import { CallStack, depthOf } from '../probes/agent/call-stack.js';
import type { Snapshot } from '../probes/agent/protocol.js';
import type { Subject } from '../probes/agent/subject.js';
import { At, Flag, type Happening, POWER_STATES, type Tape, TAPE_CYCLES } from './tape.js';

export const UNCHANGEABLE = 'a recording cannot be changed';

export interface Position {
  readonly tape: Tape;
  readonly row: number;
}

export function isBefore(one: Position, other: Position): boolean {
  return (one.tape.index - other.tape.index || one.row - other.row) < 0;
}

export class Deck implements Subject, Position {
  tape!: Tape;
  /** It is -1 before a tape's first. */
  row = -1;
  readonly diagnostics = new Signal<Diagnostic>();
  private readonly state = new Uint8Array(At.END);
  private readonly words = new Int32Array(this.state.buffer);
  // prettier-ignore
  private readonly cpu = {
    pc: 0, a: 0, x: 0, psp: 0, dsp: 0, carry: false, zero: false, interruptsEnabled: false,
    running: false, cycle: 0, interruptIsNext: false, prom: NO_DATA,
  };
  readonly chip = {
    probe: undefined as Probe | undefined,
    held: false,
    cpu: this.cpu,
    clock: { now: 0 },
    ram: { bytes: this.state.subarray(At.RAM, At.RAM + RAM_SIZE) },
    io: { peek: (address: number) => this.state[At.IO + address] },
    stacks: { programBase: 0, dataBase: 0 },
    power: { state: 'powering on' as PowerState, changed: new Signal() },
    interrupts: { taken: new Signal<number>(), isEnabled: () => this.setupInterrupts },
    sie: { setups: new Signal<{ readonly interrupt: number; readonly data: Uint8Array }>() },
  };
  private readonly interrupts = this.state.subarray(At.INTERRUPTS, At.INTERRUPTS + RAM_SIZE);
  /** Whether the last SETUP's interrupt was enabled. */
  private setupInterrupts = false;

  constructor(
    readonly firmware: Firmware,
    prom: Uint8Array,
  ) {
    this.chip.cpu.prom = prom;
  }

  get position(): Position {
    return { tape: this.tape, row: this.row };
  }

  /** Whether a step of the CPU begins here, and whether that is an instruction. */
  get isStep(): boolean {
    return (this.state[At.FLAGS] & Flag.STEP) !== 0;
  }

  get isInstruction(): boolean {
    return this.isStep && !this.chip.cpu.interruptIsNext;
  }

  get happening(): Happening | undefined {
    return this.isStep ? undefined : this.tape.happenings.get(this.row);
  }

  /** What an agent learns only by watching, and so cannot know of a row that it has been put at. */
  get memories(): Pick<Snapshot, 'frames' | 'setup'> {
    const { frames } = new CallStack(this.chip, this.interrupts);
    return { frames, setup: this.state[At.HAS_SETUP] ? parseSetup(this.state.subarray(At.SETUP)) : undefined };
  }

  /** Whether the CPU is in an interrupt that came when it was so many calls deep. */
  isInterruptedAt(depth: number): boolean {
    return depthOf(this.chip) > depth && this.interrupts[(this.chip.stacks.programBase + 2 * depth) & 0xff] !== 0;
  }

  edit(): never {
    throw new UserError(UNCHANGEABLE);
  }

  /** Tells nobody of the rows on the way. */
  seek({ tape, row }: Position): void {
    if (tape !== this.tape) {
      [this.tape, this.row] = [tape, -1];
      this.state.set(tape.first);
    }
    const [one, other] = [this.row, row].map((at) => (at < 0 ? 0 : tape.ends[at]));
    this.show(row, Math.min(one, other), Math.max(one, other));
  }

  /** Goes on from a stop. The step that was held back is shown again, as a chip's is. Returns false if it holds again. */
  resume(): boolean {
    return !(this.isStep && this.chip.probe?.());
  }

  /** Plays the rows after this one, up to `last`. Returns false if it was held on the way. */
  play(last = Infinity): boolean {
    const { chip } = this;
    const { ends } = this.tape;
    for (let row = this.row + 1; row < ends.length && row <= last; row++) {
      this.show(row, row > 0 ? ends[row - 1] : 0, ends[row]);
      if (this.isStep) chip.probe?.();
      else this.tell(this.happening);
      if (chip.held) return false;
    }
    return true;
  }

  private tell(happening: Happening | undefined): void {
    const { power, interrupts, sie } = this.chip;
    switch (happening?.kind) {
      case 'diagnostic':
        return this.diagnostics.emit(happening.diagnostic);
      case 'setup':
        this.setupInterrupts = happening.enabled;
        return sie.setups.emit(happening);
      case 'interrupt':
        return interrupts.taken.emit(happening.source);
      case 'power':
        return power.changed.emit();
    }
  }

  /** Applies the changes that lie between this row and that. */
  private show(row: number, from: number, to: number): void {
    const { state, words, tape } = this;
    const { cpu, clock, stacks, power } = this.chip;
    for (let change = from; change < to; change++) words[tape.words[change]] ^= tape.bits[change];
    this.row = row;
    cpu.cycle = clock.now = tape.index * TAPE_CYCLES + tape.cycles[Math.max(row, 0)];
    cpu.pc = (state[At.PC_HIGH] << 8) | state[At.PC_LOW];
    cpu.a = state[At.A];
    cpu.x = state[At.X];
    cpu.psp = state[At.PSP];
    cpu.dsp = state[At.DSP];
    cpu.carry = (state[At.FLAGS] & Flag.CARRY) !== 0;
    cpu.zero = (state[At.FLAGS] & Flag.ZERO) !== 0;
    cpu.interruptsEnabled = (state[At.FLAGS] & Flag.INTERRUPTS_ENABLED) !== 0;
    cpu.interruptIsNext = (state[At.FLAGS] & Flag.INTERRUPT_IS_NEXT) !== 0;
    stacks.programBase = state[At.PROGRAM_BASE];
    stacks.dataBase = state[At.DATA_BASE];
    power.state = POWER_STATES[state[At.POWER]];
    cpu.running = power.state === 'running';
  }
}
