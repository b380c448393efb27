/**
 * Starts guests. An emulated processor takes seconds over a boot that always goes the same way, so the PC is saved once
 * just before it reaches for this machine's files, and later guests go on from there.
 */
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { CacheError, cached, checkRoom, checkWritable, digestOf, discard, stampOf } from './cache.js';
import { Guest, GuestLost, type GuestOptions } from './guest.js';
import { initramfsOf } from './initramfs.js';
import type { Kernel } from './kernel.js';
import type { JobContext } from './packages.js';
import { needPrograms } from './programs.js';
import { qemuArguments, usesKvm } from './qemu.js';

/** With KVM, a kernel reaches its initramfs in a second or two. */
const KVM_BOOT_MS = 15_000;
/** With less room than this, it is not worth a boot to try saving the PC. */
const LEAST_STATE_BYTES = 100e6;

type Wishes = Omit<GuestOptions, 'initramfs' | 'state'> & Partial<JobContext>;

/** A guest that fails, or whose signal comes, is stopped. */
async function withGuest(options: GuestOptions, work: (guest: Guest) => Promise<void>): Promise<Guest> {
  options.signal?.throwIfAborted();
  const guest = new Guest(options);
  try {
    await work(guest);
    return guest;
  } catch (error) {
    await guest.stop();
    throw error;
  }
}

/**
 * Inside another virtual machine, KVM may open and then run nothing. So it is tried once for each kernel, and again
 * after this machine has been restarted.
 */
export async function kvmWorks(
  kernel: Kernel,
  { signal, onProgress }: JobContext,
  limitMs = KVM_BOOT_MS,
): Promise<boolean> {
  if (!usesKvm(true)) return false;
  const initramfs = await initramfsOf(kernel, signal);
  const stamp = digestOf(readFileSync('/proc/sys/kernel/random/boot_id', 'utf8'), stampOf([kernel.image]));
  const folder = await cached(`kvm-${digestOf(kernel.image)}`, stamp, async (part) => {
    const guest = new Guest({ kernel, initramfs, kvm: true, shares: [], network: ['restrict=on'], signal });
    const limit = setTimeout(() => void guest.stop(), limitMs);
    const answered = await guest.shells.quick.run(':').then(
      () => true,
      () => false,
    );
    clearTimeout(limit);
    await guest.stop();
    signal?.throwIfAborted();
    if (answered) mkdirSync(join(part, 'works'));
    else onProgress('the guest does not start under KVM here, so its processor will be emulated');
  });
  return existsSync(join(folder, 'works'));
}

/** Gives the file of a saved PC like this one, or nothing where QEMU cannot save one. */
async function savedState({ kernel, kvm, shares, signal }: Wishes, initramfs: string): Promise<string | undefined> {
  // The guest can tell only how many folders there are, and nothing yet of its network.
  const alike = { kernel, initramfs, kvm, shares: shares.map(() => '/'), network: ['restrict=on'], signal };
  const stamp = digestOf(stampOf([kernel.image, ...needPrograms('qemu-system-x86_64')]), qemuArguments(alike));
  const folder = await cached(`booted-${digestOf(kernel.image, shares.length)}`, stamp, async (part) => {
    checkRoom(LEAST_STATE_BYTES);
    let saved = false;
    const guest = await withGuest(alike, async (booting) => {
      saved = await booting.save(join(part, 'state'));
    });
    await guest.stop();
    signal?.throwIfAborted();
    if (saved) return;
    // The empty folder records that this QEMU cannot save, which a full disk does not show.
    checkWritable(part);
    for (const name of readdirSync(part)) rmSync(join(part, name));
  });
  const state = join(folder, 'state');
  return existsSync(state) ? state : undefined;
}

/** Fills the cache for guests like this one. With KVM, a guest has no need of a saved state. */
export async function prepareGuest(wishes: Wishes): Promise<GuestOptions> {
  const initramfs = await initramfsOf(wishes.kernel, wishes.signal);
  if (usesKvm(wishes.kvm)) return { ...wishes, initramfs };
  try {
    return { ...wishes, initramfs, state: await savedState(wishes, initramfs) };
  } catch (error) {
    if (!(error instanceof CacheError)) throw error;
    wishes.onProgress?.(`the booted guest is not saved for later runs: ${error.message}`);
    return { ...wishes, initramfs };
  }
}

/** Settles when the guest's shells are ready, with vhci-hcd loaded. */
export async function startGuest(wishes: Wishes): Promise<Guest> {
  const options = await prepareGuest(wishes);
  const boot = (guest: Guest): Promise<void> => guest.boot();
  return withGuest(options, boot).catch((error: unknown) => {
    if (!(error instanceof GuestLost) || !options.state || wishes.signal?.aborted) throw error;
    // A state from before a change to QEMU's own firmware is whole, and yet cannot be loaded.
    discard(dirname(options.state));
    return withGuest({ ...options, state: undefined }, boot);
  });
}
