/** Chooses and checks the paths of control sockets. */
import { accessSync, constants, lstatSync, mkdirSync, readdirSync, statSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { dirname, join } from 'node:path';
import { systemCause, UserError } from '../../../common/errors.js';
import { defaultPipes, hasNamedPipes, pipeFor } from './named-pipes.js';

const SERVICE_FOLDER = '/run/m8hub';
const SOCKET_NAME = 'control.sock';

function userId(): number {
  return process.getuid?.() ?? userInfo().uid;
}

function userFolders(): string[] {
  const { XDG_RUNTIME_DIR } = process.env;
  const fallback = join(tmpdir(), `m8hub-${userId()}`);
  return XDG_RUNTIME_DIR ? [join(XDG_RUNTIME_DIR, 'm8hub'), fallback] : [fallback];
}

/** Whether only this user can write to the folder. Another user could create it in /tmp, to pose as the daemon. */
function isOwn(folder: string): boolean {
  try {
    const stats = lstatSync(folder);
    return stats.isDirectory() && stats.uid === userId() && (stats.mode & 0o022) === 0;
  } catch {
    return false;
  }
}

function makeOwn(folder: string): boolean {
  try {
    mkdirSync(folder, { mode: 0o750 });
  } catch {
    // The folder exists already or cannot be made. `isOwn` decides in both cases.
  }
  return isOwn(folder);
}

/** The paths that a daemon tries in order, until it finds one that no other daemon has. */
export function pathsToServe(given: string | undefined): string[] {
  if (given !== undefined) return [hasNamedPipes() ? pipeFor(given) : given];
  if (hasNamedPipes()) return defaultPipes();
  const folder = process.env.RUNTIME_DIRECTORY === SERVICE_FOLDER ? SERVICE_FOLDER : userFolders().find(makeOwn);
  if (!folder) throw new UserError(`${userFolders().join(' or ')} is not a folder of this user's alone`);
  return [SOCKET_NAME, `control-${process.pid}.sock`].map((name) => join(folder, name));
}

/** The paths that a client tries in turn: the user's first daemon, the service, then the user's other daemons. */
export function pathsToAsk(): string[] {
  if (hasNamedPipes()) return defaultPipes();
  const folders = userFolders().filter(isOwn);
  const others = folders.flatMap((folder) =>
    readdirSync(folder)
      .filter((name) => /^control-\d+\.sock$/.test(name))
      .sort((one, other) => one.localeCompare(other, 'en', { numeric: true }))
      .map((name) => join(folder, name)),
  );
  return [...[...folders, SERVICE_FOLDER].map((folder) => join(folder, SOCKET_NAME)), ...others];
}

/** A client may name the folder that a daemon's socket is in. */
export function socketAt(path: string): string {
  if (hasNamedPipes()) return pipeFor(path);
  try {
    return statSync(path).isDirectory() ? join(path, SOCKET_NAME) : path;
  } catch {
    return path;
  }
}

export function cannotMakeSocket(path: string, error: unknown): Error {
  return error instanceof UserError
    ? error
    : new UserError(`${path}: cannot make the control socket: ${systemCause(error)}`);
}

/** Throws unless a daemon could have its socket at this path. Returns whether a socket is there now. */
export function checkSocketPlace(path: string): boolean {
  // A named pipe needs no folder, and disappears when its daemon exits.
  if (hasNamedPipes()) return false;
  checkSocketPath(path);
  try {
    const stats = lstatSync(path, { throwIfNoEntry: false });
    if (stats && !stats.isSocket()) throw new UserError(`${path}: this is not a socket, and is left as it is`);
    if (!stats) accessSync(dirname(path), constants.W_OK);
    return stats !== undefined;
  } catch (error) {
    throw cannotMakeSocket(path, error);
  }
}

/** The system would silently truncate a longer path. */
export function checkSocketPath(path: string): void {
  if (!hasNamedPipes() && Buffer.byteLength(path) > 103)
    throw new UserError(`${path}: a socket's path has at most 103 bytes`);
}
