/** The PC that a guest runs on, as QEMU's arguments. */
import { constants } from 'node:fs';
import { availableParallelism } from 'node:os';
import type { Kernel } from './kernel.js';
import { mayAccess } from './programs.js';
import { quoted } from './shell.js';

/** The guest's address, and this machine's as the guest sees it. Both are of a range that no real network has. */
export const GUEST_HOST = '192.0.2.15';
export const OUTER_HOST = '192.0.2.2';

/** Each joins a device in the guest to a socket of this process. The first two are terminals, and the rest plain. */
export const PORTS = ['terminal', 'events', 'first', 'second', 'third', 'stdin', 'stdout', 'stderr'] as const;
export type Port = (typeof PORTS)[number];
const TERMINALS = 2;
/** QEMU has the first port as this file, and the others after it. */
export const FIRST_FD = 3;
/** Where it speaks QMP. */
export const MONITOR_FD = FIRST_FD + PORTS.length;

const MEMORY_MB = 1536;
/** Without RDRAND, the first program that wants random numbers waits for seconds. */
const EMULATED_PROCESSOR = 'Nehalem,+rdrand';
const MOST_PROCESSORS = 4;
const KERNEL_FLAGS = [
  // The console stays silent until an oops, which ends QEMU.
  'console=ttyS0 loglevel=1 oops=panic panic=-1',
  // With no random addresses and no vector extensions to emulate, a program starts three times as fast.
  'norandmaps mitigations=off init_on_alloc=0',
  // A busy machine can hold a guest up for long enough to fail this check.
  'no_timer_check',
  'cryptomgr.notests usb-storage.delay_use=0',
];

export interface Hardware {
  readonly kernel: Kernel;
  readonly initramfs: string;
  /** A file that has the PC as it was saved. */
  readonly state?: string;
  /** Whether to use KVM where this user may. */
  readonly kvm: boolean;
  /** Folders that the guest may write to, as paths with no links in them. */
  readonly shares: readonly string[];
  /** Options of QEMU's `-netdev user`, which say what the guest can reach. */
  readonly network: readonly string[];
}

/** Its device in the guest, as a pattern for the shell. */
export function deviceOf(port: Port): string {
  const number = PORTS.indexOf(port);
  return number < TERMINALS ? `/dev/hvc${number}` : `/dev/vport*p${number}`;
}

function list(...options: string[]): string {
  return options.map((option) => option.replaceAll(',', ',,')).join(',');
}

export function usesKvm(wanted: boolean): boolean {
  return wanted && mayAccess('/dev/kvm', constants.R_OK | constants.W_OK);
}

function processor(kvm: boolean): string[] {
  if (!usesKvm(kvm)) return ['-accel', 'tcg', '-cpu', EMULATED_PROCESSOR];
  const count = Math.min(MOST_PROCESSORS, availableParallelism());
  return ['-accel', 'kvm', '-accel', 'tcg', '-cpu', 'max', '-smp', `${count}`];
}

function folder(tag: string, path: string, ...more: string[]): string[] {
  return [
    ...['-fsdev', list('local', `id=${tag}`, `path=${path}`, 'security_model=none', 'multidevs=remap', ...more)],
    ...['-device', `virtio-9p-pci,fsdev=${tag},mount_tag=${tag}`],
  ];
}

export function qemuArguments({ kernel, initramfs, state, kvm, shares, network }: Hardware): string[] {
  return [
    ...processor(kvm),
    ...['-m', `${MEMORY_MB}`, '-nodefaults', '-no-user-config', '-display', 'none', '-no-reboot', '-serial', 'stdio'],
    ...['-kernel', kernel.image, '-initrd', initramfs, '-append', KERNEL_FLAGS.join(' ')],
    ...['-device', `virtio-serial-pci,max_ports=${PORTS.length}`],
    ...PORTS.flatMap((port, number) => [
      ...['-chardev', `socket,id=${port},fd=${FIRST_FD + number}`],
      ...['-device', `${number < TERMINALS ? 'virtconsole' : 'virtserialport'},chardev=${port},nr=${number}`],
    ]),
    ...['-chardev', `socket,id=monitor,fd=${MONITOR_FD}`, '-qmp', 'chardev:monitor'],
    ...(state ? ['-incoming', `exec:cat ${quoted(state)}`] : []),
    ...folder('root', '/', 'readonly=on'),
    ...shares.flatMap((path, index) => folder(`share${index}`, path)),
    ...['-netdev', list('user', 'id=net', 'ipv6=off', 'net=192.0.2.0/24', `host=${OUTER_HOST}`, ...network)],
    ...['-device', 'virtio-net-pci,netdev=net,romfile='],
  ];
}
