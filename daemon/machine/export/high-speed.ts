/**
 * Reports a port's device as high-speed where it is, because an exporter cannot run a device at another speed. Linux
 * takes a device's speed from its port's status alone, whatever the hub's own speed is.
 */
import { isGetPortStatus, parsePortStatus } from '../../../descriptors/hub.js';
import type { Result, Transfer } from '../../../descriptors/transfer.js';
import type { Port } from '../ports/port.js';

/** PORT_HIGH_SPEED is bit 10 of `wPortStatus` (USB 2.0, table 11-21). */
const HIGH_SPEED = { byte: 1, mask: 0x04 };

/** Sets the high-speed bit in a port status. The speed is valid only from the end of a reset (USB 2.0, 11.8.2). */
export function showHighSpeed(ports: readonly Port[], { setup }: Transfer, result: Result): Result {
  if (!isGetPortStatus(setup) || !ports.some(({ number, highSpeed }) => number === setup.wIndex && highSpeed)) {
    return result;
  }
  const status = parsePortStatus(result.data);
  if (!status.includes('PORT_ENABLE') || status.includes('PORT_LOW_SPEED')) return result;
  return { ...result, data: result.data.map((byte, at) => (at === HIGH_SPEED.byte ? byte | HIGH_SPEED.mask : byte)) };
}
