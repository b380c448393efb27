/** `npm run deps:linux`: installs the Debian packages that these tests use, and fetches and boots their kernels. */
import { execFileSync, spawnSync } from 'node:child_process';
import { prepareGuest } from '../../daemon/host/guest/start.js';
import { unpackAdb } from './adb-packages.js';
import { hardwareOf, KERNELS } from './linux.js';

const PACKAGES = [
  ...['qemu-system-x86', 'busybox-static', 'kmod', 'xz-utils', 'zstd'],
  ...['usbip', 'usbutils', 'uhubctl', 'iproute2', 'nftables', 'systemd', 'udev'],
  ...['python3', 'python3-serial', 'alsa-utils', 'dosfstools', 'mtools', 'dfu-util', 'wireshark-common'],
];

const states = spawnSync('dpkg-query', ['-W', '-f', '${db:Status-Status}\n', ...PACKAGES], { encoding: 'utf8' }).stdout;
if (states.match(/^installed$/gm)?.length !== PACKAGES.length) {
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  for (const words of [['update'], ['install', '-y', '--no-install-recommends', ...PACKAGES]]) {
    execFileSync('apt-get', ['-qq', ...words], { env, stdio: ['ignore', 'ignore', 'inherit'] });
  }
}
await unpackAdb();
for (const kernel of Object.keys(KERNELS)) await prepareGuest(await hardwareOf(kernel as keyof typeof KERNELS));
