/** Finds a source's device on its exporter. Bus ids change with the socket and the boot, so nothing is kept. */
import { idOf } from '../../../descriptors/print.js';
import { listDevices } from '../../../usbip/client.js';
import { quoteAscii } from '../../../common/text.js';
import type { DeviceRecord } from '../../../usbip/record.js';
import { formatAddress } from '../../base/address.js';
import type { RemoteSource } from '../../base/source.js';

const IDS = /^(?:0x)?([\da-f]{1,4}):(?:0x)?([\da-f]{1,4})$/i;
const MOST_NAMED = 16;

export class NoMatchError extends Error {}

/** The bus ids to try, in order. Rejects if there is none. */
export async function lookUp({ address, busid: wanted }: RemoteSource, signal: AbortSignal): Promise<string[]> {
  const [vendor, product] = (IDS.exec(wanted) ?? []).slice(1).map((digits) => parseInt(digits, 16));
  if (wanted !== '*' && vendor === undefined) return [wanted];
  const offered = await listDevices(address, undefined, signal);
  const matching = offered.filter(
    ({ busid, idVendor, idProduct }) =>
      wanted === '*' || busid === wanted || (idVendor === vendor && idProduct === product),
  );
  if (matching.length > 0) return matching.map(({ busid }) => busid);
  throw new NoMatchError(
    `${formatAddress(address)} has no free device${wanted === '*' ? '' : ` ${wanted}`}; ${describeOffer(offered)}`,
  );
}

function describeOffer(records: readonly DeviceRecord[]): string {
  const named = records.slice(0, MOST_NAMED).map((record) => `${idOf(record)} at ${quoteAscii(record.busid)}`);
  const more = records.length > MOST_NAMED ? ` and ${records.length - MOST_NAMED} more` : '';
  return `it offers ${named.join(', ') || 'nothing'}${more}`;
}
