/** Checks that transfers and results are well formed. The client and the server both apply these checks. */
import { DIRECTION_IN } from '../descriptors/setup.js';
import { isIn, type Result, type Transfer } from '../descriptors/transfer.js';

/** The approximate memory that the description of one isochronous packet takes. */
const PACKET_COST_BYTES = 64;

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}

/** How much a transfer counts towards the `bytesInFlight` limit. */
export function costBytes({ length, packets }: Transfer): number {
  return length + PACKET_COST_BYTES * (packets?.length ?? 0);
}

/** Whether the transfer's parts agree with each other. */
export function isWellFormed(transfer: Transfer): boolean {
  const { endpoint, length, data, setup, packets } = transfer;
  if (!isIn(transfer) && (data?.length ?? 0) !== length) return false;
  if (setup) {
    if (packets || (endpoint ^ setup.bmRequestType) & DIRECTION_IN) return false;
    return isIn(transfer) ? length <= setup.wLength : length === setup.wLength;
  }
  if (!packets) return true;
  const inside = packets.every((packet) => packet.offset + packet.length <= length);
  return packets.length > 0 && inside && sum(packets.map((packet) => packet.length)) <= length;
}

/** Says why `result` is not a valid answer to `transfer`, if it is not. Linux would drop the device for it. */
export function whyInvalidResult(transfer: Transfer, { actualLength, data, packets = [] }: Result): string | undefined {
  if (actualLength > transfer.length) return `${actualLength} bytes, for a transfer of ${transfer.length}`;
  const dataBytes = isIn(transfer) ? actualLength : 0;
  if (data.length !== dataBytes) return `${data.length} bytes of data, not ${dataBytes}`;
  const asked = transfer.packets;
  if (!asked) return undefined;
  if (packets.length !== asked.length) return `${packets.length} isochronous packets, not ${asked.length}`;
  const long = packets.findIndex((packet, index) => packet.actualLength > asked[index].length);
  if (long >= 0) return `${packets[long].actualLength} bytes in an isochronous packet of ${asked[long].length}`;
  const total = sum(packets.map((packet) => packet.actualLength));
  return total === actualLength ? undefined : `isochronous packets that add up to ${total} bytes, not ${actualLength}`;
}
