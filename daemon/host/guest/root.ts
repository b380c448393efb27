/** Scripts that set up a QEMU guest's root: this machine's files, under an overlay that keeps changes in memory. */
import { existsSync, realpathSync } from 'node:fs';
import { PACKAGE_ROOT } from '../../base/package.js';
import { APPLETS, OWN_FOLDER } from './initramfs.js';
import { type Kernel, modulesFolder } from './kernel.js';
import { GUEST_HOST } from './qemu.js';
import { quoted } from './shell.js';

export const NEW_ROOT = '/new';
const HOST_NAME = 'm8hub-guest';
const NINE_P = 'trans=virtio,version=9p2000.L,msize=512000';
/** This machine's root, with nothing of the guest's own mounted over it. */
const OUTER = `${OWN_FOLDER}/outer`;
/** Paths that the guest's own /run and /dev/shm hide. */
const COVERED = /^\/(run|dev\/shm)\/./;

/** The script that mounts the new root. It runs in the initramfs. */
export const MAKE_ROOT = `
mkdir /lower /upper ${NEW_ROOT}
mount -t 9p -o ${NINE_P},ro,cache=loose,noxattr root /lower
mount -t tmpfs upper /upper
mkdir /upper/files /upper/work
mount -t overlay -o lowerdir=/lower,upperdir=/upper/files,workdir=/upper/work root ${NEW_ROOT}
mount -t tmpfs -o mode=755 run ${NEW_ROOT}/run
mkdir -p ${NEW_ROOT}${OUTER} /dev/pts /dev/shm
cp -a ${APPLETS} ${NEW_ROOT}${APPLETS}
mount --bind ${NEW_ROOT} ${NEW_ROOT}${OUTER}
mount -t devpts -o gid=5,mode=620 pts /dev/pts
mount -t tmpfs shm /dev/shm
for folder in dev sys proc; do mount --move /$folder ${NEW_ROOT}/$folder; done`;

function bindMount(outer: string, inner: string): string {
  return `mkdir -p ${quoted(inner)}; mount --bind ${quoted(OUTER + realpathSync(outer), inner)}`;
}

/**
 * Returns the script that runs after switch_root. It mounts the modules and shared folders, and any folder that the
 * command needs but the guest's own mounts hide. It also sets the clock and the network.
 */
export function setUpRoot(kernel: Kernel, shares: readonly string[]): string {
  const { PATH = '', TMPDIR = '' } = process.env;
  const used = [process.cwd(), PACKAGE_ROOT, process.execPath.replace(/\/[^/]*$/, ''), TMPDIR, ...PATH.split(':')];
  const covered = [...new Set(used)].filter((path) => COVERED.test(path) && existsSync(path));
  return `
hostname ${HOST_NAME}; echo 127.0.0.1 ${HOST_NAME} >>/etc/hosts || true
${covered.map((path) => bindMount(path, path)).join('\n')}
${bindMount(modulesFolder(kernel), `/lib/modules/${kernel.release}`)}
${shares.map((path, index) => `mkdir -p ${quoted(path)}; mount -t 9p -o ${NINE_P},cache=mmap share${index} ${quoted(path)}`).join('\n')}
ln -s /proc/self/fd /dev/fd; ln -s fd/0 /dev/stdin; ln -s fd/1 /dev/stdout; ln -s fd/2 /dev/stderr
mount -t debugfs debug /sys/kernel/debug || true
date -s @${Math.round(Date.now() / 1000)}
ip link set lo up; ip link set eth0 up; ip addr add ${GUEST_HOST}/24 dev eth0`;
}
