/** The interrupt controller: a latch for each source, the two enable registers, and the priority among them. */
import { Io, type IoSpace } from './io.js';
import { reservedIn } from './registers.js';
import { Signal } from '../common/signal.js';

/** Each source's vector is twice its number. The lowest number has the highest priority. */
export const Interrupt = {
  BUS_RESET: 1,
  TIMER_128US: 2,
  TIMER_1024US: 3,
  ENDPOINT_A0: 4,
  ENDPOINT_A1: 5,
  ENDPOINT_A2: 6,
  ENDPOINT_B0: 7,
  ENDPOINT_B1: 8,
  HUB: 9,
  GPIO: 11,
  I2C: 12,
} as const;

const GLOBAL_ENABLE_BITS = 0xff ^ reservedIn('GLOBAL_INTERRUPT_ENABLE');
const ENDPOINT_ENABLE_BITS = 0xff ^ reservedIn('ENDPOINT_INTERRUPT_ENABLE');

export class Interrupts {
  /** A bit for each source that is both latched and enabled. */
  waiting = 0;
  /** A bit for each source that is latched, enabled or not. */
  latched = 0;
  /** Emitted for each event, even if its source is masked or latched. The timer omits events if it is both. */
  readonly raised = new Signal<number>();
  /** Emitted when the CPU jumps to a source's vector. */
  readonly taken = new Signal<number>();
  /** The enable registers have been written, or reset along with the latches. */
  readonly masksChanged = new Signal();
  private enabled = 0;
  private globalEnable = 0;
  private endpointEnable = 0;

  constructor(io: IoSpace) {
    io.define(Io.GLOBAL_INTERRUPT_ENABLE, {
      value: () => this.globalEnable,
      write: (value) => this.enable(value & GLOBAL_ENABLE_BITS, this.endpointEnable),
      reserved: 0xff ^ GLOBAL_ENABLE_BITS,
    });
    io.define(Io.ENDPOINT_INTERRUPT_ENABLE, {
      value: () => this.endpointEnable,
      write: (value) => this.enable(this.globalEnable, value & ENDPOINT_ENABLE_BITS),
      reserved: 0xff ^ ENDPOINT_ENABLE_BITS,
    });
  }

  reset(): void {
    this.latched = 0;
    this.enable(0, 0);
  }

  isEnabled(source: number): boolean {
    return (this.enabled & (1 << source)) !== 0;
  }

  /** The latch is set even while the source is masked. */
  raise(source: number): void {
    this.latched |= 1 << source;
    this.waiting = this.latched & this.enabled;
    this.raised.emit(source);
  }

  /** Clears the latch of the most urgent waiting source, and returns its vector. */
  take(): number {
    const bit = this.waiting & -this.waiting;
    const source = 31 - Math.clz32(bit);
    this.latched ^= bit;
    this.waiting ^= bit;
    this.taken.emit(source);
    return 2 * source;
  }

  private enable(global: number, endpoints: number): void {
    this.globalEnable = global;
    this.endpointEnable = endpoints;
    // The endpoints' vectors lie between those of the global register's bits 2 and 3.
    this.enabled =
      ((global & 0b111) << Interrupt.BUS_RESET) |
      (endpoints << Interrupt.ENDPOINT_A0) |
      ((global >> 3) << Interrupt.HUB);
    this.waiting = this.latched & this.enabled;
    this.masksChanged.emit();
  }
}
