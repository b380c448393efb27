/** Downloads and unpacks Debian's and Ubuntu's kernel packages. Nothing is installed, so this needs no root. */
import { cpSync, existsSync, mkdirSync, readdirSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { printable } from '../../../common/text.js';
import { UserError } from '../../../common/errors.js';
import { CacheError, checkRoom, checkWritable } from './cache.js';
import { type Dependency, type Package, parseControl, partsOf } from './parts.js';
import { findProgram, mayAccess, needPrograms, output } from './programs.js';

const PROGRESS_MS = 250;
/** Room for apt's lists and indexes. It is checked first, as `apt-get update` can hang on a full disk. */
const LISTS_BYTES = 150e6;

/** Lets the caller of a long job cancel it and follow its progress. */
export interface JobContext {
  readonly signal?: AbortSignal;
  /** `share` is the fraction done, from 0 to 1. A line that has one replaces the previous line that had one. */
  readonly onProgress: (text: string, share?: number) => void;
}

function sum(numbers: readonly number[]): number {
  return numbers.reduce((total, number) => total + number, 0);
}

/** Leaves the kernel's files in `root`, with its modules in lib/modules, as an installation would. */
export async function unpack(
  files: readonly string[],
  root: string,
  { signal, onProgress }: JobContext,
): Promise<void> {
  const [dpkg, depmod] = needPrograms('dpkg-deb', 'depmod');
  mkdirSync(join(root, 'usr/lib'), { recursive: true });
  for (const file of files) {
    onProgress(`unpacking ${basename(file)}`);
    await output(dpkg, ['--extract', file, root], { signal });
  }
  // Once installed, /lib and /usr/lib are one folder, so each package may use either.
  const [modules, usrModules] = ['lib/modules', 'usr/lib/modules'].map((name) => join(root, name));
  if (!existsSync(join(root, 'lib'))) symlinkSync('usr/lib', join(root, 'lib'));
  else if (existsSync(usrModules)) {
    cpSync(usrModules, modules, { recursive: true, verbatimSymlinks: true });
    rmSync(usrModules, { recursive: true });
  }
  const [release] = existsSync(modules) ? readdirSync(modules) : [];
  if (!release) throw new UserError(printable(`${files.map((file) => basename(file)).join(', ')}: holds no kernel`));
  await output(depmod, ['-b', root, release], { signal });
}

/** Returns the .deb files of a kernel: `path` and its dependencies in the same folder. Also names those not there. */
export async function partsBeside(
  path: string,
  { signal }: JobContext,
): Promise<{ files: string[]; missing: string[] }> {
  const [dpkg] = needPrograms('dpkg-deb');
  const folder = dirname(path);
  const neighbours = mayAccess(folder) ? readdirSync(folder).sort().reverse() : [];

  async function read(file: string): Promise<Package & { file: string }> {
    const found = parseControl((await output(dpkg, ['--field', file], { signal })).toString());
    if (!found) throw new UserError(printable(`${file}: this package has no name`));
    return { ...found, file };
  }

  const { parts, missing } = await partsOf(await read(path), async ({ name, version }) => {
    for (const neighbour of neighbours.filter((one) => one.startsWith(`${name}_`) && one.endsWith('.deb'))) {
      const part = await read(join(folder, neighbour));
      if (version === undefined || part.version === version) return part;
    }
    return undefined;
  });
  return { files: parts.map(({ file }) => file), missing };
}

/** Fetches the first of these packages that apt knows, with the other parts of its kernel, and unpacks them. */
export async function download(names: readonly string[], root: string, context: JobContext): Promise<void> {
  const { signal, onProgress } = context;
  const [aptGet, aptCache] = ['apt-get', 'apt-cache'].map(findProgram);
  if (!aptGet || !aptCache) {
    throw new UserError(
      `there is no apt to fetch ${names[0]} with; give --kernel, or install a kernel that has vhci-hcd ` +
        '(on Fedora: sudo dnf install kernel-modules-extra)',
    );
  }
  needPrograms('dpkg-deb', 'depmod');
  const [files, lists] = ['files', 'lists'].map((name) => join(root, name));
  for (const folder of [files, join(lists, 'partial')]) mkdirSync(folder, { recursive: true });
  const settings: string[] = [];
  const apt = async (program: string, ...words: string[]): Promise<string> =>
    (await output(program, [...settings, ...words], { signal, cwd: files })).toString();

  async function find({ name, version }: Dependency): Promise<Package | undefined> {
    // apt takes a name that it does not know as a pattern, which may match others.
    const exactly = `^${name.replace(/[.+]/g, '\\$&')}$${version ? `=${version}` : ''}`;
    return parseControl(await apt(aptCache!, 'show', '--no-all-versions', exactly).catch(() => ''));
  }

  async function findParts(): Promise<Package[]> {
    for (const name of names) {
      const first = await find({ name });
      if (!first) continue;
      const { parts, missing } = await partsOf(first, find);
      if (missing.length === 0) return parts;
      throw new UserError(printable(`${name} needs ${missing.join(' and ')}, which apt does not know`));
    }
    throw new UserError(`apt knows no package ${names.join(' or ')}`);
  }

  async function fetch(): Promise<void> {
    const parts = await findParts();
    const bytes = sum(parts.map((part) => part.bytes));
    checkRoom(bytes + sum(parts.map((part) => part.installedBytes)));
    const what = `downloading ${Math.ceil(bytes / 1e6)} MB`;
    const sizeOf = (name: string): number => statSync(join(files, name), { throwIfNoEntry: false })?.size ?? 0;
    const show = (): void => onProgress(what, sum(readdirSync(files).map(sizeOf)) / bytes);
    show();
    const timer = setInterval(show, PROGRESS_MS);
    const wanted = parts.map(({ name, version }) => `${name}=${version}`);
    await apt(aptGet!, 'download', ...wanted).finally(() => clearInterval(timer));
    onProgress(what, 1);
  }

  /** Fetches package lists into the cache, since the system's may be stale and only root may update them. */
  async function renewLists(): Promise<void> {
    for (const name of readdirSync(files)) rmSync(join(files, name));
    checkRoom(LISTS_BYTES);
    onProgress('fetching fresh lists of packages');
    settings.push('-o', `Dir::State::Lists=${lists}`, '-o', `Dir::Cache=${lists}`);
    await apt(aptGet!, 'update', '--error-on=any').catch((error: Error) => {
      signal?.throwIfAborted();
      checkWritable(root);
      onProgress(error.message);
    });
  }

  try {
    await fetch().catch(async (error: unknown) => {
      signal?.throwIfAborted();
      if (error instanceof CacheError) throw error;
      checkWritable(root);
      await renewLists();
      await fetch();
    });
  } catch (error) {
    signal?.throwIfAborted();
    if (!(error instanceof UserError) || error instanceof CacheError) throw error;
    throw new UserError(`no kernel: ${error.message}; give --kernel, or run: sudo apt install ${names[0]}`);
  }
  rmSync(lists, { recursive: true });
  const paths = readdirSync(files).map((name) => join(files, name));
  await unpack(paths, root, context);
  rmSync(files, { recursive: true });
}
