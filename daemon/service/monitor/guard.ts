/** Who may talk to the monitor. It listens on loopback, but any page in the user's browser can send requests there. */
import type { IncomingHttpHeaders } from 'node:http';
import { isIP } from 'node:net';
import type { Address } from '../../../usbip/client.js';
import { isLoopback } from '../../base/access.js';
import { formatAddress } from '../../base/address.js';
import { UserError } from '../../../common/errors.js';
import { resolveAddress } from '../hubs/listen.js';

/** Throws unless the address resolves to loopback. */
export async function resolveMonitorAddress(given: Address): Promise<Address> {
  const address = await resolveAddress(given);
  if (isLoopback(address.host)) return address;
  throw new UserError(
    `the monitor has no authentication, so it will not listen on ${formatAddress(given)}; give a loopback address, and reach it through an SSH tunnel`,
  );
}

/** Other host names are refused, to prevent DNS rebinding. Any port is accepted, since a tunnel may change it. */
function namesLoopback(host: string, ownName: string): boolean {
  const [, bracketed, plain] = /^(?:\[([^\]]+)\]|([^:]+))(?::\d+)?$/.exec(host.toLowerCase()) ?? [];
  const name = bracketed ?? plain ?? '';
  return isIP(name) ? isLoopback(name) : name === 'localhost' || name === ownName.toLowerCase();
}

/** Why a request is refused, if it is. `ownName` is the host as the user gave it. */
export function whyForeign({ host = '', origin }: IncomingHttpHeaders, ownName: string): string | undefined {
  if (!namesLoopback(host, ownName)) return 'the Host header must name loopback';
  if (origin !== undefined && origin !== `http://${host}`) return "only the monitor's own page may ask this";
  return undefined;
}
