/** QEMU's options for a guest's network. The guest can reach only the daemon and its control socket. */
import { fileURLToPath } from 'node:url';
import type { Address } from '../../../usbip/client.js';
import { formatAddress, USBIP_PORT } from '../../base/address.js';
import { quoted } from './shell.js';

/** Where a guest finds the daemon, and its control socket. */
export const DAEMON: Address = { host: '192.0.2.4', port: USBIP_PORT };
export const CONTROL: Address = { host: DAEMON.host, port: USBIP_PORT + 1 };

function forward(from: Address, to: Address | { path: string }): string {
  const relay = fileURLToPath(new URL('relay.js', import.meta.url));
  return `guestfwd=tcp:${formatAddress(from)}-cmd:${quoted(process.execPath, relay, JSON.stringify(to))}`;
}

export function networkTo(daemon: Address, controlSocket: string): string[] {
  return ['restrict=on', forward(DAEMON, daemon), forward(CONTROL, { path: controlSocket })];
}
