/**
 * Checks a transfer before it is sent, because Linux's exporter does not recover from a bad one. If the endpoint is not
 * in the current setting, the exporter never answers, and reads the data as commands. If `usb_submit_urb` refuses the
 * transfer, the exporter closes the connection.
 */
import type { Endpoints } from '../descriptors/endpoints.js';
import { MAX_EXPONENT, MAX_INTERVAL_FRAMES } from '../descriptors/full-speed.js';
import type { EndpointDescriptor } from '../descriptors/parse.js';
import { DIRECTION_IN } from '../descriptors/setup.js';
import { type Speed, Status, type Transfer } from '../descriptors/transfer.js';
import { CONTIGUOUS_BYTES } from './codec.js';
import { isWellFormed } from './rules.js';

/** Returns the transfer to send, with its interval corrected, or the status with which it must fail. */
export function prepareTransfer(transfer: Transfer, endpoints: Endpoints, speed: Speed): Transfer | number {
  const { endpoint: address, length, setup, packets } = transfer;
  if (!isWellFormed(transfer) || (setup && length !== setup.wLength)) return Status.Invalid;
  if ((address & ~DIRECTION_IN) === 0) return setup ? transfer : Status.Invalid;

  const endpoint = endpoints.enabled(address);
  if (!endpoint) return Status.NoEndpoint;
  const { type } = endpoint;
  if ((type === 'control') !== Boolean(setup) || (type === 'isochronous') !== Boolean(packets)) return Status.Invalid;
  const maxBytes = packetBytes(endpoint, speed);
  if (maxBytes === 0 || packets?.some((packet) => packet.length > maxBytes)) return Status.TooLarge;
  if (type !== 'bulk' && length > CONTIGUOUS_BYTES) return Status.TooLarge;
  // Linux turns the bulk endpoints of a low-speed device into interrupt endpoints.
  const periodic = type !== 'control' && (type !== 'bulk' || speed === 'low');
  return periodic ? { ...transfer, interval: intervalOf(transfer, endpoint, speed) } : transfer;
}

/** At high speed, bits 12:11 add packets to each microframe (USB 2.0, 9.6.6). */
function packetBytes({ wMaxPacketSize }: EndpointDescriptor, speed: Speed): number {
  return (wMaxPacketSize & 0x7ff) * (speed === 'high' ? 1 + ((wMaxPacketSize >> 11) & 3) : 1);
}

function intervalOf({ interval = 0 }: Transfer, { type, bInterval }: EndpointDescriptor, speed: Speed): number {
  const own = Math.max(1, bInterval);
  const linear = speed !== 'high' && type !== 'isochronous';
  if (linear) return Math.min(interval > 0 ? interval : own, MAX_INTERVAL_FRAMES);
  return interval > 0 ? interval : 2 ** (Math.min(own, MAX_EXPONENT) - 1);
}
