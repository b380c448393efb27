/**
 * Reads a high-speed endpoint for a host that assumes 64-byte packets. A buffer that ends inside one of the device's
 * larger packets would overflow, so such a read is rounded up, and the surplus is kept for the next read.
 */
import {
  type Device,
  type Done,
  failure,
  type Result,
  Status,
  type Transfer,
  type Unlink,
} from '../../../descriptors/transfer.js';

/** Holds data that the host has not read yet, and divides it among the host's reads. */
export interface Backlog {
  /** Whether this read can go to the device, and its result to the host, unchanged. */
  passes(read: Transfer): boolean;
  /** Called with the result of a read that passed unchanged. */
  passed?(read: Transfer, result: Result): void;
  /** Stores the result of a read that was rounded up to `askedBytes`. */
  put(result: Result, askedBytes: number): void;
  /** Returns the read's result, or how many more bytes it needs, or `later` if the backlog will call `retry`. */
  take(read: Transfer, retry: () => void): Result | number | 'later';
  clear(): void;
}

interface Read {
  readonly transfer: Transfer;
  readonly done: Done;
  unlink?: Unlink;
}

export class RoundedReader {
  private readonly waiting: Read[] = [];
  /** A rounded read is in flight. It may leave a surplus, so later reads must wait. */
  private rounding = false;
  private proceeding = false;

  constructor(
    private readonly device: Device,
    private readonly packetSize: number,
    private readonly backlog: Backlog,
  ) {}

  submit(transfer: Transfer, done: Done): Unlink {
    const read: Read = { transfer, done };
    this.waiting.push(read);
    this.proceed();
    return () => {
      const place = this.waiting.indexOf(read);
      if (place < 0) return read.unlink?.();
      this.waiting.splice(place, 1);
      done(failure(transfer, Status.Unlinked));
      this.proceed();
    };
  }

  /** Discards the backlog, after the endpoint has been reset. */
  flush(): void {
    this.backlog.clear();
    this.proceed();
  }

  /** Completes or starts as many of the waiting reads as possible. */
  readonly proceed = (): void => {
    // A read's callback may submit another read. The loop handles that one too, without recursion.
    if (this.proceeding) return;
    this.proceeding = true;
    while (this.waiting.length > 0 && !this.rounding) {
      const next = this.backlog.take(this.waiting[0].transfer, this.proceed);
      if (next === 'later') break;
      const read = this.waiting.shift()!;
      if (typeof next !== 'number') read.done(next);
      else if (this.backlog.passes(read.transfer)) this.pass(read);
      else this.round(read, Math.ceil(next / this.packetSize) * this.packetSize);
    }
    this.proceeding = false;
  };

  private pass(read: Read): void {
    read.unlink = this.device.submit(read.transfer, (result) => {
      this.backlog.passed?.(read.transfer, result);
      read.done(result);
    });
  }

  /** The data of an unlinked read stays in the backlog, since USB/IP would not carry it to the host. */
  private round(read: Read, length: number): void {
    this.rounding = true;
    read.unlink = this.device.submit({ ...read.transfer, length, shortNotOk: false }, (result) => {
      this.backlog.put(result, length);
      const next = result.status === Status.Unlinked ? undefined : this.backlog.take(read.transfer, this.proceed);
      read.done(typeof next === 'object' ? next : failure(read.transfer, result.status));
      this.rounding = false;
      this.proceed();
    });
  }
}
