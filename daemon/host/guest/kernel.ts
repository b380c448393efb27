/** Finds the kernel for a QEMU guest: the user's choice, or else this machine's, or else the distribution's. */
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { release as ownRelease } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { printable } from '../../../common/text.js';
import { UserError } from '../../../common/errors.js';
import { parsePath } from '../../base/path.js';
import { CacheError, cached, cacheFolder, digestOf, stampOf } from './cache.js';
import { releaseOf } from './image.js';
import { download, type JobContext, partsBeside, unpack } from './packages.js';
import { mayAccess, needPrograms, output } from './programs.js';

/** The drivers that every guest needs, each with its Kconfig option. */
const DRIVERS = {
  virtio_pci: 'VIRTIO_PCI',
  virtio_console: 'VIRTIO_CONSOLE',
  virtio_net: 'VIRTIO_NET',
  '9pnet_virtio': 'NET_9P_VIRTIO',
  '9p': '9P_FS',
  overlay: 'OVERLAY_FS',
  'vhci-hcd': 'USBIP_VHCI_HCD',
};
type Driver = keyof typeof DRIVERS;
/** The default kernel packages of Debian and Ubuntu. */
const STOCK_PACKAGES = ['linux-image-amd64', 'linux-image-generic'];
const BUILT_IMAGE = 'arch/x86/boot/bzImage';

export interface Kernel {
  readonly image: string;
  readonly release: string;
  /** The kernel's modules are in lib/modules/RELEASE under this folder. */
  readonly root: string;
  /** The files of the modules that a guest starts with, in the order of loading. */
  readonly firstModules: readonly string[];
}

type Modules = Pick<Kernel, 'root' | 'release'>;

export function modulesFolder({ root, release }: Modules): string {
  return join(root, 'lib/modules', release);
}

/** Runs modprobe on a kernel's modules, and returns its output lines. Returns none if the module is unknown. */
export async function askModprobe({ root, release }: Modules, ...words: string[]): Promise<string[]> {
  const [modprobe] = needPrograms('modprobe');
  const answer = await output(modprobe, ['-C', '/dev/null', '-d', root, '-S', release, ...words]).catch(() => '');
  return answer.toString().split('\n').filter(Boolean);
}

/** Says why modprobe does not know these drivers: a part of the kernel may be missing, or they were never built. */
function whyMissing(drivers: readonly Driver[], kernel: Modules): string {
  const { root, release } = kernel;
  const folder = modulesFolder(kernel);
  if (!existsSync(join(folder, 'modules.builtin'))) {
    return `modules.builtin is missing from its modules, so it is not known to have ${drivers.join(', ')}`;
  }
  const configFile = [join(folder, 'config'), join(root, `boot/config-${release}`)].find((path) => mayAccess(path));
  const config = configFile ? readFileSync(configFile, 'utf8').split('\n') : [];
  const options = drivers.map((name) => `CONFIG_${DRIVERS[name]}`);
  const unset = options.filter((option) => !config.includes(`${option}=m`));
  if (unset.length > 0) return `a guest's kernel needs ${unset.join(', ')}`;
  return (
    `it was built with ${drivers.join(', ')}, which depmod has not found among its modules; a package of them may be ` +
    `missing, such as Debian's linux-modules, Ubuntu's linux-modules-extra or Fedora's kernel-modules-extra`
  );
}

async function kernelOf(image: string, roots: readonly string[]): Promise<Kernel> {
  const release = releaseOf(image);
  const root = roots.find((one) => existsSync(join(modulesFolder({ root: one, release }), 'modules.dep.bin')));
  if (root === undefined) {
    const places = [...new Set(roots.map((one) => modulesFolder({ root: one, release })))].join(' or ');
    throw new UserError(printable(`${image}: its modules are not in ${places}, or depmod has not been run there`));
  }
  const drivers = Object.keys(DRIVERS) as Driver[];
  const answers = await Promise.all(drivers.map((name) => askModprobe({ root, release }, '-D', name)));
  const missing = drivers.filter((_, index) => answers[index].length === 0);
  if (missing.length > 0) throw new UserError(printable(`${image}: ${whyMissing(missing, { root, release })}`));
  const files = answers.flat().flatMap((line) => /^insmod (.*\.ko(?:\.\w+)?)(?: |$)/.exec(line)?.[1] ?? []);
  return { image, release, root, firstModules: [...new Set(files)] };
}

/** Finds a release's image under `root`: `/`, an unpacked package, or the target of `make modules_install install`. */
function imageIn(root: string, release: string): string | undefined {
  const places = [join(root, `boot/vmlinuz-${release}`), join(modulesFolder({ root, release }), 'vmlinuz')];
  return places.find((path) => mayAccess(path)) ?? places.find(existsSync);
}

function fromInstalledTree(root: string, name: string): Promise<Kernel> {
  // Packages that were only unpacked have no link from lib to usr/lib.
  const base = existsSync(join(root, 'lib/modules')) ? root : join(root, 'usr');
  const modules = join(base, 'lib/modules');
  const releases = existsSync(modules) ? readdirSync(modules) : [];
  const newestFirst = releases.sort((one, other) => other.localeCompare(one, 'en', { numeric: true }));
  const image = newestFirst.map((release) => imageIn(root, release) ?? imageIn(base, release)).find(Boolean);
  if (image) return kernelOf(image, [base]);
  if (releases.length > 0) {
    throw new UserError(printable(`${name}: this has the modules of ${newestFirst[0]}, but not its image, vmlinuz`));
  }
  throw new UserError(printable(`${name}: this holds neither ${BUILT_IMAGE}, nor boot/vmlinuz-* with lib/modules`));
}

/** Uses a build folder. modprobe needs an installed tree, so the cache gets one made of links to the built modules. */
async function fromBuildFolder(folder: string, { signal }: JobContext): Promise<Kernel> {
  const image = join(folder, BUILT_IMAGE);
  const release = releaseOf(image);
  const there = (name: string): boolean => existsSync(join(folder, name));
  const order = there('modules.order') ? readFileSync(join(folder, 'modules.order'), 'utf8') : '';
  const modules = (order.match(/.+(?=\.k?o$)/gm) ?? []).map((name) => `${name}.ko`);
  const names = [...new Set([...modules, 'modules.builtin', 'modules.builtin.modinfo'])].filter(there);
  const stamp = stampOf([image, ...names.map((name) => join(folder, name))]);
  const root = await cached(`build-${digestOf(folder)}`, stamp, async (root) => {
    const installed = modulesFolder({ root, release });
    mkdirSync(installed, { recursive: true });
    for (const name of names) {
      const link = join(installed, name.endsWith('.ko') ? 'kernel' : '', name);
      mkdirSync(dirname(link), { recursive: true });
      symlinkSync(join(folder, name), link);
    }
    await output(needPrograms('depmod')[0], ['-b', root, release], { signal });
  });
  return kernelOf(image, [root]);
}

async function fromApt(names: readonly string[], why: string, context: JobContext): Promise<Kernel> {
  const root = await cached(names[0], 'apt', (folder, damaged) => {
    if (damaged)
      context.onProgress(printable(`${damaged} is damaged or missing, so the kernel's package is fetched again`));
    else context.onProgress(`${why}the kernel's package is fetched, once, into ${cacheFolder()}`);
    return download(names, folder, context);
  });
  return fromInstalledTree(root, names[0]);
}

async function fromDebFile(path: string, context: JobContext): Promise<Kernel> {
  const { files, missing } = await partsBeside(path, context);
  try {
    const root = await cached(`deb-${digestOf(path)}`, stampOf(files), (folder) => unpack(files, folder, context));
    return await fromInstalledTree(root, path);
  } catch (error) {
    // A missing package may hold nothing that a guest needs, so it is reported only after a failure.
    if (missing.length === 0 || !(error instanceof UserError) || error instanceof CacheError) throw error;
    const cure = `in ${dirname(path)}, run: apt-get download ${missing.join(' ')}`;
    throw new UserError(`${error.message}; other packages of this kernel are missing, so ${printable(cure)}`);
  }
}

async function fromChoice(choice: string, context: JobContext): Promise<Kernel> {
  const path = resolve(parsePath(choice));
  if (!existsSync(path)) {
    if (/^linux-image-[a-z\d.+-]+$(?<!\.deb)/.test(choice)) return fromApt([choice], '', context);
    const image = imageIn('/', choice);
    if (image) return kernelOf(image, ['/']);
    throw new UserError(
      printable(`${choice}: no such file, folder or installed release; a package is named as in ${STOCK_PACKAGES[0]}`),
    );
  }
  if (statSync(path).isDirectory()) {
    return existsSync(join(path, BUILT_IMAGE)) ? fromBuildFolder(path, context) : fromInstalledTree(path, path);
  }
  if (path.endsWith('.deb')) return fromDebFile(path, context);
  const [, build] = /^(.*)\/arch\/x86(?:_64)?\/boot\/bzImage$/s.exec(path) ?? [];
  if (build) return fromBuildFolder(build, context);
  const above = basename(path) === 'vmlinuz' ? path.replace(/\/lib\/modules\/[^/]+\/vmlinuz$/, '/') : path;
  return kernelOf(path, [above === path ? dirname(dirname(path)) : above, dirname(path), '/']);
}

/** `choice` is an image, a folder of a build or an installation, a .deb, a package's name or an installed release. */
export async function findKernel(choice: string | undefined, context: JobContext): Promise<Kernel> {
  if (choice !== undefined) return fromChoice(choice, context);
  let obstacle = `${ownRelease()} has no image in /boot`;
  try {
    const image = imageIn('/', ownRelease());
    if (image) return await kernelOf(image, ['/']);
  } catch (error) {
    if (!(error instanceof UserError)) throw error;
    obstacle = error.message;
  }
  return fromApt(STOCK_PACKAGES, `this machine's Linux will not do (${obstacle}), so `, context);
}
