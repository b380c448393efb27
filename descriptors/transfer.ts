/** Transfers, which Linux calls URBs, their results, and the interface of every device that accepts them. */
import { DIRECTION_IN, type Setup } from './setup.js';

export type Speed = 'low' | 'full' | 'high';
export type TransferType = 'control' | 'isochronous' | 'bulk' | 'interrupt';

/** How a transfer ended. The values are Linux's negated error numbers, which USB/IP carries as they are. */
export const Status = {
  Ok: 0,
  /** ENOENT: the device has no such endpoint. */
  NoEndpoint: -2,
  /** EXDEV: an isochronous packet that was never sent. */
  Missed: -18,
  /** EINVAL */
  Invalid: -22,
  /** EPIPE */
  Stall: -32,
  /** EPROTO: the bus gave no answer. */
  NoAnswer: -71,
  /** EOVERFLOW: the device sent more than was asked for. */
  Overflow: -75,
  /** EMSGSIZE */
  TooLarge: -90,
  /** ECONNRESET: the host cancelled the transfer. */
  Unlinked: -104,
  /** ESHUTDOWN: the device is gone. */
  Gone: -108,
  /** ETIMEDOUT */
  TimedOut: -110,
  /** EREMOTEIO: a short IN, where `shortNotOk` was set. */
  Short: -121,
} as const;

const STATUS_WORDS: Readonly<Record<number, string>> = {
  [Status.Ok]: 'ok',
  [Status.NoEndpoint]: 'no such endpoint',
  [Status.Missed]: 'missed',
  [Status.Invalid]: 'invalid',
  [Status.Stall]: 'stalled',
  [Status.NoAnswer]: 'no answer',
  [Status.Overflow]: 'too much data',
  [Status.TooLarge]: 'too large',
  [Status.Unlinked]: 'unlinked',
  [Status.Gone]: 'device gone',
  [Status.TimedOut]: 'timed out',
  [Status.Short]: 'too little data',
};

export function describeStatus(status: number): string {
  return STATUS_WORDS[status] ?? `error ${status}`;
}

/** One packet's place in the buffer of an isochronous transfer. */
export interface IsoPacket {
  readonly offset: number;
  readonly length: number;
}

export interface IsoResult {
  readonly status: number;
  readonly actualLength: number;
}

/** A transfer is plain data, so that it can be posted to another thread. */
export interface Transfer {
  /** The endpoint's number, with bit 7 set for IN. A control transfer has the direction of its data stage. */
  readonly endpoint: number;
  /** The size of the buffer: bytes to send, or the most to receive. */
  readonly length: number;
  /** For OUT, the whole buffer. */
  readonly data?: Uint8Array;
  /** Present on control transfers. */
  readonly setup?: Setup;
  /** Present on isochronous transfers. */
  readonly packets?: readonly IsoPacket[];
  /** The period that the driver asks for, in frames (microframes at high speed). */
  readonly interval?: number;
  /** A short IN is an error. */
  readonly shortNotOk?: boolean;
  /** An OUT that ends on a full packet is followed by an empty one. */
  readonly zeroPacket?: boolean;
}

export interface Result {
  readonly status: number;
  readonly actualLength: number;
  /** For IN, the `actualLength` bytes received, isochronous packets packed without gaps. Empty for OUT. */
  readonly data: Uint8Array;
  /** One for each packet of an isochronous transfer. */
  readonly packets?: readonly IsoResult[];
  /** The frame of an isochronous transfer's first packet. */
  readonly startFrame?: number;
}

export type Done = (result: Result) => void;

/**
 * Cancels a transfer. Its `Done` is still called, now or later, with `Status.Unlinked` or with the real result if the
 * transfer completed first. Does nothing once the transfer has ended.
 */
export type Unlink = () => void;

/** Anything that accepts transfers: the emulated firmware, a remote device, or a filter in front of either. */
export interface Device {
  /** Calls `done` exactly once, possibly before returning. Transfers on one endpoint complete in order. */
  submit(transfer: Transfer, done: Done): Unlink;
}

/** What a device can tell from its power and from the silence of the bus. */
export type BusEvent = 'power on' | 'power off' | 'suspend' | 'resume';

/** A device that can be plugged into a port. */
export interface Peripheral extends Device {
  readonly speed: Speed;
  /** The complete configuration descriptors, if they are known before a host asks for them. */
  readonly configurations?: readonly Uint8Array[];
  /** Performs a bus reset. Transfers submitted afterwards find the device in its default state. */
  reset(): void;
  notify?(event: BusEvent): void;
}

export const NO_DATA: Uint8Array = new Uint8Array(0);

/** The `Unlink` of a transfer that has already ended. */
export const ENDED: Unlink = () => {};

/**
 * Submits a transfer, and enforces that it ends exactly once. Every transfer into or out of a machine passes through
 * here. A second completion is a bug in the device and throws. An unlink after the completion is ignored.
 */
export function submit(device: Device, transfer: Transfer, done: Done): Unlink {
  let ended = false;
  const unlink = device.submit(transfer, (result) => {
    if (ended) throw new Error(`a transfer on endpoint ${transfer.endpoint} has ended twice`);
    ended = true;
    done(result);
  });
  return () => {
    if (!ended) unlink();
  };
}

/** Ends a transfer immediately with `status` and no data. */
export function refuse(transfer: Transfer, status: number, done: Done): Unlink {
  done(failure(transfer, status));
  return ENDED;
}

export function isIn({ endpoint }: Transfer): boolean {
  return (endpoint & DIRECTION_IN) !== 0;
}

/** Identifies the queue of a transfer. Both directions of a control endpoint share one pipe. */
export function pipeOf({ endpoint, setup }: Transfer): number {
  return setup ? endpoint & ~DIRECTION_IN : endpoint;
}

/** The transfer that carries a request on endpoint 0. */
export function controlTransfer(setup: Setup, data: Uint8Array = NO_DATA): Transfer {
  return setup.bmRequestType & DIRECTION_IN
    ? { endpoint: DIRECTION_IN, length: setup.wLength, setup }
    : { endpoint: 0, length: data.length, setup, data };
}

/** The result of a transfer that moved nothing. */
export function failure(transfer: Transfer, status: number): Result {
  const packets = transfer.packets?.map(() => ({ status: Status.Missed, actualLength: 0 }));
  return { status, actualLength: 0, data: NO_DATA, ...(packets && { packets }) };
}

/** The result of an IN to which the device sent `data`, by Linux's rules for too much and too little. */
export function received(transfer: Transfer, data: Uint8Array): Result {
  const { length, shortNotOk } = transfer;
  if (data.length > length) return { status: Status.Overflow, actualLength: length, data: data.slice(0, length) };
  return { status: shortNotOk && data.length < length ? Status.Short : Status.Ok, actualLength: data.length, data };
}

/** The result of an OUT whose data the device accepted in full. */
export function sent({ length }: Transfer): Result {
  return { status: Status.Ok, actualLength: length, data: NO_DATA };
}

export function concatenate(parts: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}
