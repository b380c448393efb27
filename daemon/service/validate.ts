/** `m8hub serve --validate`: all that a start would check, with no port opened and no file written. */
import { networkInterfaces } from 'node:os';
import { printable } from '../../common/text.js';
import type { Address } from '../../usbip/client.js';
import { allowList, isLoopback } from '../base/access.js';
import { formatAddress } from '../base/address.js';
import { UserError } from '../../common/errors.js';
import { fitDestination } from './capture/output.js';
import { checkOutputs } from './capture/hub-outputs.js';
import type { ServiceSettings } from './config/settings.js';
import { checkSocketPlace } from './control/paths.js';
import { addressesToOpen, cannotListen } from './hubs/listen.js';
import { preflightAll } from './hubs/preflight.js';
import { resolveMonitorAddress } from './monitor/guard.js';

const WILDCARDS = ['0.0.0.0', '::'];

/** Returns a line that sums the settings up, or throws with every mistake. A port or file in use is no mistake. */
export async function validate({ hubs, listen, allow, control, monitor }: ServiceSettings): Promise<string> {
  const mistakes: string[] = [];
  async function attempt<T>(check: () => T | Promise<T>): Promise<T | undefined> {
    try {
      return await check();
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      return void mistakes.push(error.message);
    }
  }

  await attempt(() => preflightAll(hubs));
  await attempt(() => checkOutputs(hubs, fitDestination));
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

/** Finds what the system would refuse. */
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
  const rival = earlier.find(
    (one) => port > 0 && one.port === port && (covers(one.host, host) || covers(host, one.host)),
  );
  if (rival) throw cannotListen(address, `${formatAddress(rival)} is to have that port`);
}
