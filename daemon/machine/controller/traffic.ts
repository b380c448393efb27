/** Reports every transfer on the bus as it begins and ends, in emulated time. It costs nothing without a listener. */
import type { Clock } from '../../../chip/clock.js';
import { Signal } from '../../../common/signal.js';
import type { Done, Result, Transfer } from '../../../descriptors/transfer.js';
import type { Shape } from './shape.js';

export interface TrafficEvent {
  /** Pairs the events for a transfer's beginning and its end. */
  readonly id: number;
  readonly cycle: number;
  /** 0 for the firmware, 1 to 4 for a forwarded device, and 5 for an embedded function. */
  readonly port: number;
  /** The chip's address, as the host had it when the transfer began. A forwarded device has none. */
  readonly address?: number;
  readonly transfer: Transfer;
  readonly shape: Shape;
  /** Present in the event for the transfer's end. */
  readonly result?: Result;
}

export class Traffic {
  readonly events = new Signal<TrafficEvent>();
  private lastId = 0;

  constructor(private readonly clock: Clock) {}

  /** Reports a transfer's beginning. Returns a wrapper for `done` that reports its end. */
  follow(port: number, transfer: Transfer, shape: Shape, done: Done, address?: number): Done {
    if (!this.events.hasListeners) return done;
    const event = { id: ++this.lastId, port, address, transfer, shape };
    this.events.emit({ ...event, cycle: this.clock.now });
    return (result) => {
      this.events.emit({ ...event, cycle: this.clock.now, result });
      done(result);
    };
  }
}
