/**
 * How a host identifies a hub: by its origin, which is the daemon's address and a bus id. Port N of hub 1-1 has its own
 * USB/IP connection, called a lane, with the bus id 1-1.N.
 */
import { type Address, listDevices } from '../../../usbip/client.js';
import { quoteAscii } from '../../../common/text.js';
import type { DeviceRecord } from '../../../usbip/record.js';
import { type Origin, type RootPort, sameOrigin } from '../../../usbip/vhci.js';
import { messageOf, UserError } from '../../../common/errors.js';
import { formatAddress } from '../../base/address.js';

/** A request for the device list cannot be aborted, so these short timeouts bound the wait after a signal. */
const LIST_LIMITS = { connectMs: 3000, handshakeMs: 5000 };

export function nameOf(hub: Origin): string {
  return `${hub.busid} of ${formatAddress(hub)}`;
}

export function laneOf(hub: Origin, lane: number): Origin {
  return { ...hub, busid: `${hub.busid}.${lane}` };
}

/** Returns the hub that a lane belongs to. Given a hub, returns that hub. */
export function hubOf({ host, port, busid }: Origin): Origin {
  return { host, port, busid: busid.replace(/\.\d+$/, '') };
}

/** The root ports that hold a hub or its lanes. */
export function portsOf(hub: Origin, ports: readonly RootPort[]): RootPort[] {
  return ports.filter(({ origin }) => origin && sameOrigin(hubOf(origin), hub));
}

/** Lists only m8hub's devices at an address, since another exporter's `1-1.2` is a device and not a lane. */
export async function listOwn(address: Address): Promise<DeviceRecord[]> {
  try {
    return (await listDevices(address, LIST_LIMITS)).filter(({ path }) => path.startsWith('/m8hub/'));
  } catch (error) {
    let cause = error as NodeJS.ErrnoException;
    while (cause.cause instanceof Error) cause = cause.cause;
    const refused = `${formatAddress(address)}: nothing listens there; start m8hub serve, with --listen if it is on another machine`;
    throw new UserError(cause.code === 'ECONNREFUSED' ? refused : messageOf(error), { cause: error });
  }
}

/** Asks the daemon for the numbers of a hub's lanes. Firmware that is not a hub has none. */
export async function askForLanes(hub: Origin): Promise<number[]> {
  const busids = (await listOwn(hub)).map(({ busid }) => busid);
  const where = formatAddress(hub);
  if (busids.length === 0)
    throw new UserError(`${where} exports nothing of m8hub's; for other devices, use usbip attach`);
  if (!busids.includes(hub.busid)) {
    const hubs = busids.filter((busid) => !busid.includes('.')).map(quoteAscii);
    throw new UserError(`${where} has no hub ${hub.busid}; choose with --busid from ${hubs.join(', ')}`);
  }
  return [1, 2, 3, 4, 5, 6, 7, 8, 9].filter((lane) => busids.includes(laneOf(hub, lane).busid));
}
