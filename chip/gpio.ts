/** The GPIO ports: their drive modes and their shared interrupt. Levels are logic levels; currents are not modelled. */
import type { Readings } from './doubts.js';
import { Interrupt, type Interrupts } from './interrupts.js';
import { Io, type IoSpace } from './io.js';
import { Signal } from '../common/signal.js';

export const PINS = [
  ...(['P0.0', 'P0.1', 'P0.2', 'P0.3', 'P0.4', 'P0.5', 'P0.6', 'P0.7'] as const),
  ...(['P1.0', 'P1.1', 'P1.2'] as const),
];
export type Pin = (typeof PINS)[number];
export type Level = 0 | 1;

/** The bits of the named pins, in the order of `PINS`. Names that are not pins are ignored. */
export function pinMask(names: readonly string[]): number {
  return PINS.reduce((mask, pin, bit) => mask | (Number(names.includes(pin)) << bit), 0);
}

/** The bits of each port that have a pin on this part. */
const BONDED = [0xff, 0x07, 0x00, 0x00];

/** For each drive mode, what a data bit of 1 does and which level interrupts. A 0 always drives the pin low. */
const MODES = [
  /* 00 */ { one: 'floats', interruptsAt: 'high' },
  /* 01 */ { one: 'floats', interruptsAt: 'low' },
  /* 10 */ { one: 'drives', interruptsAt: 'never' },
  /* 11 */ { one: 'pulls up', interruptsAt: 'low' },
] as const;

interface Port {
  data: number;
  interruptEnable: number;
  /** The pins that the board holds at a level, and which of them it holds high. */
  held: number;
  heldHigh: number;
  /** The pins that an open-drain output on the board pulls low. */
  sunk: number;
  levels: number;
}

/** The port whose bits 1 and 0 the I2C controller has taken over, and the levels that it puts on them. */
interface I2cPins {
  readonly port: number;
  readonly levels: number;
}

const I2C_BITS = 0b11;

export class Gpio {
  /** A pin's level has changed. */
  readonly changed = new Signal();
  /** Emitted after `changed`. The I2C controller listens here, so that it reacts to an edge after the board has. */
  readonly afterChanged = new Signal();
  /** The OR of the enabled pins that are at their active level. Its rising edge is the interrupt. */
  active = false;
  private configuration = 0;
  private i2cPort: number | undefined;
  private i2cLevels = 0;
  private readonly ports: Port[] = BONDED.map(() => ({
    data: 0,
    interruptEnable: 0,
    held: 0,
    heldHigh: 0,
    sunk: 0,
    levels: 0,
  }));

  constructor(
    io: IoSpace,
    private readonly interrupts: Interrupts,
    private readonly readings: Readings,
  ) {
    const setting = (store: (value: number) => void) => (value: number) => {
      store(value);
      this.settle();
    };
    this.ports.forEach((port, index) => {
      const readable = readings['pinless-is-0'] ? BONDED[index] : 0xff;
      io.define(Io.PORT0_DATA + index, {
        value: () => port.levels & readable,
        write: setting((value) => (port.data = value)),
      });
      io.define(Io.PORT0_INTERRUPT_ENABLE + index, {
        write: setting((value) => (port.interruptEnable = value)),
        reserved: 0xff ^ BONDED[index],
      });
    });
    io.define(Io.GPIO_CONFIGURATION, {
      value: () => this.configuration,
      write: setting((value) => (this.configuration = value)),
    });
  }

  reset(): void {
    this.configuration = 0;
    for (const port of this.ports) Object.assign(port, { data: 0xff, interruptEnable: 0 });
    this.settle();
  }

  level(pin: Pin): Level {
    const index = PINS.indexOf(pin);
    return ((this.ports[index >> 3].levels >> (index & 7)) & 1) as Level;
  }

  /** The levels of all pins, a bit each, in the order of `PINS`. */
  pinLevels(): number {
    return this.ports[0].levels | (this.ports[1].levels << 8);
  }

  portLevels(port: number): number {
    return this.ports[port].levels;
  }

  /**
   * Holds a pin at a level from the board, or releases it. The chip's drivers override the board, which overrides the
   * chip's pull-up. A floating pin reads 0.
   */
  hold(pin: Pin, level: Level | undefined): void {
    const index = PINS.indexOf(pin);
    const port = this.ports[index >> 3];
    const bit = 1 << (index & 7);
    port.held = level === undefined ? port.held & ~bit : port.held | bit;
    port.heldHigh = level === 1 ? port.heldHigh | bit : port.heldHigh & ~bit;
    this.settle();
  }

  /** Starts or stops pulling a pin low with an open-drain output on the board. This overrides `hold`. */
  sink(pin: Pin, low: boolean): void {
    const index = PINS.indexOf(pin);
    const port = this.ports[index >> 3];
    const bit = 1 << (index & 7);
    port.sunk = low ? port.sunk | bit : port.sunk & ~bit;
    this.settle();
  }

  /** Gives two pins to the I2C controller, as open drain whatever the port's mode, or takes them back. */
  assignToI2c(pins: I2cPins | undefined): void {
    this.i2cPort = pins?.port;
    this.i2cLevels = pins?.levels ?? 0;
    this.settle();
  }

  /** Recomputes the pins' levels and the interrupt. */
  private settle(): void {
    const wasActive = this.active;
    let changed = false;
    this.active = false;
    this.ports.forEach((port, index) => {
      const { one, interruptsAt } = MODES[(this.configuration >> (2 * index)) & 3];
      const i2cBits = this.i2cPort === index ? I2C_BITS : 0;
      const data = (port.data & ~i2cBits) | (this.i2cLevels & i2cBits);
      // In mode 10, a pin whose interrupt is enabled is open drain (Q21 in docs/chip.md).
      const openDrain = this.readings['mode-10-drives-all'] ? 0 : port.interruptEnable;
      const driven = one === 'drives' ? ~(openDrain | i2cBits) : 0;
      const pulled = one === 'pulls up' ? ~(port.held | i2cBits) : 0;
      const levels = data & (driven | ((port.heldHigh | pulled) & ~port.sunk) | ~BONDED[index]);
      changed ||= ((levels ^ port.levels) & BONDED[index]) !== 0;
      port.levels = levels;
      const atActiveLevel = { high: levels, low: ~levels, never: 0 }[interruptsAt];
      this.active ||= (atActiveLevel & port.interruptEnable & BONDED[index]) !== 0;
    });
    if (this.active && !wasActive) this.interrupts.raise(Interrupt.GPIO);
    if (!changed) return;
    this.changed.emit();
    this.afterChanged.emit();
  }
}
