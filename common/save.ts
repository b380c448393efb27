/**
 * Writes every output that is made in one piece. It never destroys what m8hub did not write, replaces a file whole or
 * not at all, and makes a missing folder. A file that is streamed keeps the same rules with destination.ts.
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
import { systemCause, UserError } from './errors.js';
import { printable } from './text.js';

/** Where an output goes, and what becomes of a file that is there. */
export interface Target {
  /** `-` is standard output. */
  readonly path: string;
  /** The option that names it, for messages. */
  readonly flag?: string;
  /** Without this, no file is replaced, not even an empty one. */
  readonly isOwn?: IsOwn;
  /** Any other file is set aside. Without this, it stays and the output is refused. */
  readonly setsAside?: boolean;
}

export interface Output extends Target {
  readonly contents: Uint8Array | string;
}

interface Job<T extends Target> {
  readonly target: T;
  readonly destination: Destination;
  /** The file that is there must be set aside. */
  readonly keeps: boolean;
}

const OWNER_WRITES = 0o200;
const PERMISSIONS = 0o777;
const READER_PATIENCE_MS = 5000;
const RETRY_MS = 5;

/** Throws the UserError with which `saveOutputs` would refuse these, for a command that has long work ahead. */
export function checkTargets(targets: readonly Target[], inputs: readonly string[] = []): void {
  plan(targets, inputs);
}

/**
 * No file is replaced until every output has been written in full. `inputs` are the files that the command has read.
 * Gives a line for the user about each file that was set aside. Throws UserError, with the system's as its cause.
 */
export function saveOutputs(outputs: readonly Output[], inputs: readonly string[] = []): string[] {
  const jobs = plan(outputs, inputs);
  const files = jobs
    .filter(({ destination: { kind } }) => kind === 'new' || kind === 'file')
    .map((job) => ({ ...job, draft: join(dirname(job.destination.path), `.m8hub-${randomUUID()}.tmp`) }));
  try {
    for (const { target, destination, draft } of files) {
      writing(target, () => writeDraft(draft, target.contents, destination));
    }
    for (const { target, destination } of jobs) writing(target, () => pour(target.contents, destination));
    return files.flatMap(({ target, destination: { path }, keeps, draft }) =>
      writing(target, () => {
        const kept = keeps ? setAside(path) : undefined;
        fs.renameSync(draft, path);
        const name = path === resolve(target.path) ? target.path + kept?.slice(path.length) : kept;
        return kept ? [printable(`${target.path}: the file that had this name is kept as ${name}`)] : [];
      }),
    );
  } finally {
    for (const { draft } of files) if (fs.existsSync(draft)) fs.rmSync(draft);
  }
}

function writing<T>({ path, flag }: Target, work: () => T): T {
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
  // By identity, not by name: links and case give one file many names.
  const read = new Map(
    inputs.filter((path) => fs.existsSync(path)).map((path) => [identityOf(fs.statSync(path, { bigint: true })), path]),
  );
  const taken = new Map<string, string>();
  return targets.map((target) =>
    writing(target, () => {
      const destination = destinationOf(target.path);
      const { kind, identity } = destination;
      if (kind === 'unfit') throw new UserError(destination.cause);
      if (kind === 'device') return { target, destination, keeps: false };
      if (read.has(identity)) throw new UserError(`that would overwrite the input ${read.get(identity)}`);
      if (taken.has(identity)) throw new UserError(`another output, ${taken.get(identity)}, goes there too`);
      taken.set(identity, target.path);
      if (kind === 'new' || kind === 'file') checkFolderFor(destination.path);
      return { target, destination, keeps: kind === 'file' && mustKeep(target, destination.path, destination.stats) };
    }),
  );
}

function mustKeep({ isOwn, setsAside }: Target, path: string, stats: fs.BigIntStats): boolean {
  // Whoever took the permission to write away means to keep the file.
  if (isOwn && isReplaceable(path, isOwn)) return (Number(stats.mode) & OWNER_WRITES) === 0;
  if (setsAside) return true;
  throw new UserError(`${isOwn ? 'another kind of file' : 'a file'} has that name, and is left as it is`);
}

/** The draft takes the owner and the permissions of the file that it replaces, before it has any contents. */
function writeDraft(draft: string, contents: Output['contents'], destination: Destination): void {
  makeFolderFor(draft);
  const descriptor = fs.openSync(draft, 'wx');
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
    // The file system has no owners, or the group is not the user's.
  }
}

/** Writes to what is not a file, and so cannot be replaced. */
function pour(contents: Output['contents'], destination: Destination): void {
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
  for (const deadline = performance.now() + READER_PATIENCE_MS; performance.now() < deadline; pause()) {
    try {
      return fs.openSync(path, O_WRONLY | O_NONBLOCK | O_NOCTTY);
    } catch (error) {
      if (kind !== 'pipe' || (error as NodeJS.ErrnoException).code !== 'ENXIO') throw error;
    }
  }
  throw new UserError(`nothing has come to read that pipe in ${READER_PATIENCE_MS / 1000} s`);
}

/** A reader that has gone, as `head` does, has had all that it wants. */
export function writeAll(descriptor: number, contents: Output['contents']): void {
  const bytes = Buffer.from(contents);
  for (let done = 0; done < bytes.length;) {
    try {
      done += fs.writeSync(descriptor, bytes, done);
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === 'EPIPE') return;
      if (code !== 'EAGAIN') throw error;
      pause();
    }
  }
}

function pause(): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, RETRY_MS);
}
