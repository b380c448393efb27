/**
 * The CY7C65113C: its parts, the connections between them, and the loop that runs them. It is deterministic. Throughout
 * this folder, a mark such as (Q19) refers to an open question about the datasheet; see doubts.ts.
 */
import type { Anomaly } from './anomaly.js';
import { Clock } from './clock.js';
import { Cpu, type MarkedCode } from './cpu.js';
import { type Reading, type Readings, readingsOf } from './doubts.js';
import { Gpio } from './gpio.js';
import { HubBlock } from './hub.js';
import { I2c } from './i2c.js';
import { type ChipInputs, inputsOf } from './inputs.js';
import { Interrupt, Interrupts } from './interrupts.js';
import { Io, IoSpace } from './io.js';
import { Power } from './power.js';
import { Ram } from './ram.js';
import { Sie } from './sie.js';
import { Signal } from '../common/signal.js';
import { Stacks } from './stacks.js';
import { Timer } from './timer.js';
import { Upstream } from './upstream.js';

const REVISION = 0x32;
const MANUFACTURER = 0x34;
const MAX_STEP_CYCLES = 14;

/**
 * A hook that is called before each step of the CPU. Returning true stops the run before that step. If it returns marked
 * code, it need not be called again until an interrupt, an alarm or a marked instruction.
 */
export type Probe = () => boolean | MarkedCode;

/** The ways in which a real chip may differ from the default model. */
export interface Silicon {
  /** The alternative readings of the datasheet that this chip follows. */
  readonly doubts?: readonly Reading[];
  /** Fills RAM with noise at each power-on. */
  readonly ramSeed?: number;
}

export class Chip {
  readonly anomalies = new Signal<Anomaly>();
  readonly clock = new Clock();
  readonly readings: Readings;
  readonly ram: Ram;
  readonly io: IoSpace;
  readonly interrupts: Interrupts;
  readonly gpio: Gpio;
  readonly upstream = new Upstream(this.clock);
  readonly stacks: Stacks;
  readonly cpu: Cpu;
  readonly power: Power;
  readonly sie: Sie;
  readonly hub: HubBlock;
  readonly inputs: ChipInputs;
  /** Without a probe, the CPU runs in its fast loop. */
  probe: Probe | undefined;
  /** While this is true, no time passes. It may be set by a probe, or by any code that runs while a probe is set. */
  held = false;
  readonly timer: Timer;
  private readonly i2c: I2c;

  /** Makes a chip with `image` in its PROM, and powers it on. */
  constructor(image: Uint8Array, { doubts = [], ramSeed }: Silicon = {}) {
    const { clock, upstream } = this;
    const report = (anomaly: Anomaly): void => this.anomalies.emit(anomaly);
    this.readings = readingsOf(doubts);
    this.ram = new Ram(ramSeed);
    this.io = new IoSpace(report, this.readings);
    this.interrupts = new Interrupts(this.io);
    this.timer = new Timer(clock, this.io, this.interrupts);
    const { readings, ram, io, interrupts, timer } = this;
    this.gpio = new Gpio(io, interrupts, readings);
    this.i2c = new I2c({ clock, io, interrupts, gpio: this.gpio, report, readings });
    const stacks = new Stacks(report, (address) => sie.fifoAt(address));
    const halt = (anomaly: Anomaly): void => {
      report(anomaly);
      power.halt();
    };
    const skipped = (lapStart: number, cycles: number): void => power.watchdog.repeatFeeds(lapStart, cycles);
    const cpu: Cpu = new Cpu(image, { clock, ram, io, interrupts, stacks, report, halt, skipped, readings });
    const resetParts = (): void => this.resetParts();
    const mustWake = (): boolean => !upstream.idle || (this.gpio.active && interrupts.isEnabled(Interrupt.GPIO));
    const power: Power = new Power({ clock, io, cpu, timer, interrupts, report, resetParts, mustWake, readings });
    const sie = new Sie({
      ram,
      io,
      interrupts,
      report,
      readings,
      notePacket: () => this.notePacket(),
      stallCpu: (cycles) => (cpu.cycle += cycles),
      fifosChanged: () => stacks.forget(),
    });
    this.stacks = stacks;
    this.cpu = cpu;
    this.power = power;
    this.sie = sie;
    this.hub = new HubBlock({ clock, io, interrupts, upstream, power, report, readings });
    this.inputs = inputsOf(this);
    this.connectParts();
    power.powerOn();
  }

  /** Whether packets pass between the upstream port, the SIE and the repeater. */
  get listening(): boolean {
    return this.upstream.open && !this.power.asleep;
  }

  /** Whether everything due in this cycle has happened. That is so after any run that was not stopped early. */
  get settled(): boolean {
    const { clock, cpu } = this;
    return clock.nextDue > clock.now && !(cpu.running && cpu.cycle <= clock.now);
  }

  /** Runs until the clock reads `cycle`. Returns false if the probe or a hold ended the run before that. */
  runUntil(cycle: number): boolean {
    const { clock } = this;
    if (this.held) return false;
    do {
      clock.lookAhead(Math.max(cycle, clock.now));
      if (!this.probe) this.cpu.run();
      else if (!this.runProbed()) return false;
    } while (clock.advance() || clock.now < cycle);
    return !this.held;
  }

  /** Runs to `cycle`, and stops where a probe would: before the step that starts in that cycle. */
  approach(cycle: number): void {
    const { clock, cpu } = this;
    let reached = false;
    while (!reached && !this.held) reached = this.runUntil(cycle - 1);
    do clock.lookAhead(cycle);
    while (!(cpu.running && cpu.cycle <= cycle) && clock.advance());
    clock.now = cycle;
  }

  /** Lets a probe skip the repeats of an idle loop. The probe still sees one step before the next alarm. */
  idle(): void {
    const { clock } = this;
    clock.horizon -= MAX_STEP_CYCLES;
    this.cpu.run();
    clock.horizon += MAX_STEP_CYCLES;
  }

  /** The host's start-of-frame packet. */
  startOfFrame(): void {
    if (this.notePacket()) this.hub.startOfFrame();
  }

  private runProbed(): boolean {
    const { clock, cpu } = this;
    while (cpu.running && cpu.cycle <= clock.horizon) {
      clock.now = cpu.cycle;
      const answer = this.probe?.();
      if (answer === true) return false;
      cpu.step();
      if (answer) cpu.runToMark(answer);
    }
    if (!this.held) return true;
    // There is no step to stop before, so finish this cycle. A chip is then only ever held before a step or between
    // cycles.
    clock.horizon = clock.now;
    return !this.settled;
  }

  /** Notes bus activity, and returns whether the chip can receive the packet. */
  private notePacket(): boolean {
    this.upstream.packet();
    return this.listening;
  }

  private connectParts(): void {
    const { io, interrupts, upstream, power, sie, hub } = this;
    io.define(Io.REVISION, { value: () => REVISION });
    io.define(Io.MANUFACTURER, { value: () => MANUFACTURER });
    io.define(Io.USB_STATUS, {
      value: () => sie.layout | upstream.status,
      write: (value) => {
        sie.control(value);
        upstream.control(value);
      },
    });
    // A bus reset clears registers as soon as it is recognised, and interrupts when it ends (Q19).
    upstream.resetBegan.listen(() => {
      power.busReset();
      sie.busReset();
      hub.busReset();
    });
    const interrupting = this.readings['reset-interrupts-early'] ? upstream.resetBegan : upstream.resetEnded;
    interrupting.listen(() => interrupts.raise(Interrupt.BUS_RESET));
    power.changed.listen(() => {
      if (power.state === 'powering on') this.ram.powerOn();
    });
    upstream.activity.listen(() => power.wake());
    power.changed.listen(() => this.i2c.setClocked(!power.asleep));
    interrupts.raised.listen((source) => {
      if (source === Interrupt.GPIO && interrupts.isEnabled(source)) power.wake();
    });
  }

  private resetParts(): void {
    const { cpu, timer, i2c, gpio, upstream, sie, hub, interrupts } = this;
    for (const part of [cpu, timer, i2c, gpio, upstream, sie, hub, interrupts]) part.reset();
  }
}
