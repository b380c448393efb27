/** A device defined by a few callbacks. It answers the standard requests itself, from an outline of its descriptors. */
import { buildConfiguration, buildDevice, buildString, type DeviceOutline } from '../../../descriptors/build.js';
import {
  DescriptorType,
  Kind,
  KIND_MASK,
  Recipient,
  RECIPIENT_MASK,
  Request,
  type Setup,
} from '../../../descriptors/setup.js';
import {
  concatenate,
  type Done,
  failure,
  isIn,
  type IsoPacket,
  NO_DATA,
  type Peripheral,
  pipeOf,
  received,
  type Result,
  sent,
  Status,
  type Transfer,
  type Unlink,
} from '../../../descriptors/transfer.js';

export interface Script extends DeviceOutline {
  /** The default is full. */
  readonly speed?: 'low' | 'full';
  /** Any request that the device cannot answer by itself. Return the answer, empty for an OUT, or nothing to stall. */
  onRequest?(setup: Setup, data: Uint8Array): Uint8Array | undefined;
  /** Return what to send, or nothing to NAK. Isochronous endpoints are asked packet by packet. */
  onIn?(endpoint: number, length: number): Uint8Array | undefined;
  /** Return false to NAK. */
  onOut?(endpoint: number, data: Uint8Array): boolean | void;
  /** The host has configured the device, or it is unconfigured again: by request, or by a reset. */
  onConfigured?(configured: boolean): void;
}

interface Job {
  readonly transfer: Transfer;
  readonly done: Done;
}

export class ScriptedDevice implements Peripheral {
  readonly speed: 'low' | 'full';
  readonly descriptor: Uint8Array;
  readonly configurations: readonly Uint8Array[];
  private configured = false;
  private readonly queues = new Map<number, Job[]>();

  constructor(private readonly script: Script) {
    this.speed = script.speed ?? 'full';
    this.descriptor = buildDevice(script, this.speed === 'low' ? 8 : 64);
    this.configurations = [buildConfiguration(script)];
  }

  /** Whether a transfer that the device has NAKed is still pending. */
  get waiting(): boolean {
    return [...this.queues.values()].some((queue) => queue.length > 0);
  }

  reset(): void {
    this.configure(false);
  }

  submit(transfer: Transfer, done: Done): Unlink {
    const job = { transfer, done };
    const queue = this.queues.get(pipeOf(transfer)) ?? [];
    this.queues.set(pipeOf(transfer), queue);
    queue.push(job);
    this.retry();
    return () => {
      if (!queue.includes(job)) return;
      queue.splice(queue.indexOf(job), 1);
      done(failure(transfer, Status.Unlinked));
    };
  }

  /** Asks the script again about the transfers that it NAKed. This also happens whenever a transfer is submitted. */
  retry(): void {
    for (let progress = true; progress;) {
      progress = false;
      for (const queue of this.queues.values()) {
        const result = queue.length > 0 ? this.answer(queue[0].transfer) : undefined;
        if (result) queue.shift()!.done(result);
        progress ||= result !== undefined;
      }
    }
  }

  private answer(transfer: Transfer): Result | undefined {
    const { script } = this;
    const { setup, endpoint, length, packets, data = NO_DATA } = transfer;
    if (setup) {
      const reply = this.standardRequest(setup) ?? script.onRequest?.(setup, data);
      if (!reply) return failure(transfer, Status.Stall);
      return isIn(transfer) ? received(transfer, reply.slice(0, setup.wLength)) : sent(transfer);
    }
    const exists = script.interfaces.some(({ endpoints }) => endpoints.some(({ address }) => address === endpoint));
    if (!exists || !this.configured) return failure(transfer, Status.NoAnswer);
    if (packets) return this.stream(transfer, packets);
    if (!isIn(transfer)) return script.onOut?.(endpoint, data) === false ? undefined : sent(transfer);
    const reply = script.onIn?.(endpoint, length);
    return reply && received(transfer, reply);
  }

  private stream(transfer: Transfer, packets: readonly IsoPacket[]): Result {
    const { endpoint, data = NO_DATA } = transfer;
    const parts = packets.map(({ offset, length }) => {
      if (isIn(transfer)) return this.script.onIn?.(endpoint, length)?.subarray(0, length) ?? NO_DATA;
      const part = data.subarray(offset, offset + length);
      this.script.onOut?.(endpoint, part);
      return part;
    });
    const whole = concatenate(parts);
    return {
      status: Status.Ok,
      actualLength: whole.length,
      data: isIn(transfer) ? whole : NO_DATA,
      packets: parts.map(({ length }) => ({ status: Status.Ok, actualLength: length })),
    };
  }

  private standardRequest({ bmRequestType, bRequest, wValue }: Setup): Uint8Array | undefined {
    if ((bmRequestType & KIND_MASK) !== Kind.Standard) return undefined;
    const toDevice = (bmRequestType & RECIPIENT_MASK) === Recipient.Device;
    switch (bRequest) {
      case Request.GET_DESCRIPTOR:
        return toDevice ? this.describe(wValue >> 8, wValue & 0xff) : undefined;
      case Request.GET_STATUS:
        return Uint8Array.of(toDevice ? 1 : 0, 0); // Self-powered.
      case Request.GET_CONFIGURATION:
        return Uint8Array.of(this.configured ? 1 : 0);
      case Request.GET_INTERFACE:
        return Uint8Array.of(0);
      case Request.SET_CONFIGURATION:
        if (wValue > 1) return undefined;
        this.configure(wValue === 1);
        return NO_DATA;
      case Request.SET_ADDRESS:
        return NO_DATA;
      case Request.SET_INTERFACE:
      case Request.CLEAR_FEATURE:
        return wValue === 0 ? NO_DATA : undefined;
      default:
        return undefined;
    }
  }

  private describe(type: number, index: number): Uint8Array | undefined {
    if (type === DescriptorType.DEVICE) return this.descriptor;
    if (type === DescriptorType.CONFIGURATION) return this.configurations.at(index);
    return type === DescriptorType.STRING ? buildString(this.script, index) : undefined;
  }

  private configure(configured: boolean): void {
    this.configured = configured;
    this.script.onConfigured?.(configured);
  }
}
