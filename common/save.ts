/**
 * Writes outputs whose contents are known in full. A file is replaced atomically, a file that m8hub did not write is
 * never destroyed, and missing folders are created. Streamed outputs follow the same rules through destination.ts.
 */
import { randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import {
  checkFolderFor,
  type Destination,
  destinationOf,
  identityOf,
  type IsOwn,
  isReplaceable,
  makeFolderFor,
  setAside,
  STANDARD_OUTPUT,
} from './destination.js';
import { codeOf, systemCause, UserError } from './errors.js';
import { printable } from './text.js';

/** Where an output goes, and what happens to an existing file of that name. */
export interface Target {
  /** `-` is standard output. */
  readonly path: string;
  /** The command-line option that gave the path, for error messages. */
  readonly flag?: string;
  /** Recognises a file that may be replaced. If it is absent, not even an empty file is replaced. */
  readonly isOwn?: IsOwn;
  /** If true, a file that may not be replaced is renamed to FILE.old. Otherwise the output is refused. */
  readonly setsAside?: boolean;
}

export interface Output extends Target {
  readonly contents: Uint8Array | string;
}

interface Job<T extends Target> {
  readonly target: T;
  readonly destination: Destination;
  /** The existing file must be renamed before the output takes its name. */
  readonly mustSetAside: boolean;
}

const OWNER_WRITES = 0o200;
const PERMISSIONS = 0o777;
const READER_TIMEOUT_MS = 5000;
const RETRY_MS = 5;

/** Throws if `saveOutputs` would refuse these targets, so that a slow command can fail before it starts. */
export function checkTargets(targets: readonly Target[], inputs: readonly string[] = []): void {
  plan(targets, inputs);
}

/**
 * Writes all outputs to temporary files, and only then renames them into place. `inputs` are the files that the command
 * read, which must not be overwritten. Returns a message for each file that was set aside. Throws a UserError.
 */
export function saveOutputs(outputs: readonly Output[], inputs: readonly string[] = []): string[] {
  const jobs = plan(outputs, inputs);
  const files = jobs
    .filter(({ destination: { kind } }) => kind === 'new' || kind === 'file')
    .map((job) => ({ ...job, temporary: join(dirname(job.destination.path), `.m8hub-${randomUUID()}.tmp`) }));
  try {
    for (const { target, destination, temporary } of files) {
      forTarget(target, () => writeTemporary(temporary, target.contents, destination));
    }
    for (const { target, destination } of jobs) forTarget(target, () => writeStream(target.contents, destination));
    return files.flatMap(({ target, destination: { path }, mustSetAside, temporary }) =>
      forTarget(target, () => {
        const kept = mustSetAside ? setAside(path) : undefined;
        fs.renameSync(temporary, path);
        const name = path === resolve(target.path) ? target.path + kept?.slice(path.length) : kept;
        return kept ? [printable(`${target.path}: the file that had this name is kept as ${name}`)] : [];
      }),
    );
  } finally {
    for (const { temporary } of files) if (fs.existsSync(temporary)) fs.rmSync(temporary);
  }
}

/** Runs `work`, and turns any error into a UserError that names the target. */
function forTarget<T>({ path, flag }: Target, work: () => T): T {
  try {
    return work();
  } catch (error) {
    const name = path === STANDARD_OUTPUT ? 'standard output' : path;
    const cause = error instanceof UserError ? error.message : systemCause(error);
    const cure = flag ? `; choose another output with ${flag}` : '';
    throw new UserError(printable(`${name}: cannot be written: ${cause}${cure}`), { cause: error });
  }
}

function plan<T extends Target>(targets: readonly T[], inputs: readonly string[]): Job<T>[] {
  // Files are compared by identity, since links and case-insensitive file systems give one file several names.
  const read = new Map(
    inputs.filter((path) => fs.existsSync(path)).map((path) => [identityOf(fs.statSync(path, { bigint: true })), path]),
  );
  const taken = new Map<string, string>();
  return targets.map((target) =>
    forTarget(target, () => {
      const destination = destinationOf(target.path);
      const { kind, identity } = destination;
      if (kind === 'unfit') throw new UserError(destination.cause);
      if (kind === 'device') return { target, destination, mustSetAside: false };
      if (read.has(identity)) throw new UserError(`that would overwrite the input ${read.get(identity)}`);
      if (taken.has(identity)) throw new UserError(`another output, ${taken.get(identity)}, goes there too`);
      taken.set(identity, target.path);
      if (kind === 'new' || kind === 'file') checkFolderFor(destination.path);
      return {
        target,
        destination,
        mustSetAside: kind === 'file' && checkExisting(target, destination.path, destination.stats),
      };
    }),
  );
}

/** Returns whether the existing file must be set aside. Throws if it may be neither replaced nor set aside. */
function checkExisting({ isOwn, setsAside }: Target, path: string, stats: fs.BigIntStats): boolean {
  // A user who made the file read-only intends to keep it.
  if (isOwn && isReplaceable(path, isOwn)) return (Number(stats.mode) & OWNER_WRITES) === 0;
  if (setsAside) return true;
  throw new UserError(`${isOwn ? 'another kind of file' : 'a file'} has that name, and is left as it is`);
}

/** Writes the temporary file. It gets the owner and permissions of the file that it replaces before any data. */
function writeTemporary(temporary: string, contents: Output['contents'], destination: Destination): void {
  makeFolderFor(temporary);
  const descriptor = fs.openSync(temporary, 'wx');
  try {
    if (destination.kind === 'file') inherit(descriptor, destination.stats);
    fs.writeFileSync(descriptor, contents);
    fs.fsyncSync(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}

function inherit(descriptor: number, { mode, uid, gid }: fs.BigIntStats): void {
  try {
    fs.fchmodSync(descriptor, (Number(mode) & PERMISSIONS) | OWNER_WRITES);
    fs.fchownSync(descriptor, process.getuid?.() === 0 ? Number(uid) : -1, Number(gid));
  } catch {
    // The file system does not support owners, or the user is not in the file's group.
  }
}

/** Writes directly to a descriptor, pipe or device. Does nothing for a file. */
function writeStream(contents: Output['contents'], destination: Destination): void {
  if (destination.kind === 'descriptor') return writeAll(destination.descriptor, contents);
  if (destination.kind !== 'pipe' && destination.kind !== 'device') return;
  const descriptor = openStream(destination);
  try {
    writeAll(descriptor, contents);
  } finally {
    fs.closeSync(descriptor);
  }
}

function openStream({ kind, path }: Destination): number {
  const { O_NOCTTY, O_NONBLOCK, O_WRONLY } = fs.constants;
  for (const deadline = performance.now() + READER_TIMEOUT_MS; performance.now() < deadline; pause()) {
    try {
      return fs.openSync(path, O_WRONLY | O_NONBLOCK | O_NOCTTY);
    } catch (error) {
      if (kind !== 'pipe' || codeOf(error) !== 'ENXIO') throw error;
    }
  }
  throw new UserError(`nothing has come to read that pipe in ${READER_TIMEOUT_MS / 1000} s`);
}

/** Writes synchronously. It is not an error if the reader closes the pipe early, as `head` does. */
export function writeAll(descriptor: number, contents: Output['contents']): void {
  const bytes = Buffer.from(contents);
  for (let done = 0; done < bytes.length;) {
    try {
      done += fs.writeSync(descriptor, bytes, done);
    } catch (error) {
      const code = codeOf(error);
      if (code === 'EPIPE') return;
      if (code !== 'EAGAIN') throw error;
      pause();
    }
  }
}

function pause(): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, RETRY_MS);
}
