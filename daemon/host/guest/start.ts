/**
 * Starts guests. Booting on an emulated processor takes seconds and always goes the same way. So QEMU's state is saved
 * once, just before the guest mounts this machine's files, and later guests resume from it.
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
/** With less free space than this, saving the state is not attempted. */
const MIN_STATE_BYTES = 100e6;

type StartOptions = Omit<GuestOptions, 'initramfs' | 'state'> & Partial<JobContext>;

/** Starts a guest and runs `work` on it. Stops the guest if that fails. */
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
 * Whether a guest boots under KVM. Inside another virtual machine, /dev/kvm may open and yet run nothing. The answer is
 * cached for each kernel until this machine restarts.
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

/** Returns the file of a saved state for these options, or undefined if QEMU cannot save one. */
async function savedState(
  { kernel, kvm, shares, signal }: StartOptions,
  initramfs: string,
): Promise<string | undefined> {
  // The saved state depends on the number of shared folders, but not on their paths or on the network.
  const template = { kernel, initramfs, kvm, shares: shares.map(() => '/'), network: ['restrict=on'], signal };
  const stamp = digestOf(stampOf([kernel.image, ...needPrograms('qemu-system-x86_64')]), qemuArguments(template));
  const folder = await cached(`booted-${digestOf(kernel.image, shares.length)}`, stamp, async (part) => {
    checkRoom(MIN_STATE_BYTES);
    let saved = false;
    const guest = await withGuest(template, async (booting) => {
      saved = await booting.save(join(part, 'state'));
    });
    await guest.stop();
    signal?.throwIfAborted();
    if (saved) return;
    // An empty cache entry records that this QEMU cannot save. First rule out a full disk as the cause.
    checkWritable(part);
    for (const name of readdirSync(part)) rmSync(join(part, name));
  });
  const state = join(folder, 'state');
  return existsSync(state) ? state : undefined;
}

/** Fills the cache for guests like this one. With KVM, a guest has no need of a saved state. */
export async function prepareGuest(requested: StartOptions): Promise<GuestOptions> {
  const initramfs = await initramfsOf(requested.kernel, requested.signal);
  if (usesKvm(requested.kvm)) return { ...requested, initramfs };
  try {
    return { ...requested, initramfs, state: await savedState(requested, initramfs) };
  } catch (error) {
    if (!(error instanceof CacheError)) throw error;
    requested.onProgress?.(`the booted guest is not saved for later runs: ${error.message}`);
    return { ...requested, initramfs };
  }
}

/** Resolves when the guest's shells are ready and vhci-hcd is loaded. */
export async function startGuest(requested: StartOptions): Promise<Guest> {
  const options = await prepareGuest(requested);
  const boot = (guest: Guest): Promise<void> => guest.boot();
  return withGuest(options, boot).catch((error: unknown) => {
    if (!(error instanceof GuestLost) || !options.state || requested.signal?.aborted) throw error;
    // A state saved before QEMU's BIOS was updated passes the cache's check, but cannot be loaded.
    discard(dirname(options.state));
    return withGuest({ ...options, state: undefined }, boot);
  });
}
