/** Builds a QEMU guest's initramfs: BusyBox, and the kernel modules with which it reaches this machine. */
import { copyFileSync, mkdirSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { constants } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { UserError } from '../../../common/errors.js';
import { cached, digestOf, stampOf } from './cache.js';
import type { Kernel } from './kernel.js';
import { deviceOf } from './qemu.js';
import { findProgram, needPrograms, output, readDecompressed } from './programs.js';

/** The folder in the guest for BusyBox and m8hub's other files. */
export const OWN_FOLDER = '/run/guest';
export const APPLETS = `${OWN_FOLDER}/applets`;
const NEEDED_APPLETS = [
  ...['sh', 'cat', 'chmod', 'cp', 'date', 'dd', 'dmesg', 'env', 'find', 'grep', 'hostname', 'insmod', 'ip', 'ln'],
  ...['mkdir', 'mount', 'nc', 'poweroff', 'setsid', 'sleep', 'stty', 'switch_root', 'sync', 'tee', 'uevent', 'wc'],
];

/**
 * Process 1 loads the modules, and then runs a shell on the first port. It ignores ENODEV, since a module may be for
 * hardware that the guest lacks.
 */
const INIT = `#!${APPLETS}/sh
export PATH=${APPLETS}
mount -t proc proc /proc; mount -t sysfs sys /sys; mount -t devtmpfs dev /dev
for module in /modules/*; do insmod $module || [ $? = ${constants.errno.ENODEV} ] || exit; done
until set -- ${deviceOf('first')}; [ -e $1 ]; do sleep 0.01; done
exec sh <>$1 >&0
`;

/** Returns a program's shared libraries, for a BusyBox that is not statically linked. */
async function librariesOf(program: string): Promise<string[]> {
  const listing = await output(findProgram('ldd') ?? 'ldd', [program]).catch(() => '');
  return listing.toString().match(/\/\S+(?= \(0x)/g) ?? [];
}

async function makeInitramfs(tree: string, kernel: Kernel, busybox: string, signal?: AbortSignal): Promise<Buffer> {
  const applets = (await output(busybox, ['--list'], { signal })).toString().split('\n');
  const missing = [...NEEDED_APPLETS, 'cpio'].filter((name) => !applets.includes(name));
  if (missing.length > 0) throw new UserError(`${busybox} lacks ${missing.join(', ')}; install busybox-static`);
  const place = (path: string): string => {
    mkdirSync(dirname(join(tree, path)), { recursive: true });
    return join(tree, path);
  };
  for (const folder of ['proc', 'sys', 'dev']) mkdirSync(place(folder));
  copyFileSync(busybox, place(`${APPLETS}/busybox`));
  for (const name of NEEDED_APPLETS) symlinkSync('busybox', place(`${APPLETS}/${name}`));
  for (const path of await librariesOf(busybox)) copyFileSync(path, place(path));
  for (const [index, path] of kernel.firstModules.entries()) {
    const name = `${index}`.padStart(2, '0') + basename(path).replace(/\.ko.*/, '');
    writeFileSync(place(`modules/${name}`), await readDecompressed(path, signal));
  }
  writeFileSync(place('init'), INIT, { mode: 0o755 });
  const input = Buffer.from(readdirSync(tree, { recursive: true }).sort().join('\n'));
  return output(busybox, ['cpio', '-o', '-H', 'newc'], { cwd: tree, input, signal });
}

/** Returns the path of the kernel's initramfs in the cache, and builds it if necessary. */
export async function initramfsOf(kernel: Kernel, signal?: AbortSignal): Promise<string> {
  const [busybox] = needPrograms('busybox');
  const stamp = digestOf(stampOf([busybox, ...kernel.firstModules]), INIT, NEEDED_APPLETS);
  const folder = await cached(`initramfs-${digestOf(kernel.image)}`, stamp, async (part) => {
    const tree = join(part, 'tree');
    writeFileSync(join(part, 'cpio'), await makeInitramfs(tree, kernel, busybox, signal));
    rmSync(tree, { recursive: true });
  });
  return join(folder, 'cpio');
}
