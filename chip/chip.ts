/** The CY7C65113C: its parts, the wires between them, and the loop that runs them. It is deterministic. */
import type { Anomaly } from './anomaly.js';
import { Clock } from './clock.js';
import { Cpu } from './cpu.js';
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
const LONGEST_STEP_CYCLES = 14;

/** Called before each step of the CPU. If it returns true, the run ends there, with that step still to come. */
export type Probe = () => boolean;

/** What may differ from one chip to the next, for all that we know. */
export interface Silicon {
  /** The other readings of the datasheet that it follows. */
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
  /** While there is none, the CPU runs without a look at it. */
  probe: Probe | undefined;
  /** While it is held, no time passes. A probe may hold it, and so may anything that happens under a probe. */
  held = false;
  readonly timer: Timer;
  private readonly i2c: I2c;

  /** Makes a chip with `image` in its PROM, and powers it on. */
  constructor(image: Uint8Array, { doubts = [], ramSeed }: Silicon = {}) {
    const { clock, upstream } = this;
    const report = (anomaly: Anomaly): void => this.anomalies.emit(anomaly);
    const readings = (this.readings = readingsOf(doubts));
    const ram = (this.ram = new Ram(ramSeed));
    const io = (this.io = new IoSpace(report, readings));
    const interrupts = (this.interrupts = new Interrupts(io));
    const timer = (this.timer = new Timer(clock, io, interrupts));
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
      hear: () => this.hear(),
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

  /** Whether it has done all that is due in this cycle, as it has after a run that was not cut short. */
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

  /** Runs to where a probe would end the run in `cycle`, with the step that starts there still to come. */
  approach(cycle: number): void {
    const { clock, cpu } = this;
    while (!this.runUntil(cycle - 1) && !this.held);
    do clock.lookAhead(cycle);
    while (!(cpu.running && cpu.cycle <= cycle) && clock.advance());
    clock.now = cycle;
  }

  /** For a probe that has seen an idle lap, and has no use for its repeats. A step is left before the horizon. */
  idle(): void {
    const { clock } = this;
    clock.horizon -= LONGEST_STEP_CYCLES;
    this.cpu.run();
    clock.horizon += LONGEST_STEP_CYCLES;
  }

  /** The host's start-of-frame packet. */
  startOfFrame(): void {
    if (this.hear()) this.hub.startOfFrame();
  }

  private runProbed(): boolean {
    const { clock, cpu } = this;
    while (cpu.running && cpu.cycle <= clock.horizon) {
      clock.now = cpu.cycle;
      if (this.probe?.()) return false;
      cpu.step();
    }
    if (!this.held) return true;
    // A hold that finds no step to stop before lets its cycle end, so that there are only two places to be held at.
    clock.horizon = clock.now;
    return !this.settled;
  }

  private hear(): boolean {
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
    power.changed.listen(() => power.state === 'powering on' && this.ram.powerOn());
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
