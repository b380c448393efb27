/**
 * The bit level of I2C for one device, shared by the chip's controller and the EEPROM. It sees only the levels of the
 * two wires. The device starts one operation at a time, such as sending a byte, and is called back when that is done.
 */
import { type Alarm, type Clock, CYCLES_PER_US } from './clock.js';
import type { Level } from './gpio.js';

/** The wires, as bits of their GPIO port. */
export const SCL = 0b01;
export const SDA = 0b10;
const BOTH = SCL | SDA;

/** Half a clock period at 100 kHz. It is also the set-up and hold time of START and STOP, and the bus free time. */
const HALF_PERIOD_CYCLES = 5 * CYCLES_PER_US;
/** The minimum time between a change of SDA and an edge of SCL. */
const MARGIN_CYCLES = 4;

/** The operations that take clock pulses. */
type Operation = 'send' | 'receive' | 'acknowledge' | 'repeated START' | 'STOP';

/** What the node is waiting for. The timed states are named after the I2C specification's timing parameters. */
type State =
  | 'idle'
  | 'awaiting free bus'
  | 'bus free time'
  | 'START set-up'
  | 'START hold'
  // The four parts of a clock pulse.
  | 'data hold'
  | 'data set-up'
  | 'awaiting SCL high'
  | 'SCL high'
  | 'STOP set-up'
  | 'awaiting STOP'
  | 'stretching'
  | 'stretch ended';

/** Something that another device did: a START, a STOP, or a 0 where this master sent a 1. */
export type I2cEvent = 'start' | 'stop' | 'arbitration lost';

export interface I2cNodeWiring {
  readonly read: () => number;
  /** A 0 pulls a wire low, and a 1 releases it. */
  readonly drive: (levels: number) => void;
  /** On 'arbitration lost' the device must call `release`. */
  readonly hear: (event: I2cEvent) => void;
  /** The operation is done. The node is idle unless this begins another. */
  readonly done: () => void;
}

export class I2cNode {
  /** True from this node's START to its STOP, while it generates the clock. */
  isMaster = false;
  private state: State = 'idle';
  /** The cycle at which the state times out, or Infinity. */
  private dueCycle = Infinity;
  private operation: Operation = 'receive';
  /** The bits to put on SDA, highest first, and the number of clock pulses that remain. */
  private bitsOut = 0;
  private bitsLeft = 0;
  /** SDA at each rise of SCL, the latest in bit 0. */
  private bitsIn = 0;
  /** True from any device's START to the next STOP. */
  private busBusy = false;
  private levels = BOTH;
  private driven = BOTH;
  private stepping = false;
  private frozen = false;
  private readonly alarm: Alarm;

  constructor(
    private readonly clock: Clock,
    private readonly wiring: I2cNodeWiring,
  ) {
    this.alarm = clock.alarm(() => this.proceed());
  }

  /** The result of `receive`. */
  get received(): number {
    return this.bitsIn;
  }

  /** The result of `send`. */
  get acknowledged(): boolean {
    return (this.bitsIn & 1) === 0;
  }

  /** Whether the node has started to receive a byte, but no bit has arrived yet. */
  get awaitsByte(): boolean {
    return this.operation === 'receive' && this.bitsLeft === 8;
  }

  get stretching(): boolean {
    return this.state === 'stretching';
  }

  /** Abandons the operation, and releases both wires. */
  release(): void {
    this.enter('idle');
    this.isMaster = false;
    this.set(BOTH, 1);
    // Releasing the wires may have made the device start another operation. Abandon that too.
    this.enter('idle');
  }

  /** Starts to use the pins, and assumes that the bus is free. */
  join(): void {
    this.wiring.drive(this.driven);
    this.levels = this.wiring.read();
    this.busBusy = false;
    this.proceed();
  }

  /** A frozen node has no clock. It keeps driving the same levels, and misses what happens on the wires. */
  freeze(frozen: boolean): void {
    if (frozen === this.frozen) return;
    this.frozen = frozen;
    this.levels = this.wiring.read();
    this.proceed();
  }

  /** Must be called whenever the level of a wire may have changed. */
  look(): void {
    if (this.frozen) return;
    const before = this.levels;
    this.levels = this.wiring.read();
    if (before & this.levels & SCL && (before ^ this.levels) & SDA) {
      this.busBusy = !(this.levels & SDA);
      if (!this.stepping) this.wiring.hear(this.busBusy ? 'start' : 'stop');
    }
    this.proceed();
  }

  /** Sends START, once the bus is free. */
  start(): void {
    this.enter('awaiting free bus');
  }

  restart(): void {
    this.begin('repeated START', 1, 1);
  }

  stop(): void {
    this.begin('STOP', 0, 1);
  }

  /** Sends a byte, then releases SDA and reads the acknowledge bit. */
  send(byte: number): void {
    this.begin('send', (byte << 1) | 1, 9);
  }

  /** Receives a byte, and stops before the acknowledge bit. */
  receive(): void {
    this.begin('receive', 0xff, 8);
  }

  acknowledge(yes: boolean): void {
    this.begin('acknowledge', yes ? 0 : 1, 1);
  }

  /** Waits for SCL to fall after another device's START. */
  awaitEndOfStart(): void {
    this.enter('START hold');
  }

  awaitStop(): void {
    this.enter('awaiting STOP');
  }

  /** Stretches the clock: holds SCL low, so that all other devices wait. The operation ends at `endStretch`. */
  stretch(): void {
    this.set(SCL, 0);
    this.enter('stretching');
  }

  /** SCL itself is released during the next bit. */
  endStretch(): void {
    this.enter('stretch ended');
  }

  private get busFree(): boolean {
    return !this.busBusy && (this.levels & BOTH) === BOTH;
  }

  private get bitOut(): Level {
    return ((this.bitsOut >> (this.bitsLeft - 1)) & 1) as Level;
  }

  /** Whether the state ends now, even if its time is not up. */
  private get endsAtOnce(): boolean {
    switch (this.state) {
      case 'awaiting free bus':
        return this.busFree;
      case 'bus free time':
        return !this.busFree;
      case 'awaiting SCL high':
        return (this.levels & SCL) !== 0;
      // Clock synchronization: the first master to pull SCL low ends the high period for all.
      case 'START hold':
      case 'SCL high':
        return (this.levels & SCL) === 0;
      case 'awaiting STOP':
        return !this.busBusy;
      default:
        return this.state === 'stretch ended';
    }
  }

  /** Does what is due at the end of the state, and enters the next. */
  private step(): void {
    switch (this.state) {
      case 'awaiting free bus':
        return this.enter('bus free time', HALF_PERIOD_CYCLES);
      case 'bus free time':
        return this.busFree ? this.sendStart() : this.enter('awaiting free bus');
      case 'START set-up':
        return this.sendStart();
      case 'START hold':
        if (this.isMaster) this.set(SCL, 0);
        return this.finish();
      case 'data hold':
        this.set(SDA, this.bitOut);
        return this.enter('data set-up', this.isMaster ? HALF_PERIOD_CYCLES - MARGIN_CYCLES : MARGIN_CYCLES);
      case 'data set-up':
        this.set(SCL, 1);
        return this.enter('awaiting SCL high');
      case 'awaiting SCL high':
        return this.sample();
      case 'SCL high':
        if (this.isMaster) this.set(SCL, 0);
        this.bitsLeft--;
        return this.bitsLeft > 0 ? this.enter('data hold', MARGIN_CYCLES) : this.finish();
      case 'STOP set-up':
        this.isMaster = false;
        this.set(SDA, 1);
        return this.finish();
      case 'awaiting STOP':
      case 'stretch ended':
        return this.finish();
    }
  }

  private sendStart(): void {
    this.isMaster = true;
    this.set(SDA, 0);
    this.enter('START hold', HALF_PERIOD_CYCLES);
  }

  /** SCL has risen. A master that transmits this bit has lost arbitration if SDA differs from it. */
  private sample(): void {
    const { operation } = this;
    const bit = this.levels & SDA ? 1 : 0;
    const receives = operation === 'receive' || (operation === 'send' && this.bitsLeft === 1);
    this.bitsIn = (this.bitsIn << 1) | bit;
    if (operation === 'STOP') this.enter('STOP set-up', HALF_PERIOD_CYCLES);
    else if (this.isMaster && !receives && bit !== this.bitOut) this.wiring.hear('arbitration lost');
    else if (operation === 'repeated START') this.enter('START set-up', HALF_PERIOD_CYCLES);
    else this.enter('SCL high', this.isMaster ? HALF_PERIOD_CYCLES : Infinity);
  }

  private begin(operation: Operation, bits: number, count: number): void {
    this.operation = operation;
    this.bitsOut = bits;
    this.bitsLeft = count;
    this.bitsIn = 0;
    this.enter('data hold', MARGIN_CYCLES);
  }

  private finish(): void {
    this.enter('idle');
    this.wiring.done();
  }

  private set(wires: number, level: Level): void {
    const driven = level ? this.driven | wires : this.driven & ~wires;
    if (driven === this.driven) return;
    this.driven = driven;
    this.wiring.drive(driven);
    this.look();
  }

  private enter(state: State, cycles = Infinity): void {
    this.state = state;
    this.dueCycle = this.clock.now + cycles;
    if (cycles < Infinity) this.alarm.at(this.dueCycle);
    else this.alarm.cancel();
    this.proceed();
  }

  private proceed(): void {
    // This method is re-entered whenever a step changes a wire or enters a state.
    if (this.stepping || this.frozen) return;
    this.stepping = true;
    while (this.clock.now >= this.dueCycle || this.endsAtOnce) this.step();
    this.stepping = false;
  }
}
