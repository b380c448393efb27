/** A guest that has the hubs of a private daemon attached. `m8hub try` and the library's `startGuest` each run one. */
import { realpathSync, statSync } from 'node:fs';
import { systemCause, UserError } from '../../../common/errors.js';
import { printable } from '../../../common/text.js';
import { parsePath } from '../../base/path.js';
import type { Guest } from '../../host/guest/guest.js';
import { findKernel, type Kernel } from '../../host/guest/kernel.js';
import { networkTo } from '../../host/guest/network.js';
import type { JobContext } from '../../host/guest/packages.js';
import { kvmWorks, startGuest } from '../../host/guest/start.js';
import { UsbHost } from '../../host/guest/usb-host.js';
import type { PrivateDaemon } from './private-daemon.js';

export interface GuestChoices {
  readonly kernel?: string;
  /** What `parseShare` returns for each folder. */
  readonly shares: readonly string[];
  readonly kvm: boolean;
}

export interface AttachedGuest {
  readonly kernel: Kernel;
  readonly guest: Guest;
  readonly host: UsbHost;
  stop(): Promise<void>;
}

/** Returns the real path of a folder that the guest may write to. */
export function parseShare(value: unknown): string {
  const path = parsePath(value);
  let real: string;
  try {
    real = realpathSync(path);
  } catch (error) {
    throw new UserError(printable(`${path}: ${systemCause(error)}`));
  }
  if (!statSync(real).isDirectory()) throw new UserError(printable(`${path}: this is not a folder`));
  if (/^\/($|run$|(dev|proc|sys)(\/|$))(?!shm\/)/.test(real)) throw new UserError(`the guest needs its own ${real}`);
  return real;
}

/** Resolves once the hubs are attached, which is before their devices have enumerated. The daemon must be running. */
export async function attachGuest(
  daemon: PrivateDaemon,
  choices: GuestChoices,
  context: JobContext,
): Promise<AttachedGuest> {
  const kernel = await findKernel(choices.kernel, context);
  const kvm = choices.kvm && (await kvmWorks(kernel, context));
  const network = networkTo(daemon.address, daemon.control);
  // Sorting mounts a folder before those inside it.
  const shares = [...new Set(choices.shares)].sort();
  const guest = await startGuest({ kernel, shares, kvm, network, ...context });
  const host = new UsbHost(guest, kernel, daemon.address, daemon.service.log);
  async function stop(): Promise<void> {
    host.stop();
    await guest.stop();
  }
  try {
    await host.attach(daemon.busids);
  } catch (error) {
    await stop();
    throw error;
  }
  return { kernel, guest, host, stop };
}
