/** The ports on which the daemon serves USB/IP: its own, or those that systemd opened for it. */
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

/** The address that a name stands for, as `listen` would choose it. */
export async function resolveAddress(address: Address): Promise<Address> {
  try {
    return { host: (await lookup(address.host)).address, port: address.port };
  } catch (error) {
    throw cannotListen(address, error);
  }
}

function refuseUnguarded(addresses: readonly Address[]): void {
  const exposed = addresses.find(({ host }) => !isLoopback(host));
  if (!exposed) return;
  throw new UserError(
    `will not listen on ${formatAddress(exposed)} without an allow list: USB/IP has no authentication, so anyone ` +
      'could take the devices; name the hosts with --allow CIDR or the "allow" key',
  );
}

/** What listening on these comes to, which is loopback if there are none. Throws if that needs an allow list. */
export async function addressesToOpen(wanted: readonly Address[], hasAllowList: boolean): Promise<Address[]> {
  const addresses = wanted.length > 0 ? await Promise.all(wanted.map(resolveAddress)) : [LOOPBACK_V4, LOOPBACK_V6];
  if (!hasAllowList) refuseUnguarded(addresses);
  return addresses;
}

export class Listeners {
  /** By the address that was asked for, whose port may have been 0. */
  private readonly open = new Map<string, Listener>();

  constructor(
    private readonly server: UsbipServer,
    /** Supplies from systemd, which take the place of every address. */
    private readonly inherited: readonly number[],
  ) {}

  get addresses(): Address[] {
    return [...this.open.values()].map(({ host, port }) => ({ host, port }));
  }

  /** Listens on these addresses and no others, or on loopback if there are none. If it fails, nothing has changed. */
  async move(wanted: readonly Address[], hasAllowList: boolean): Promise<void> {
    if (this.inherited.length > 0) {
      await this.adopt();
      if (!hasAllowList) refuseUnguarded(this.addresses);
      return;
    }
    const addresses = await addressesToOpen(wanted, hasAllowList);
    const before = [...this.open].map(([key, { host, port }]) => [key, { host, port }] as const);
    try {
      await this.reach(new Map(addresses.map((address) => [formatAddress(address), address])));
    } catch (error) {
      await this.reach(new Map(before));
      throw error;
    }
  }

  private async adopt(): Promise<void> {
    for (const fd of this.inherited.filter((one) => !this.open.has(`${one}`))) {
      const listener = await this.server.listen({ fd }).catch((error) => {
        throw new UserError(`cannot listen on the socket that systemd gave as file ${fd}: ${messageOf(error)}`);
      });
      this.open.set(`${fd}`, listener);
    }
  }

  /** Closes first, since a wildcard address and a particular one cannot share a port. */
  private async reach(addresses: ReadonlyMap<string, Address>): Promise<void> {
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
