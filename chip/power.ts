/** What starts and stops the CPU: power-on, the watchdog, HALT and suspend. It owns the processor status register. */
import { type Alarm, CYCLES_PER_MS } from './clock.js';
import type { Cpu } from './cpu.js';
import { Io } from './io.js';
import { reservedIn } from './registers.js';
import { Signal } from '../common/signal.js';
import type { Timer } from './timer.js';
import { Watchdog } from './watchdog.js';
import type { CommonWiring } from './wiring.js';

/** The delay after power-on is 96 or 128 ms (Q17). A bus reset ends it early, but not within the first millisecond. */
const POWER_ON_CYCLES = 96 * CYCLES_PER_MS;
const LONGER_POWER_ON_CYCLES = 128 * CYCLES_PER_MS;
const POWER_ON_FIXED_CYCLES = CYCLES_PER_MS;
const WATCHDOG_RESET_CYCLES = 2 * CYCLES_PER_MS;
const OSCILLATOR_START_CYCLES = CYCLES_PER_MS;

const Bit = {
  IRQ_PENDING: 0x80,
  WATCHDOG_RESET: 0x40,
  BUS_RESET: 0x20,
  POWER_ON_RESET: 0x10,
  SUSPEND: 0x08,
  INTERRUPT_ENABLE_SENSE: 0x04,
  RUN: 0x01,
} as const;

export type PowerState = 'powering on' | 'resetting' | 'running' | 'halted' | 'suspended' | 'waking';

export interface PowerWiring extends CommonWiring {
  readonly cpu: Cpu;
  readonly timer: Timer;
  /** Gives every other register its value after reset. */
  readonly resetParts: () => void;
  /** Whether a wake-up condition is already present. */
  readonly mustWake: () => boolean;
}

export class Power {
  state: PowerState = 'powering on';
  /** `state` has changed. */
  readonly changed = new Signal();
  readonly watchdog: Watchdog;
  private status = 0;
  private poweredAt = 0;
  /** Starts the CPU at the end of 'powering on', 'resetting' or 'waking'. */
  private readonly wait: Alarm;

  constructor(private readonly wiring: PowerWiring) {
    const { clock, io, cpu, interrupts, readings } = wiring;
    this.wait = clock.alarm(() => this.startCpu());
    this.watchdog = new Watchdog(clock, io, readings, () => this.watchdogExpired());
    io.define(Io.PROCESSOR_STATUS, {
      // IRQ pending counts only the sources that are enabled (Q7 in docs/chip.md).
      value: () =>
        this.status |
        ((readings['masked-is-pending'] ? interrupts.latched : interrupts.waiting) ? Bit.IRQ_PENDING : 0) |
        (cpu.interruptsEnabled ? Bit.INTERRUPT_ENABLE_SENSE : 0),
      write: (value) => this.write(value),
      reserved: reservedIn('PROCESSOR_STATUS'),
    });
  }

  /** Whether the oscillator is stopped. */
  get asleep(): boolean {
    return this.state === 'suspended' || this.state === 'waking';
  }

  powerOn(): void {
    this.status = Bit.POWER_ON_RESET | Bit.RUN;
    this.poweredAt = this.wiring.clock.now;
    this.wait.after(this.wiring.readings['power-on-128-ms'] ? LONGER_POWER_ON_CYCLES : POWER_ON_CYCLES);
    this.enter('powering on');
    this.wiring.resetParts();
    this.wiring.timer.start();
    this.watchdog.restart();
  }

  busReset(): void {
    this.status |= Bit.BUS_RESET;
    if (this.state === 'powering on') this.wait.at(this.poweredAt + POWER_ON_FIXED_CYCLES);
  }

  halt(): void {
    this.status &= ~Bit.RUN;
    this.enter('halted');
  }

  /** Ends a suspend, unless the write that began it also cleared the Run bit. */
  wake(): void {
    if (this.state !== 'suspended' || !(this.status & Bit.RUN)) return;
    this.wait.after(OSCILLATOR_START_CYCLES);
    this.enter('waking');
  }

  private write(value: number): void {
    this.status = value & ~(Bit.IRQ_PENDING | Bit.INTERRUPT_ENABLE_SENSE);
    if (!(value & Bit.RUN)) {
      this.wiring.report({ kind: 'halt', message: 'a write that cleared the Run bit stopped the CPU' });
      this.halt();
    }
    if (value & Bit.SUSPEND) {
      this.wiring.timer.stop();
      this.watchdog.stop();
      this.enter('suspended');
      if (this.wiring.mustWake()) this.wake();
    }
  }

  private watchdogExpired(): void {
    if (this.state === 'powering on') {
      this.status |= Bit.WATCHDOG_RESET;
      return;
    }
    const ms = this.watchdog.periodCycles / CYCLES_PER_MS;
    this.wiring.report({ kind: 'watchdog', message: `the watchdog was not fed for ${ms} ms and reset the chip` });
    this.status = (this.status & Bit.POWER_ON_RESET) | Bit.WATCHDOG_RESET | Bit.RUN;
    this.wait.after(WATCHDOG_RESET_CYCLES);
    this.enter('resetting');
    this.wiring.resetParts();
  }

  private startCpu(): void {
    // The real chip holds its registers in reset throughout, so undo anything that changed them meanwhile.
    if (this.state === 'resetting') this.wiring.resetParts();
    if (this.state === 'waking') this.watchdog.resume();
    else this.watchdog.restart();
    this.status &= ~Bit.SUSPEND;
    this.wiring.timer.start();
    this.enter('running');
  }

  private enter(state: PowerState): void {
    this.state = state;
    if (state === 'running') this.wiring.cpu.start();
    else this.wiring.cpu.running = false;
    this.changed.emit();
  }
}
