/** What the name of an output stands for, and how room is made there. Failures are the system's own errors. */
import * as fs from 'node:fs';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';

export const STANDARD_OUTPUT = '-';
/** As in Linux. */
const MAX_LINKS = 40;
const MAX_SET_ASIDE = 1000;
/** How much of a file is read, at most, to tell whose it is. */
const TELLING_BYTES = 64 << 10;

export type Destination = {
  /** Absolute, with every link followed, even one to a file that is not there yet. */
  readonly path: string;
  /** The same for all the names of one file. */
  readonly identity: string;
} & (
  | { readonly kind: 'new' }
  | { readonly kind: 'file'; readonly stats: fs.BigIntStats }
  /** A device is one of characters, such as /dev/null. */
  | { readonly kind: 'pipe' | 'device' }
  /** Open already: `-`, /dev/stdout, /dev/fd/3, or the file to which the shell has sent standard output. */
  | { readonly kind: 'descriptor'; readonly descriptor: number }
  | { readonly kind: 'unfit'; readonly cause: string }
);

/** Tells from the start of a file whether m8hub wrote it, as the kind of file that is to take its place. */
export type IsOwn = (start: Buffer) => boolean;

export const identityOf = ({ dev, ino }: fs.BigIntStats): string => `${dev}:${ino}`;

export function isStandardOutput(name: string): boolean {
  const { kind, identity } = destinationOf(name);
  return kind === 'descriptor' && identity === destinationOf(STANDARD_OUTPUT).identity;
}

/** Changes nothing. */
export function destinationOf(name: string): Destination {
  const unfit = (cause: string): Destination => ({ kind: 'unfit', cause, path: name, identity: name });
  if (name === '') return unfit('the name is empty');
  if (name === STANDARD_OUTPUT) return opened(1, name);
  const stats = fs.statSync(name, { bigint: true, throwIfNoEntry: false });
  if (stats?.isDirectory() || /(^|\/)\.{0,2}$/.test(name.replaceAll(sep, '/')))
    return unfit('it is a folder; name a file in it');
  const path = followLinks(name);
  const descriptor = descriptorAt(path);
  if (descriptor !== undefined) return opened(descriptor, path);
  if (!stats) return { kind: 'new', path, identity: path };
  const identity = identityOf(stats);
  if (stats.isCharacterDevice()) return { kind: 'device', path, identity };
  const standard = [1, 2].map((one) => opened(one, path)).find((one) => one.identity === identity);
  if (standard) return standard;
  if (stats.isFile()) return { kind: 'file', path, identity, stats };
  if (stats.isFIFO()) return { kind: 'pipe', path, identity };
  return unfit(`it is a ${stats.isSocket() ? 'socket' : 'disk'}`);
}

/** Whether what is written there passes on, and makes no file. */
export function isStream(name: string): boolean {
  return (
    name === STANDARD_OUTPUT ||
    (fs.existsSync(name) && ['descriptor', 'pipe', 'device'].includes(destinationOf(name).kind))
  );
}

function opened(descriptor: number, path: string): Destination {
  return { kind: 'descriptor', descriptor, path, identity: identityOf(fs.fstatSync(descriptor, { bigint: true })) };
}

function descriptorAt(path: string): number | undefined {
  return [`/proc/${process.pid}/fd`, '/dev/fd'].includes(dirname(path)) ? Number(basename(path)) : undefined;
}

/** As realpath, but what is missing is taken as written, and a descriptor is not followed to its file. */
function followLinks(name: string, links = 0): string {
  const parent = dirname(name);
  // Only on Windows can a root be missing: a drive that is not there. That throws here.
  if (parent === name) fs.accessSync(name);
  const folder = fs.existsSync(parent) ? fs.realpathSync.native(parent) : followLinks(parent, links);
  const path = join(folder, basename(name));
  const isLink = fs.lstatSync(path, { throwIfNoEntry: false })?.isSymbolicLink();
  if (!isLink || descriptorAt(path) !== undefined || links === MAX_LINKS) return path;
  const target = fs.readlinkSync(path);
  return followLinks(isAbsolute(target) ? target : `${folder}/${target}`, links + 1);
}

/** Makes the folders that a file at `path` needs. */
export function makeFolderFor(path: string): void {
  const folder = dirname(path);
  if (fs.existsSync(folder)) return;
  // Not `recursive`, with which Node tries for ever under /proc.
  makeFolderFor(folder);
  try {
    fs.mkdirSync(folder);
  } catch (error) {
    if (!fs.existsSync(folder)) throw error;
  }
}

/** Throws if no file could be made at `path`, in the folders that are there or those that would be made. */
export function checkFolderFor(path: string): void {
  const folder = dirname(path);
  if (fs.existsSync(folder)) fs.accessSync(folder, fs.constants.W_OK | fs.constants.X_OK);
  else checkFolderFor(folder);
}

/** Up to `limit` bytes of a regular file. Anything else, or a file that cannot be read, gives undefined. */
export function startOf(path: string, limit = TELLING_BYTES): Buffer | undefined {
  let descriptor: number | undefined;
  try {
    const stats = fs.statSync(path);
    if (!stats.isFile()) return undefined;
    descriptor = fs.openSync(path, 'r');
    const bytes = Buffer.alloc(Math.min(stats.size, limit));
    return bytes.subarray(0, fs.readSync(descriptor, bytes));
  } catch {
    return undefined;
  } finally {
    if (descriptor !== undefined) fs.closeSync(descriptor);
  }
}

/** Whether `path` itself is a regular file that may be replaced: m8hub's own, or empty, as mktemp leaves one. */
export function isReplaceable(path: string, isOwn: IsOwn): boolean {
  const start = fs.lstatSync(path, { throwIfNoEntry: false })?.isFile() ? startOf(path) : undefined;
  return start !== undefined && (start.length === 0 || isOwn(start));
}

/**
 * Renames a file to the first free one of FILE.old, FILE.old.2 and so on, and gives that name. With `isOwn`, a name
 * that holds a replaceable file counts as free.
 */
export function setAside(path: string, isOwn?: IsOwn): string {
  for (let count = 1; ; count++) {
    const name = count === 1 ? `${path}.old` : `${path}.old.${count}`;
    const reused = isOwn !== undefined && isReplaceable(name, isOwn);
    try {
      // A rename takes a name whoever has it, so the name is claimed first.
      if (!reused) fs.closeSync(fs.openSync(name, 'wx'));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'EEXIST' && count < MAX_SET_ASIDE) continue;
      throw error;
    }
    try {
      fs.renameSync(path, name);
      return name;
    } catch (error) {
      if (!reused) fs.rmSync(name);
      throw error;
    }
  }
}
