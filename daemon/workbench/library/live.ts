/** The library's functions that start a daemon or a guest. Their code is most of the daemon, so it loads on demand. */
import { refuseExtra } from '../../machine/bench/arguments.js';
import type { DaemonOptions, GuestOptions, LiveDaemon, LiveGuest } from './live-types.js';

/** Starts a daemon in this process, on a free port of loopback. Resolves when a host can attach its hubs. */
export async function startDaemon(options: DaemonOptions = {}): Promise<LiveDaemon> {
  refuseExtra(arguments, 'startDaemon(options)');
  const { openDaemon } = await import('./live-daemon.js');
  return openDaemon(options);
}

/** Starts a daemon, and a Linux under QEMU that has its hubs. Resolves when every device has its driver and nodes. */
export async function startGuest(options: GuestOptions = {}): Promise<LiveGuest> {
  refuseExtra(arguments, 'startGuest(options)');
  const { openGuest } = await import('./live-guest.js');
  return openGuest(options);
}
