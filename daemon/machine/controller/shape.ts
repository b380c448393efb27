/** How a transfer is cut into packets and spread over frames. */
import type { Endpoints } from '../../../descriptors/endpoints.js';
import {
  MAX_FULL_SPEED_PACKET,
  MICROFRAMES,
  periodBytes,
  periodMicroframes,
  streamMicroframes,
} from '../../../descriptors/full-speed.js';
import type { EndpointDescriptor } from '../../../descriptors/parse.js';
import { isIn, type Speed, type Transfer, type TransferType } from '../../../descriptors/transfer.js';

export interface Shape {
  readonly type: TransferType;
  readonly packetSize: number;
  /** Frames from one poll to the next, or 0 for control and bulk. At high speed it may be as little as an eighth. */
  readonly interval: number;
  /** Present for a periodic endpoint at high speed: how many of this bus's packets a poll may move. */
  readonly packetsPerInterval?: number;
}

const MAX_LOW_SPEED_PACKET = 8;
const MAX_INTERVAL = 255;
/** Linux's `usb_submit_urb` cuts a longer interval down to this. */
const MAX_INTERVAL_MICROFRAMES = 8192;

/** Takes the shape from the endpoint's descriptor, or from the transfer itself if no descriptor has been seen. */
export function shapeOf(transfer: Transfer, endpoints: Endpoints, speed: Speed = 'full'): Shape {
  const descriptor = endpoints.find(transfer.endpoint);
  const type = typeOf(transfer, descriptor);
  const isPeriodic = type === 'interrupt' || type === 'isochronous';
  if (isPeriodic && speed === 'high') return highSpeedShape(type, transfer, descriptor);
  const declared = type === 'control' ? endpoints.controlPacketSize : descriptor?.wMaxPacketSize;
  const largest = speed === 'low' ? MAX_LOW_SPEED_PACKET : MAX_FULL_SPEED_PACKET[type];
  // A driver may ask for a shorter period than the descriptor's; Linux rounds it down to a power of two.
  const bInterval = descriptor?.bInterval || 1;
  const declaredPeriod = type === 'isochronous' ? 2 ** (bInterval - 1) : bInterval;
  const period = Math.max(1, Math.min(transfer.interval || declaredPeriod, MAX_INTERVAL));
  return {
    type,
    packetSize: Math.min(declared || largest, largest),
    interval: isPeriodic ? period : 0,
  };
}

function typeOf(transfer: Transfer, descriptor: EndpointDescriptor | undefined): TransferType {
  if (transfer.setup) return 'control';
  if (transfer.packets) return 'isochronous';
  const isInterrupt = descriptor ? descriptor.type === 'interrupt' : Boolean(transfer.interval);
  return isInterrupt ? 'interrupt' : 'bulk';
}

function highSpeedShape(type: TransferType, transfer: Transfer, descriptor: EndpointDescriptor | undefined): Shape {
  const microframes =
    descriptor && type === 'isochronous'
      ? streamMicroframes(descriptor, transfer.interval)
      : transfer.interval || (descriptor ? periodMicroframes(descriptor) : MICROFRAMES);
  const interval = Math.max(1, Math.min(microframes, MAX_INTERVAL_MICROFRAMES)) / MICROFRAMES;
  const largest = MAX_FULL_SPEED_PACKET[type];
  const bytes = (descriptor && periodBytes(descriptor)) || largest;
  if (type === 'isochronous') {
    // The packets of a frame share the full-speed limit for one frame. A driver often reserves more than it uses.
    const share = Math.floor(largest * Math.min(interval, 1));
    return { type, packetSize: Math.min(bytes, share), interval, packetsPerInterval: 1 };
  }
  const packetsPerInterval = Math.ceil(bytes / largest);
  return { type, packetSize: Math.ceil(bytes / packetsPerInterval), interval, packetsPerInterval };
}

/** The interval as Linux states it: in frames, or in microframes at high speed. */
export function urbInterval({ interval, packetsPerInterval }: Shape): number {
  return packetsPerInterval === undefined ? interval : interval * MICROFRAMES;
}

/** The packets in which `bytes` of a transfer's data cross, counting the empty one that may have to end them. */
export function packetCount(transfer: Transfer, bytes: number, packetSize: number): number {
  if (transfer.setup && transfer.length === 0) return 0;
  const endsShort = isIn(transfer) ? bytes < transfer.length : transfer.zeroPacket === true && !transfer.setup;
  return endsShort || bytes === 0 ? Math.floor(bytes / packetSize) + 1 : Math.ceil(bytes / packetSize);
}
