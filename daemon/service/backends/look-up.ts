/**
 * Finds a port's device on its exporter, the USB/IP server that offers it. Nothing is cached, since a bus id changes
 * when the device is moved or the exporter reboots.
 */
import { idOf } from '../../../descriptors/print.js';
import { listDevices } from '../../../usbip/client.js';
import { quoteAscii } from '../../../common/text.js';
import type { DeviceRecord } from '../../../usbip/record.js';
import { formatAddress } from '../../base/address.js';
import type { RemoteSource } from '../../base/source.js';

const IDS = /^(?:0x)?([\da-f]{1,4}):(?:0x)?([\da-f]{1,4})$/i;
const MAX_LISTED = 16;

export class NoMatchError extends Error {}

/**
 * Returns the bus ids to try, in order. The source may name a bus id, `vendor:product` or `*`. Rejects if none matches.
 */
export async function lookUp({ address, busid: pattern }: RemoteSource, signal: AbortSignal): Promise<string[]> {
  const [vendor, product] = (IDS.exec(pattern) ?? []).slice(1).map((digits) => parseInt(digits, 16));
  if (pattern !== '*' && vendor === undefined) return [pattern];
  const offered = await listDevices(address, undefined, signal);
  const matching = offered.filter(
    ({ busid, idVendor, idProduct }) =>
      pattern === '*' || busid === pattern || (idVendor === vendor && idProduct === product),
  );
  if (matching.length > 0) return matching.map(({ busid }) => busid);
  throw new NoMatchError(
    `${formatAddress(address)} has no free device${pattern === '*' ? '' : ` ${pattern}`}; ${describeOffer(offered)}`,
  );
}

function describeOffer(records: readonly DeviceRecord[]): string {
  const named = records.slice(0, MAX_LISTED).map((record) => `${idOf(record)} at ${quoteAscii(record.busid)}`);
  const more = records.length > MAX_LISTED ? ` and ${records.length - MAX_LISTED} more` : '';
  return `it offers ${named.join(', ') || 'nothing'}${more}`;
}
