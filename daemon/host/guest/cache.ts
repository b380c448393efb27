/** What is slow to make and can be made again: folders in ~/.cache/m8hub, each used only while it is whole. */
import { createHash, randomBytes, randomUUID } from 'node:crypto';
import { lstatSync, mkdirSync, readdirSync, renameSync, rmSync, statfsSync, statSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { isAbsolute, join } from 'node:path';
import { codeOf, systemCause, UserError } from '../../../common/errors.js';
import { printable } from '../../../common/text.js';
import { findDamage, writeManifest } from './manifest.js';

/** No download takes this long, so such a part is left from a process that was killed. */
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

/** Changes when one of the files does. */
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

/** Throws unless the cache has room for so many more bytes. */
export function checkRoom(bytes: number): void {
  const { bavail, blocks, bsize } = statfsSync(cacheFolder());
  // A file system that does not know its size reports no blocks at all.
  if (blocks === 0 || bavail * bsize >= bytes) return;
  throw new CacheError(
    `${Math.ceil(bytes / 1e6)} MB are needed, and ${Math.floor((bavail * bsize) / 1e6)} MB are free`,
  );
}

/**
 * Throws unless this folder of the cache takes another file. Each program reports a full disk in its own words, or not
 * at all, so this is asked when one has failed, before its files are removed.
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
    // It only takes up room.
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

/** Discards the folders of this name but `kept`, and the parts that killed processes have left. */
function sweep(name: string, kept: string): void {
  for (const other of readdirSync(cacheFolder())) {
    const path = join(cacheFolder(), other);
    const ageMs = Date.now() - (lstatSync(path, { throwIfNoEntry: false })?.ctimeMs ?? Date.now());
    const isStale = other.startsWith('.part-') ? ageMs > ABANDONED_MS : other.startsWith(`${name}@`) && path !== kept;
    if (isStale) discard(path);
  }
}

/** What to throw for an error that came while `part` was being filled. */
function explain(error: unknown, part: string): unknown {
  if (error instanceof CacheError) return error;
  if (codeOf(error) === 'ENOSPC') return new CacheError(systemCause(error));
  checkWritable(part);
  if (!(error instanceof Error && 'syscall' in error)) return error;
  const { path = cacheFolder() } = error as NodeJS.ErrnoException;
  return new UserError(printable(`${path}: ${systemCause(error)}`));
}

/**
 * The folder of this name and stamp. If there is none, or it is damaged, `make` fills a new one, and is given the path
 * of the damaged file. It replaces that name's earlier ones. Two processes may make it at once, and both then use the first.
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
    // What is of no use goes first, since the new folder may need its room.
    if (damaged !== undefined) remove(folder);
    mkdirSync(part, { recursive: true });
    sweep(name, folder);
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
