/** QEMU's options for a guest's network. The guest can reach only the daemon and its control socket. */
import { fileURLToPath } from 'node:url';
import type { Address } from '../../../usbip/client.js';
import { formatAddress, USBIP_PORT } from '../../base/address.js';
import { quoted } from './shell.js';

/** Where a guest finds the daemon, its control socket, and the program that runs `m8hub ctl` for it. */
export const DAEMON: Address = { host: '192.0.2.4', port: USBIP_PORT };
export const CONTROL: Address = { host: DAEMON.host, port: USBIP_PORT + 1 };
export const CTL: Address = { host: DAEMON.host, port: USBIP_PORT + 2 };

/** QEMU runs the module with the argument for each connection to `from`. */
function forward(from: Address, module: string, argument: string): string {
  const path = fileURLToPath(new URL(module, import.meta.url));
  return `guestfwd=tcp:${formatAddress(from)}-cmd:${quoted(process.execPath, path, argument)}`;
}

export function networkTo(daemon: Address, controlSocket: string): string[] {
  return [
    'restrict=on',
    forward(DAEMON, 'relay.js', JSON.stringify(daemon)),
    forward(CONTROL, 'relay.js', JSON.stringify({ path: controlSocket })),
    forward(CTL, '../../cli/guest-ctl.js', controlSocket),
  ];
}
