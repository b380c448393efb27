/**
 * Runs this machine's udev in a QEMU guest. libusb and libudev learn of new devices only from it, and it makes the links
 * in /dev/serial/by-id and the like.
 */
import { constants, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Log } from '../../../common/log.js';
import { printable } from '../../../common/text.js';
import { OWN_FOLDER } from './initramfs.js';
import { mayAccess } from './programs.js';
import { type GuestShell, quoted } from './shell.js';

const DAEMONS = ['/usr/lib/systemd/systemd-udevd', '/lib/systemd/systemd-udevd'];
const STOCK_FOLDERS = ['/usr/lib/udev/rules.d', '/lib/udev/rules.d'];
/** This machine's rules and settings, which udev must not see. They may run any program, or rename the network card. */
const HIDDEN_FOLDERS = ['/etc/udev', '/usr/local/lib/udev/rules.d', ...STOCK_FOLDERS];
/** Those of udev's own rules that identify a device and make its links. Drivers are loaded by hotplug.ts. */
const WANTED_RULES = /^\d+-(udev-default|block|input-id|serial|persistent-(alsa|hidraw|input|storage|v4l))\.rules$/;
const GUEST_RULES = '/run/udev/rules.d';

/** This file exists while udev has events to handle. */
export const UDEV_QUEUE = '/run/udev/queue';
const MARK_FOLDER = `${OWN_FOLDER}/udev`;
/** Only udev's processes see this file, which tells them from those of a command. */
export const UDEV_MARK = `${MARK_FOLDER}/mark`;

/** Resolves once udev receives the kernel's events. The guest goes on without it if it is missing or does not start. */
export async function startUdev(shell: GuestShell, log: Log): Promise<void> {
  const daemon = DAEMONS.find((path) => mayAccess(path, constants.X_OK));
  const stock = STOCK_FOLDERS.find((path) => mayAccess(path));
  if (!daemon || !stock) return;
  const rules = readdirSync(stock).flatMap((name) => (WANTED_RULES.test(name) ? join(stock, name) : []));
  // udev has a mount namespace of its own, so commands still see the hidden folders. It looks up no user or group,
  // since this machine may get those from a server that the guest cannot reach.
  const inNamespace = `set -e
    for folder in ${quoted(MARK_FOLDER, ...HIDDEN_FOLDERS.filter(existsSync))}; do mount -t tmpfs udev $folder; done
    : >${UDEV_MARK}
    exec ${daemon} --daemon --resolve-names=never`;
  const output = `${OWN_FOLDER}/udev.log`;
  const { status, text } = await shell.attempt(`mkdir -p ${GUEST_RULES} ${MARK_FOLDER}
    cp ${quoted(...rules)} ${GUEST_RULES} &&
    busybox unshare -m sh -c ${quoted(inNamespace)} >${output} 2>&1 || { cat ${output}; exit 1; }`);
  if (status !== 0) log.warn(`guest: udev did not start: ${printable(text.trim())}`);
}
