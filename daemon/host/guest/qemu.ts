/** Builds QEMU's command line for a guest. */
import { constants } from 'node:fs';
import { availableParallelism } from 'node:os';
import type { Kernel } from './kernel.js';
import { mayAccess } from './programs.js';
import { quoted } from './shell.js';

/** The guest's address, and this machine's as the guest sees it. Both are in TEST-NET-1, which no real network uses. */
export const GUEST_HOST = '192.0.2.15';
export const OUTER_HOST = '192.0.2.2';

/**
 * The virtio serial ports, each of which joins a device in the guest to a socket of this process. The first two are
 * terminals. `first`, `second` and `third` carry the guest's three shells.
 */
export const PORTS = ['terminal', 'events', 'first', 'second', 'third', 'stdin', 'stdout', 'stderr'] as const;
export type Port = (typeof PORTS)[number];
const TERMINALS = 2;
/** QEMU's file descriptor for the first port. The other ports follow it. */
export const FIRST_FD = 3;
/** QEMU's file descriptor for its monitor protocol, QMP. */
export const MONITOR_FD = FIRST_FD + PORTS.length;

const MEMORY_MB = 1536;
/** Without RDRAND, the first program that wants random numbers waits for seconds. */
const EMULATED_PROCESSOR = 'Nehalem,+rdrand';
const MAX_PROCESSORS = 4;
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
  /** A saved state of QEMU to resume from, instead of booting. */
  readonly state?: string;
  /** Whether to use KVM where this user may. */
  readonly kvm: boolean;
  /** Folders that the guest may write to, as paths with no links in them. */
  readonly shares: readonly string[];
  /** Options of QEMU's `-netdev user`, which say what the guest can reach. */
  readonly network: readonly string[];
}

/** Returns a shell pattern for a port's device in the guest. */
export function deviceOf(port: Port): string {
  const number = PORTS.indexOf(port);
  return number < TERMINALS ? `/dev/hvc${number}` : `/dev/vport*p${number}`;
}

function optionList(...options: string[]): string {
  return options.map((option) => option.replaceAll(',', ',,')).join(',');
}

export function usesKvm(wanted: boolean): boolean {
  return wanted && mayAccess('/dev/kvm', constants.R_OK | constants.W_OK);
}

function processor(kvm: boolean): string[] {
  if (!usesKvm(kvm)) return ['-accel', 'tcg', '-cpu', EMULATED_PROCESSOR];
  const count = Math.min(MAX_PROCESSORS, availableParallelism());
  return ['-accel', 'kvm', '-accel', 'tcg', '-cpu', 'max', '-smp', `${count}`];
}

function sharedFolder(tag: string, path: string, ...more: string[]): string[] {
  return [
    ...['-fsdev', optionList('local', `id=${tag}`, `path=${path}`, 'security_model=none', 'multidevs=remap', ...more)],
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
    ...sharedFolder('root', '/', 'readonly=on'),
    ...shares.flatMap((path, index) => sharedFolder(`share${index}`, path)),
    ...['-netdev', optionList('user', 'id=net', 'ipv6=off', 'net=192.0.2.0/24', `host=${OUTER_HOST}`, ...network)],
    ...['-device', 'virtio-net-pci,netdev=net,romfile='],
  ];
}
