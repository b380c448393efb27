/** The TCP ports on which the daemon serves USB/IP: its own, or those that systemd opened for it. */
import { lookup } from 'node:dns/promises';
import type { Address } from '../../../usbip/client.js';
import type { Listener, UsbipServer } from '../../../usbip/server.js';
import { codeOf, messageOf, UserError } from '../../../common/errors.js';
import { isLoopback } from '../../base/access.js';
import { formatAddress, USBIP_PORT } from '../../base/address.js';

const CAUSES: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is in use, perhaps by usbipd or another m8hub; choose another',
  EADDRNOTAVAIL: 'this machine has no such address',
  EAFNOSUPPORT: 'this machine has no IPv6',
  EACCES: 'only root may use a port below 1024',
  ENOTFOUND: 'no host has that name',
  EAI_AGAIN: 'that name cannot be looked up',
};
const LOOPBACK_V4 = { host: '127.0.0.1', port: USBIP_PORT };
const LOOPBACK_V6 = { host: '::1', port: USBIP_PORT };

export function cannotListen(address: Address, cause: unknown): UserError {
  return new UserError(`cannot listen on ${formatAddress(address)}: ${CAUSES[codeOf(cause)] ?? messageOf(cause)}`);
}

/** Resolves a host name to the address that `listen` would choose. */
export async function resolveAddress(address: Address): Promise<Address> {
  try {
    return { host: (await lookup(address.host)).address, port: address.port };
  } catch (error) {
    throw cannotListen(address, error);
  }
}

function requireLoopback(addresses: readonly Address[]): void {
  const exposed = addresses.find(({ host }) => !isLoopback(host));
  if (!exposed) return;
  throw new UserError(
    `will not listen on ${formatAddress(exposed)} without an allow list: USB/IP has no authentication, so anyone ` +
      'could take the devices; name the hosts with --allow CIDR or the "allow" key',
  );
}

/** Resolves the addresses, which default to loopback. Throws if one is beyond loopback with no allow list. */
export async function addressesToOpen(requested: readonly Address[], hasAllowList: boolean): Promise<Address[]> {
  const addresses =
    requested.length > 0 ? await Promise.all(requested.map(resolveAddress)) : [LOOPBACK_V4, LOOPBACK_V6];
  if (!hasAllowList) requireLoopback(addresses);
  return addresses;
}

export class Listeners {
  /** Keyed by the requested address, whose port may be 0, or by the inherited file descriptor. */
  private readonly open = new Map<string, Listener>();

  constructor(
    private readonly server: UsbipServer,
    /** File descriptors of sockets from systemd. If there are any, the configured addresses are ignored. */
    private readonly inherited: readonly number[],
  ) {}

  get addresses(): Address[] {
    return [...this.open.values()].map(({ host, port }) => ({ host, port }));
  }

  /** Listens on exactly these addresses, or on loopback if there are none. On failure, nothing has changed. */
  async move(requested: readonly Address[], hasAllowList: boolean): Promise<void> {
    if (this.inherited.length > 0) {
      await this.listenOnInherited();
      if (!hasAllowList) requireLoopback(this.addresses);
      return;
    }
    const addresses = await addressesToOpen(requested, hasAllowList);
    const before = [...this.open].map(([key, { host, port }]) => [key, { host, port }] as const);
    try {
      await this.listenOnlyOn(new Map(addresses.map((address) => [formatAddress(address), address])));
    } catch (error) {
      await this.listenOnlyOn(new Map(before));
      throw error;
    }
  }

  private async listenOnInherited(): Promise<void> {
    for (const fd of this.inherited.filter((one) => !this.open.has(`${one}`))) {
      const listener = await this.server.listen({ fd }).catch((error) => {
        throw new UserError(`cannot listen on the socket that systemd gave as file ${fd}: ${messageOf(error)}`);
      });
      this.open.set(`${fd}`, listener);
    }
  }

  /** Old listeners close first, since a wildcard address and a specific one cannot share a port. */
  private async listenOnlyOn(addresses: ReadonlyMap<string, Address>): Promise<void> {
    for (const [key, listener] of this.open) {
      if (addresses.has(key)) continue;
      listener.close();
      this.open.delete(key);
    }
    for (const [key, address] of addresses) {
      try {
        if (!this.open.has(key)) this.open.set(key, await this.server.listen(address));
      } catch (error) {
        const noIPv6 = address === LOOPBACK_V6 && ['EADDRNOTAVAIL', 'EAFNOSUPPORT'].includes(codeOf(error));
        if (!noIPv6) throw cannotListen(address, error);
      }
    }
  }
}
