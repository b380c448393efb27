/** The faults that can be injected into a port's transfers, and the filters that select those transfers. */
import { DIRECTION_IN, Kind, KIND_MASK, Request } from '../../../descriptors/setup.js';
import { pipeOf, type Transfer } from '../../../descriptors/transfer.js';

export const SPOILING_KINDS = ['drop', 'stall', 'delay', 'short', 'damage', 'unplug'] as const;
export type SpoilingKind = (typeof SPOILING_KINDS)[number];

/** A transfer must match every field that is given. */
export interface TransferFilter {
  /** The endpoint's address, with bit 7 set for IN. Endpoint 0 matches both directions. */
  readonly endpoint?: number;
  /** A standard request by its name, or any request with this `bRequest`. */
  readonly request?: keyof typeof Request | number;
  /** `bmRequestType`, `wValue` and `wIndex`. */
  readonly requestType?: number;
  readonly value?: number;
  readonly index?: number;
}

interface FaultSchedule {
  readonly port: number;
  /** How many matching transfers pass before the fault begins. */
  readonly after?: number;
  /** The fault ends after it has hit this many transfers. */
  readonly count?: number;
  /** The share of matching transfers that it hits, 1 by default. A rate of 0 removes the fault with the same key. */
  readonly rate?: number;
  /** The same seed picks the same transfers, lengths and bits. */
  readonly seed?: number;
}

type Effect =
  | { readonly kind: 'drop' | 'stall' }
  | { readonly kind: 'delay'; readonly ms: number }
  /** Truncates an answer to `bytes`, or to a random length if that is absent. */
  | { readonly kind: 'short'; readonly bytes?: number }
  /** Flips `bits` bits, 1 by default. */
  | { readonly kind: 'damage'; readonly bits?: number }
  /** Drops one transfer, and then takes the device off its port. */
  | { readonly kind: 'unplug'; readonly count?: undefined };

/** Plain data, so that it can cross between threads and be stored as JSON. */
export type TransferFault = Effect & TransferFilter & FaultSchedule;

export function isTransferFault(fault: { readonly kind: string }): fault is TransferFault {
  return SPOILING_KINDS.includes(fault.kind as SpoilingKind);
}

/** Whether the fault fails a transfer in place of the device, which stays on its port. */
export function refuses({ kind }: TransferFault): boolean {
  return kind === 'drop' || kind === 'stall';
}

function namesRequest({ request, requestType, value, index }: TransferFilter): boolean {
  return (request ?? requestType ?? value ?? index) !== undefined;
}

/** Identifies a fault by its port, kind and filter. A new fault replaces the one with the same key. */
export function faultKey(fault: TransferFault): string {
  const { port, kind, endpoint, request, requestType, value, index } = fault;
  return [port, refuses(fault) ? 'refusal' : kind, endpoint, request, requestType, value, index].join();
}

export function matchesFilter(filter: TransferFilter, transfer: Transfer): boolean {
  const { endpoint, request, requestType, value, index } = filter;
  const { setup } = transfer;
  if (endpoint !== undefined && pipeOf({ ...transfer, endpoint }) !== pipeOf(transfer)) return false;
  if (!setup) return !namesRequest(filter);
  const fits = (wanted: number | undefined, field: number): boolean => wanted === undefined || wanted === field;
  const isRequest =
    typeof request === 'string'
      ? (setup.bmRequestType & KIND_MASK) === Kind.Standard && setup.bRequest === Request[request]
      : fits(request, setup.bRequest);
  return isRequest && fits(requestType, setup.bmRequestType) && fits(value, setup.wValue) && fits(index, setup.wIndex);
}

/** Returns the reason if the fault could have no effect on any device. */
export function whyIneffective({ kind, endpoint, request, requestType }: TransferFault): string | undefined {
  const named = typeof request === 'string';
  if (named && requestType !== undefined && (requestType & KIND_MASK) !== Kind.Standard) {
    return `${request} is a standard request, and that type is not; give the request's number`;
  }
  const writes =
    (endpoint !== undefined && endpoint !== 0 && !(endpoint & DIRECTION_IN)) ||
    (requestType !== undefined && !(requestType & DIRECTION_IN)) ||
    (named && /^(SET|CLEAR)_/.test(request));
  return kind === 'short' && writes ? 'only an IN has an answer to cut short, and this is aimed at an OUT' : undefined;
}
