/** Finds out what an output's name refers to, and prepares that place for writing. Throws Node's own errors. */
import * as fs from 'node:fs';
import { basename, dirname, isAbsolute, join, sep } from 'node:path';
import { codeOf } from './errors.js';

export const STANDARD_OUTPUT = '-';
/** Linux follows at most this many symbolic links. */
const MAX_LINKS = 40;
const MAX_SET_ASIDE = 1000;
/** The most bytes that are read from a file to decide whether m8hub wrote it. */
const SNIFF_BYTES = 64 << 10;

export type Destination = {
  /** The absolute path, with all symbolic links followed, including a link to a file that does not exist yet. */
  readonly path: string;
  /** Two names of the same file have the same identity. */
  readonly identity: string;
} & (
  | { readonly kind: 'new' }
  | { readonly kind: 'file'; readonly stats: fs.BigIntStats }
  /** 'device' means a character device, such as /dev/null. */
  | { readonly kind: 'pipe' | 'device' }
  /** An open file descriptor: `-`, /dev/stdout, /dev/fd/3, or the file that standard output is redirected to. */
  | { readonly kind: 'descriptor'; readonly descriptor: number }
  | { readonly kind: 'unfit'; readonly cause: string }
);

/** Given the first bytes of an existing file, returns whether it is an earlier output of the same kind. */
export type IsOwn = (start: Buffer) => boolean;

export const identityOf = ({ dev, ino }: fs.BigIntStats): string => `${dev}:${ino}`;

export function isStandardOutput(name: string): boolean {
  const { kind, identity } = destinationOf(name);
  return kind === 'descriptor' && identity === destinationOf(STANDARD_OUTPUT).identity;
}

/** Classifies a name, without changing anything on disk. */
export function destinationOf(name: string): Destination {
  const unfit = (cause: string): Destination => ({ kind: 'unfit', cause, path: name, identity: name });
  if (name === '') return unfit('the name is empty');
  if (name === STANDARD_OUTPUT) return openDescriptor(1, name);
  const stats = fs.statSync(name, { bigint: true, throwIfNoEntry: false });
  if (stats?.isDirectory() || /(^|\/)\.{0,2}$/.test(name.replaceAll(sep, '/')))
    return unfit('it is a folder; name a file in it');
  const path = followLinks(name);
  const descriptor = descriptorAt(path);
  if (descriptor !== undefined) return openDescriptor(descriptor, path);
  if (!stats) return { kind: 'new', path, identity: path };
  const identity = identityOf(stats);
  if (stats.isCharacterDevice()) return { kind: 'device', path, identity };
  const standard = [1, 2].map((one) => openDescriptor(one, path)).find((one) => one.identity === identity);
  if (standard) return standard;
  if (stats.isFile()) return { kind: 'file', path, identity, stats };
  if (stats.isFIFO()) return { kind: 'pipe', path, identity };
  return unfit(`it is a ${stats.isSocket() ? 'socket' : 'disk'}`);
}

/** Whether the name refers to a pipe, a device or an open descriptor, so that writing creates no file. */
export function isStream(name: string): boolean {
  return (
    name === STANDARD_OUTPUT ||
    (fs.existsSync(name) && ['descriptor', 'pipe', 'device'].includes(destinationOf(name).kind))
  );
}

function openDescriptor(descriptor: number, path: string): Destination {
  return { kind: 'descriptor', descriptor, path, identity: identityOf(fs.fstatSync(descriptor, { bigint: true })) };
}

function descriptorAt(path: string): number | undefined {
  return [`/proc/${process.pid}/fd`, '/dev/fd'].includes(dirname(path)) ? Number(basename(path)) : undefined;
}

/** Like realpath, except that missing parts are kept as written, and /dev/fd/N is not followed to its file. */
function followLinks(name: string, links = 0): string {
  const parent = dirname(name);
  // This throws for a missing root, which can only be a Windows drive that does not exist.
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
  // Node's `recursive` option loops for ever on a path under /proc.
  makeFolderFor(folder);
  try {
    fs.mkdirSync(folder);
  } catch (error) {
    if (!fs.existsSync(folder)) throw error;
  }
}

/** Throws unless the nearest existing folder above `path` is writable. */
export function checkFolderFor(path: string): void {
  const folder = dirname(path);
  if (fs.existsSync(folder)) fs.accessSync(folder, fs.constants.W_OK | fs.constants.X_OK);
  else checkFolderFor(folder);
}

/** Returns the first `limit` bytes of a file, or undefined if it is unreadable or not a regular file. */
export function startOf(path: string, limit = SNIFF_BYTES): Buffer | undefined {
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

/** Whether `path` is a regular file, not a link, that m8hub wrote or that is empty (as mktemp leaves it). */
export function isReplaceable(path: string, isOwn: IsOwn): boolean {
  const start = fs.lstatSync(path, { throwIfNoEntry: false })?.isFile() ? startOf(path) : undefined;
  return start !== undefined && (start.length === 0 || isOwn(start));
}

/**
 * Renames a file to the first free name of FILE.old, FILE.old.2 and so on, and returns that name. If `isOwn` is given,
 * a name also counts as free when its file is replaceable.
 */
export function setAside(path: string, isOwn?: IsOwn): string {
  for (let count = 1; ; count++) {
    const name = count === 1 ? `${path}.old` : `${path}.old.${count}`;
    const reused = isOwn !== undefined && isReplaceable(name, isOwn);
    try {
      // A rename would overwrite an existing file, so first create the name exclusively.
      if (!reused) fs.closeSync(fs.openSync(name, 'wx'));
    } catch (error) {
      if (codeOf(error) === 'EEXIST' && count < MAX_SET_ASIDE) continue;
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
