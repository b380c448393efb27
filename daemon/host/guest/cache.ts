/**
 * The cache in ~/.cache/m8hub, for kernels, initramfs images and saved guests. Each entry is a folder named NAME@STAMP,
 * where the stamp is a digest of its inputs. An entry is built in a `.part-` folder and then renamed.
 */
import { createHash, randomBytes, randomUUID } from 'node:crypto';
import { lstatSync, mkdirSync, readdirSync, renameSync, rmSync, statfsSync, statSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { codeOf, systemCause, UserError } from '../../../common/errors.js';
import { printable } from '../../../common/text.js';
import { findDamage, writeManifest } from './manifest.js';

/** No download takes this long, so an older `.part-` folder was left by a process that was killed. */
const ABANDONED_MS = 6 * 3_600_000;
const PROBE_BYTES = 2 ** 20;

/** The cache is full, or cannot be written for another reason. */
export class CacheError extends UserError {
  constructor(cause: string) {
    super(printable(`${cacheFolder()}: cannot be written: ${cause}; name another folder in XDG_CACHE_HOME`));
  }
}

export function cacheFolder(): string {
  const { XDG_CACHE_HOME = '' } = process.env;
  return join(isAbsolute(XDG_CACHE_HOME) ? XDG_CACHE_HOME : join(homedir(), '.cache'), 'm8hub');
}

export function digestOf(...parts: unknown[]): string {
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 12);
}

/** A digest of the files' sizes and modification times. */
export function stampOf(paths: readonly string[]): string {
  const stamps = paths.map((path) => {
    try {
      const { size, mtimeMs } = statSync(path);
      return [size, mtimeMs];
    } catch (error) {
      throw new UserError(printable(`${path}: cannot be read: ${systemCause(error)}`));
    }
  });
  return digestOf(stamps);
}

/** Throws unless the cache's file system has this many bytes free. */
export function checkRoom(bytes: number): void {
  const { bavail, blocks, bsize } = statfsSync(cacheFolder());
  // A file system that does not know its size reports no blocks at all.
  if (blocks === 0 || bavail * bsize >= bytes) return;
  throw new CacheError(
    `${Math.ceil(bytes / 1e6)} MB are needed, and ${Math.floor((bavail * bsize) / 1e6)} MB are free`,
  );
}

/**
 * Throws unless a file can be written to this folder of the cache. Programs report a full disk in different words or
 * not at all, so call this when one has failed, before its files are removed.
 */
export function checkWritable(folder: string): void {
  const probe = join(folder, 'probe');
  try {
    writeFileSync(probe, randomBytes(PROBE_BYTES));
    rmSync(probe);
  } catch (error) {
    throw new CacheError(systemCause(error));
  }
}

function remove(path: string): void {
  rmSync(path, { recursive: true, force: true, maxRetries: 3 });
}

/** Removes a folder of the cache, if this user may. */
export function discard(folder: string): void {
  try {
    remove(folder);
  } catch {
    // A folder that stays behind only wastes space.
  }
}

function exists(path: string): boolean {
  try {
    lstatSync(path);
    return true;
  } catch {
    return false;
  }
}

/** Removes this name's entries other than `kept`, and abandoned `.part-` folders. */
function removeStale(name: string, kept: string): void {
  for (const other of readdirSync(cacheFolder())) {
    const path = join(cacheFolder(), other);
    const ageMs = Date.now() - (lstatSync(path, { throwIfNoEntry: false })?.ctimeMs ?? Date.now());
    const isStale = other.startsWith('.part-') ? ageMs > ABANDONED_MS : other.startsWith(`${name}@`) && path !== kept;
    if (isStale) discard(path);
  }
}

/** Returns the error to show the user for a failure while `part` was being filled. */
function explain(error: unknown, part: string): unknown {
  if (error instanceof CacheError) return error;
  if (codeOf(error) === 'ENOSPC') return new CacheError(systemCause(error));
  checkWritable(part);
  if (!(error instanceof Error && 'syscall' in error)) return error;
  const { path = cacheFolder() } = error as NodeJS.ErrnoException;
  return new UserError(printable(`${path}: ${systemCause(error)}`));
}

/**
 * Returns the folder of the entry with this name and stamp. If it is missing or damaged, `make` fills a new folder, and
 * is given the damaged file's path. Entries of this name with other stamps are removed. If two processes make an entry
 * at once, both use the one that was finished first.
 */
export async function cached(
  name: string,
  stamp: string,
  make: (folder: string, damaged?: string) => Promise<void>,
): Promise<string> {
  const folder = join(cacheFolder(), `${name}@${stamp}`);
  let damaged: string | undefined;
  if (exists(folder)) {
    damaged = await findDamage(folder);
    if (damaged === undefined) return folder;
  }
  const part = join(cacheFolder(), `.part-${randomUUID()}`);
  try {
    // Remove useless entries first, since the new one may need their space.
    if (damaged !== undefined) remove(folder);
    mkdirSync(part, { recursive: true });
    removeStale(name, folder);
  } catch (error) {
    throw new CacheError(systemCause(error) + (damaged === undefined ? '' : `, and ${damaged} is damaged`));
  }
  try {
    await make(part, damaged);
    await writeManifest(part);
    renameSync(part, folder);
  } catch (error) {
    if (!exists(folder)) throw explain(error, part);
  } finally {
    discard(part);
  }
  return folder;
}
