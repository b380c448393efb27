/** `m8hub serve --validate`: checks all that a start would, without opening a port or writing a file. */
import { networkInterfaces } from 'node:os';
import { printable } from '../../common/text.js';
import type { Address } from '../../usbip/client.js';
import { allowList, isLoopback } from '../base/access.js';
import { formatAddress } from '../base/address.js';
import { UserError } from '../../common/errors.js';
import { checkDestination } from './capture/output.js';
import { checkOutputs } from './capture/hub-outputs.js';
import type { ServiceSettings } from './config/settings.js';
import { checkSocketPlace } from './control/paths.js';
import { addressesToOpen, cannotListen } from './hubs/listen.js';
import { preflightAll } from './hubs/preflight.js';
import { resolveMonitorAddress } from './monitor/guard.js';

const WILDCARDS = ['0.0.0.0', '::'];

/** Returns a one-line summary, or throws with every mistake. A port or file that is in use is not a mistake. */
export async function validate({ hubs, listen, allow, control, monitor }: ServiceSettings): Promise<string> {
  const mistakes: string[] = [];
  async function attempt<T>(check: () => T | Promise<T>): Promise<T | undefined> {
    try {
      return await check();
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      mistakes.push(error.message);
      return undefined;
    }
  }

  await attempt(() => preflightAll(hubs));
  await attempt(() => checkOutputs(hubs, checkDestination));
  if (control !== undefined) await attempt(() => checkSocketPlace(control));
  const addresses = (await attempt(() => addressesToOpen(listen, allow.length > 0))) ?? [];
  const page = monitor && (await attempt(() => resolveMonitorAddress(monitor)));
  const distinct = [...new Map(addresses.map((address) => [formatAddress(address), address])).values()];
  const all = [...distinct, ...(page ? [page] : [])];
  for (const [index, address] of all.entries()) await attempt(() => checkAddress(address, all.slice(0, index)));

  if (mistakes.length > 0) throw new UserError(mistakes.join('\n'));
  const hosts = allow.map(({ address, prefix }) => `${address}/${prefix}`).join(', ') || 'loopback';
  const count = hubs.length === 1 ? '1 hub' : `${hubs.length} hubs`;
  return printable(`valid: ${count} on ${distinct.map(formatAddress).join(' and ')}, for ${hosts}`);
}

/** Throws if binding the address would fail, because it is not this machine's or overlaps an earlier one. */
function checkAddress(address: Address, earlier: readonly Address[]): void {
  const { host, port } = address;
  const own = Object.values(networkInterfaces())
    .flatMap((list = []) => list)
    .map((one) => ({ address: one.address, prefix: one.family === 'IPv4' ? 32 : 128 }));
  if (!WILDCARDS.includes(host) && !isLoopback(host) && !allowList(own)(host)) {
    throw cannotListen(address, { code: 'EADDRNOTAVAIL' });
  }
  const covers = (wide: string, narrow: string): boolean =>
    wide === narrow || wide === '::' || (wide === '0.0.0.0' && !narrow.includes(':'));
  const overlapping = earlier.find(
    (one) => port > 0 && one.port === port && (covers(one.host, host) || covers(host, one.host)),
  );
  if (overlapping) throw cannotListen(address, `${formatAddress(overlapping)} is given too, and takes that port`);
}
