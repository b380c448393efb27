/** The firmware at one USB address, as a host controller sees it. Every answer comes through the SIE. */
import { hex } from '../../../common/hex.js';
import type { SieInputs } from '../../../chip/inputs.js';
import { Signal } from '../../../common/signal.js';
import { Endpoints } from '../../../descriptors/endpoints.js';
import { DIRECTION_IN, isRequest, Recipient, Request, type Setup } from '../../../descriptors/setup.js';
import {
  type Device,
  type Done,
  pipeOf,
  type Result,
  Status,
  type Transfer,
  type Unlink,
} from '../../../descriptors/transfer.js';
import { ChipPipe } from './chip-pipe.js';
import type { Scheduler } from './scheduler.js';
import { shapeOf } from './shape.js';
import { SET_ADDRESS_CYCLES } from './transactions.js';

export class ChipDevice implements Device {
  address = 0;
  /** The firmware has completed a control request successfully. */
  readonly completed = new Signal<Setup>();
  private endpoints = new Endpoints();
  private readonly pipes = new Map<number, ChipPipe>();

  constructor(
    private readonly scheduler: Scheduler,
    readonly sie: SieInputs,
    /** Where the host sees the device: 0 for the upstream port, or the hub port of an embedded function. */
    private readonly port: number,
    private readonly wrongToggle: (message: string) => void,
  ) {}

  submit(transfer: Transfer, done: Done): Unlink {
    const shape = shapeOf(transfer, this.endpoints);
    const end = this.scheduler.bus.traffic.follow(this.port, transfer, shape, done, this.address);
    return this.pipe(pipeOf(transfer)).submit(transfer, shape, (result) => {
      this.observe(transfer, result);
      end(result);
    });
  }

  /** Called when the device is reset. Its transfers fail, and it returns to address 0. */
  reset(): void {
    this.address = 0;
    this.endpoints.select(0);
    for (const pipe of this.pipes.values()) pipe.reset();
  }

  /** Forgets the descriptors seen so far, since a new host would not know them. */
  forget(): void {
    this.endpoints = new Endpoints();
  }

  /** Shifts the polls of the periodic endpoints later. A host is free to choose their frames. */
  putOffPolls(cycles: number, exceptEndpoint?: number): void {
    for (const [key, pipe] of this.pipes) if (key !== exceptEndpoint) pipe.putOffPoll(cycles);
  }

  private observe(transfer: Transfer, result: Result): void {
    for (const address of this.endpoints.observe(transfer, result)) this.pipe(address).toggle.next = 0;
    const { setup } = transfer;
    if (!setup || result.status !== Status.Ok) return;
    this.completed.emit(setup);
    if (isRequest(setup, Recipient.Device, Request.SET_ADDRESS)) {
      this.address = setup.wValue & 0x7f;
      this.pipe(0).notBefore = this.scheduler.bus.clock.now + SET_ADDRESS_CYCLES;
    }
  }

  private pipe(key: number): ChipPipe {
    const known = this.pipes.get(key);
    if (known) return known;
    const endpoint = key & ~DIRECTION_IN;
    const mismatch = (): void => {
      const due = pipe.toggle.next;
      this.wrongToggle(`endpoint ${hex(key)} sent DATA${1 - due} where DATA${due} was due, so the host dropped it`);
    };
    const pipe: ChipPipe = new ChipPipe(this.scheduler, this, endpoint, { next: 0, mismatch });
    this.pipes.set(key, pipe);
    return pipe;
  }
}
