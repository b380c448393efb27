/** Carries transfers between two threads. Each end offers its devices to the other end by number. */
import {
  type BusEvent,
  type Device,
  type Done,
  ENDED,
  failure,
  type Peripheral,
  refuse,
  type Result,
  Status,
  submit,
  type Transfer,
  type Unlink,
} from '../../descriptors/transfer.js';

export type DeviceMessage =
  | { readonly type: 'submit'; readonly device: number; readonly id: number; readonly transfer: Transfer }
  | { readonly type: 'result'; readonly id: number; readonly result: Result }
  | { readonly type: 'unlink'; readonly id: number }
  | { readonly type: 'reset'; readonly device: number }
  | { readonly type: 'notify'; readonly device: number; readonly event: BusEvent };

type Bridged = Device & Pick<Peripheral, 'reset' | 'notify'>;

export class Bridge {
  readonly offered = new Map<number, Device & Partial<Bridged>>();
  /** Transfers sent to the other end, and those received from it. */
  private readonly sent = new Map<number, { transfer: Transfer; done: Done }>();
  private readonly received = new Map<number, Unlink>();
  private lastId = 0;
  private closed = false;

  constructor(private readonly send: (message: DeviceMessage) => void) {}

  /** Returns a proxy for a device that the other end offers. */
  use(device: number): Bridged {
    return {
      submit: this.submit.bind(this, device),
      reset: () => this.send({ type: 'reset', device }),
      notify: (event) => this.send({ type: 'notify', device, event }),
    };
  }

  receive(message: DeviceMessage): void {
    switch (message.type) {
      case 'submit':
        return this.serve(message.device, message.id, message.transfer);
      case 'result':
        return this.end(message.id, message.result);
      case 'unlink':
        return this.received.get(message.id)?.();
      case 'reset':
        return this.offered.get(message.device)?.reset?.();
      case 'notify':
        return this.offered.get(message.device)?.notify?.(message.event);
    }
  }

  /** Fails or unlinks every pending transfer, because the other end has gone. */
  close(): void {
    this.closed = true;
    for (const [id, { transfer }] of this.sent) this.end(id, failure(transfer, Status.Gone));
    for (const unlink of this.received.values()) unlink();
  }

  private submit(device: number, transfer: Transfer, done: Done): Unlink {
    const id = ++this.lastId;
    this.sent.set(id, { transfer, done });
    if (this.closed) this.end(id, failure(transfer, Status.Gone));
    else this.send({ type: 'submit', device, id, transfer: compact(transfer) });
    return () => {
      if (this.sent.has(id)) this.send({ type: 'unlink', id });
    };
  }

  private end(id: number, result: Result): void {
    const { done } = this.sent.get(id)!;
    this.sent.delete(id);
    done(result);
  }

  private serve(number: number, id: number, transfer: Transfer): void {
    const done: Done = (result) => {
      this.received.delete(id);
      this.send({ type: 'result', id, result: compact(result) });
    };
    const device = this.offered.get(number);
    this.received.set(id, ENDED);
    const unlink = device ? submit(device, transfer, done) : refuse(transfer, Status.NoAnswer, done);
    if (this.received.has(id)) this.received.set(id, unlink);
  }
}

/** Copies data that is a view. `postMessage` would clone its whole buffer, which may be a socket's entire read. */
function compact<T extends { data?: Uint8Array }>(value: T): T {
  const { data } = value;
  return data && data.length < data.buffer.byteLength ? { ...value, data: new Uint8Array(data) } : value;
}
