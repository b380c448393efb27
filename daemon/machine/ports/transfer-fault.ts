/** Faults that spoil the transfers of a port's device, and which transfers each is aimed at. */
import { DIRECTION_IN, Kind, KIND_MASK, Request } from '../../../descriptors/setup.js';
import { pipeOf, type Transfer } from '../../../descriptors/transfer.js';

export const SPOILING_KINDS = ['drop', 'stall', 'delay', 'short', 'damage'] as const;
export type SpoilingKind = (typeof SPOILING_KINDS)[number];

/** A transfer must match all that is given. */
export interface TransferFilter {
  /** Its address, with bit 7 set for IN. Endpoint 0 has both directions. */
  readonly endpoint?: number;
  /** A standard request by its name, or any with this `bRequest`. */
  readonly request?: keyof typeof Request | number;
  /** `bmRequestType`, `wValue` and `wIndex`. */
  readonly requestType?: number;
  readonly value?: number;
  readonly index?: number;
}

interface FaultSchedule {
  readonly port: number;
  /** So many of the transfers that it is aimed at pass first. */
  readonly after?: number;
  /** It ends when it has spoilt so many. */
  readonly count?: number;
  /** The share that it spoils: 1 unless given. With 0 it only ends the fault whose place it takes. */
  readonly rate?: number;
  /** The same seed picks the same transfers, lengths and bits. */
  readonly seed?: number;
}

type Effect =
  | { readonly kind: 'drop' | 'stall' }
  | { readonly kind: 'delay'; readonly ms: number }
  /** Keeps so many bytes of an answer, or else as many as the seed picks. */
  | { readonly kind: 'short'; readonly bytes?: number }
  /** Flips so many bits: 1 unless given. */
  | { readonly kind: 'damage'; readonly bits?: number };

/** Plain data, so that it can cross between threads and be stored as JSON. */
export type TransferFault = Effect & TransferFilter & FaultSchedule;

export function isTransferFault(fault: { readonly kind: string }): fault is TransferFault {
  return SPOILING_KINDS.includes(fault.kind as SpoilingKind);
}

/** Whether it keeps a transfer from the device. */
export function refuses({ kind }: TransferFault): boolean {
  return kind === 'drop' || kind === 'stall';
}

function namesRequest({ request, requestType, value, index }: TransferFilter): boolean {
  return (request ?? requestType ?? value ?? index) !== undefined;
}

/** A fault replaces the one that has its place. */
export function faultKey(fault: TransferFault): string {
  const { port, kind, endpoint, request, requestType, value, index } = fault;
  return [port, refuses(fault) ? 'refusal' : kind, endpoint, request, requestType, value, index].join();
}

export function isAimedAt(aim: TransferFilter, transfer: Transfer): boolean {
  const { endpoint, request, requestType, value, index } = aim;
  const { setup } = transfer;
  if (endpoint !== undefined && pipeOf({ ...transfer, endpoint }) !== pipeOf(transfer)) return false;
  if (!setup) return !namesRequest(aim);
  const fits = (wanted: number | undefined, field: number): boolean => wanted === undefined || wanted === field;
  const isRequest =
    typeof request === 'string'
      ? (setup.bmRequestType & KIND_MASK) === Kind.Standard && setup.bRequest === Request[request]
      : fits(request, setup.bRequest);
  return isRequest && fits(requestType, setup.bmRequestType) && fits(value, setup.wValue) && fits(index, setup.wIndex);
}

/** Why a fault could spoil nothing, whatever the device. */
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
