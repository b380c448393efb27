/**
 * An exporter cannot run its device at another speed, so a host must be told of one that runs at high speed. Linux takes
 * a device's speed from its port's status alone, whatever the hub's own speed is.
 */
import { isGetPortStatus, parsePortStatus } from '../../../descriptors/hub.js';
import type { Result, Transfer } from '../../../descriptors/transfer.js';
import type { Port } from '../ports/port.js';

/** PORT_HIGH_SPEED is bit 10 of `wPortStatus` (USB 2.0, table 11-21). */
const HIGH_SPEED = { byte: 1, mask: 0x04 };

/** The hub's answer as the host gets it. A port has its speed from the end of its reset (USB 2.0, 11.8.2). */
export function showHighSpeed(ports: readonly Port[], { setup }: Transfer, result: Result): Result {
  if (!isGetPortStatus(setup) || !ports.some(({ number, highSpeed }) => number === setup.wIndex && highSpeed)) {
    return result;
  }
  const status = parsePortStatus(result.data);
  if (!status.includes('PORT_ENABLE') || status.includes('PORT_LOW_SPEED')) return result;
  return { ...result, data: result.data.map((byte, at) => (at === HIGH_SPEED.byte ? byte | HIGH_SPEED.mask : byte)) };
}
