/** The four types of transfer as sequences of transactions (USB 1.1, 8.5), with the host's data toggles. */
import type { Packet } from '../../../chip/endpoint.js';
import { setupBytes } from '../../../descriptors/setup.js';
import {
  concatenate,
  failure,
  isIn,
  type IsoResult,
  NO_DATA,
  received,
  type Result,
  Status,
  type Transfer,
} from '../../../descriptors/transfer.js';
import { packetCount, type Shape } from './shape.js';

/** A transaction to be made. */
export type Token =
  | { readonly pid: 'SETUP'; readonly data: Uint8Array }
  | { readonly pid: 'OUT'; readonly packet: Packet }
  | { readonly pid: 'IN'; readonly room: number };

/** How a transaction ended, after any NAKs and retries. An IN that went well has a packet. */
export interface TransactionResult {
  readonly status: number;
  readonly packet?: Packet;
}

/** A transfer in progress. It yields each transaction that it needs, and receives that transaction's result. */
export type Steps<T = Result> = Generator<Token, T, TransactionResult>;

export interface Toggle {
  /** What the next data packet must carry. */
  next: 0 | 1;
  /** Called when the device sends a packet with the wrong toggle. */
  readonly mismatch: () => void;
}

export function stepsOf(transfer: Transfer, shape: Shape, toggle: Toggle): Steps {
  if (transfer.setup) return control(transfer, setupBytes(transfer.setup), shape, toggle);
  return transfer.packets ? isochronous(transfer, shape) : dataStage(transfer, shape, toggle);
}

function* control(transfer: Transfer, setup: Uint8Array, shape: Shape, toggle: Toggle): Steps {
  const { status } = yield { pid: 'SETUP', data: setup };
  if (status !== Status.Ok) return failure(transfer, status);
  toggle.next = 1;
  const result = transfer.length > 0 ? yield* dataStage(transfer, shape, toggle) : failure(transfer, Status.Ok);
  if (result.status !== Status.Ok && result.status !== Status.Short) return result;
  toggle.next = 1;
  const direction = isIn(transfer) && transfer.length > 0 ? write : read;
  const ending = yield* direction({ endpoint: 0, length: 0 }, shape, toggle);
  return ending.status === Status.Ok ? result : { ...result, status: ending.status };
}

function dataStage(transfer: Transfer, shape: Shape, toggle: Toggle): Steps {
  return (isIn(transfer) ? read : write)(transfer, shape, toggle);
}

function* read(transfer: Transfer, { packetSize }: Shape, toggle: Toggle): Steps {
  const parts: Uint8Array[] = [];
  for (let left = transfer.length; ;) {
    const room = Math.min(left, packetSize);
    const { status, packet } = yield { pid: 'IN', room };
    if (!packet) return { ...received(transfer, concatenate(parts)), status };
    if (packet.data.length > room) {
      return { ...received(transfer, concatenate([...parts, packet.data.subarray(0, room)])), status: Status.Overflow };
    }
    // A packet with the wrong toggle is treated as a repeat: it is acknowledged and discarded (8.6.4).
    if (packet.toggle !== toggle.next) {
      toggle.mismatch();
      continue;
    }
    toggle.next = toggle.next ? 0 : 1;
    parts.push(packet.data);
    left -= packet.data.length;
    if (left === 0 || packet.data.length < packetSize) return received(transfer, concatenate(parts));
  }
}

function* write(transfer: Transfer, { packetSize }: Shape, toggle: Toggle): Steps {
  const { data = NO_DATA } = transfer;
  let actualLength = 0;
  for (let count = packetCount(transfer, data.length, packetSize); count > 0; count--) {
    const part = data.subarray(actualLength, actualLength + packetSize);
    const { status } = yield { pid: 'OUT', packet: { toggle: toggle.next, data: part } };
    if (status !== Status.Ok) return { status, actualLength, data: NO_DATA };
    toggle.next = toggle.next ? 0 : 1;
    actualLength += part.length;
  }
  return { status: Status.Ok, actualLength, data: NO_DATA };
}

/** Each packet has its own status, and an error in one does not fail the transfer. */
function* isochronous(transfer: Transfer, { packetSize }: Shape): Steps {
  const { data = NO_DATA, packets: planned = [] } = transfer;
  if (planned.some(({ length }) => length > packetSize)) return failure(transfer, Status.TooLarge);
  const packets: IsoResult[] = [];
  const parts: Uint8Array[] = [];
  for (const { offset, length } of planned) {
    if (isIn(transfer)) {
      const { status, packet: { data: part } = { data: NO_DATA } } = yield { pid: 'IN', room: length };
      parts.push(part.subarray(0, length));
      packets.push({
        status: part.length > length ? Status.Overflow : status,
        actualLength: Math.min(part.length, length),
      });
    } else {
      yield { pid: 'OUT', packet: { toggle: 0, data: data.subarray(offset, offset + length) } };
      packets.push({ status: Status.Ok, actualLength: length });
    }
  }
  const actualLength = packets.reduce((sum, packet) => sum + packet.actualLength, 0);
  return { status: Status.Ok, actualLength, data: concatenate(parts), packets };
}
