/** Stops two writers from sharing a file. The lock is the kernel's, so it is released however the daemon ends. */
import { spawnSync } from 'node:child_process';
import * as fs from 'node:fs';
import { identityOf } from './destination.js';
import { UserError } from './errors.js';

const { O_NONBLOCK, O_RDONLY } = fs.constants;
const TAKEN_STATUS = 1;
export const TAKEN = 'another daemon is writing to it';

/** The identities of the files that this process has locked, by descriptor. */
const held = new Map<number, string>();

/** Node has no flock(2), so flock(1) locks an inherited descriptor. The lock outlasts that program. */
function flock(fd: number): boolean {
  // If the program is missing, no other daemon can have taken the lock either.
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
  // The previous holder of the lock may have just renamed the file and created another at this path.
  if (!flock(fd) || identityAt(path) !== identity) {
    fs.closeSync(fd);
    throw new UserError(TAKEN);
  }
  held.set(fd, identity);
  return fd;
}

/** Forgets a lock. Call this when the descriptor is closed. */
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

/** Whether another process has locked the regular file at this path. */
export function isHeldElsewhere(path: string): boolean {
  if (!fs.statSync(path, { throwIfNoEntry: false })?.isFile() || isHeldHere(path)) return false;
  try {
    closeLocked(openLocked(path, O_RDONLY));
    return false;
  } catch (error) {
    return error instanceof UserError;
  }
}
