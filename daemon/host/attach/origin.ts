/** A hub on a daemon, as a host knows it: by its address, its bus id and the daemon's device list. */
import { type Address, listDevices } from '../../../usbip/client.js';
import { quoteAscii } from '../../../common/text.js';
import type { DeviceRecord } from '../../../usbip/record.js';
import { type Origin, type RootPort, sameOrigin } from '../../../usbip/vhci.js';
import { messageOf, UserError } from '../../../common/errors.js';
import { formatAddress } from '../../base/address.js';

/** A list is answered at once, and cannot be interrupted: this bounds the wait after a signal. */
const LIST_LIMITS = { connectMs: 3000, handshakeMs: 5000 };

export function nameOf(hub: Origin): string {
  return `${hub.busid} of ${formatAddress(hub)}`;
}

export function laneOf(hub: Origin, lane: number): Origin {
  return { ...hub, busid: `${hub.busid}.${lane}` };
}

/** The hub of which this is a lane, or else itself. */
export function hubOf({ host, port, busid }: Origin): Origin {
  return { host, port, busid: busid.replace(/\.\d+$/, '') };
}

/** The ports that hold a hub or its lanes. */
export function portsOf(hub: Origin, ports: readonly RootPort[]): RootPort[] {
  return ports.filter(({ origin }) => origin && sameOrigin(hubOf(origin), hub));
}

/** What m8hub exports at an address. Another exporter's `1-1.2` is a device of its own, and no lane. */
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

/** The numbers of a hub's lanes. Firmware that is no hub has none. */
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
