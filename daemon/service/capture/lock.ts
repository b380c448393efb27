/** Keeps two recordings from having one file. The kernel holds the lock, so it goes with its daemon, however that ends. */
import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { identityOf } from '../../../common/destination.js';
import { UserError } from '../../../common/errors.js';

const { O_NONBLOCK, O_RDONLY } = fs.constants;
const TAKEN_STATUS = 1;
export const TAKEN = 'another daemon is recording to it';

/** The identities of the files that this process has locked, by descriptor. */
const held = new Map<number, string>();

/** Node has no flock(2). The lock that flock(1) takes on a descriptor that it inherits stays when it ends. */
function flock(fd: number): boolean {
  // Where that program is missing, nobody can have taken the lock.
  return spawnSync('flock', ['-n', '3'], { stdio: ['ignore', 'ignore', 'ignore', fd] }).status !== TAKEN_STATUS;
}

function identityAt(path: string): string | undefined {
  const stats = fs.statSync(path, { bigint: true, throwIfNoEntry: false });
  return stats && identityOf(stats);
}

/** Opens a file and locks it, until `release`. Throws if another process has it. */
export function openLocked(path: string, flags: number, mode?: number): number {
  const fd = fs.openSync(path, flags | O_NONBLOCK, mode);
  const identity = identityOf(fs.fstatSync(fd, { bigint: true }));
  // Whoever had the lock a moment ago may have given the name to another file.
  if (!flock(fd) || identityAt(path) !== identity) {
    fs.closeSync(fd);
    throw new UserError(TAKEN);
  }
  held.set(fd, identity);
  return fd;
}

/** Call it as the descriptor is closed. */
export function release(fd: number): void {
  held.delete(fd);
}

export function closeLocked(fd: number): void {
  release(fd);
  fs.closeSync(fd);
}

export function isHeldHere(path: string): boolean {
  return [...held.values()].includes(identityAt(path) ?? '');
}

/** Of a regular file. */
export function isHeldElsewhere(path: string): boolean {
  if (!fs.statSync(path, { throwIfNoEntry: false })?.isFile() || isHeldHere(path)) return false;
  try {
    closeLocked(openLocked(path, O_RDONLY));
    return false;
  } catch (error) {
    return error instanceof UserError;
  }
}
