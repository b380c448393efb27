/** The control socket, which only its owner and group can open. */
import { once } from 'node:events';
import { unlinkSync } from 'node:fs';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { isMainThread } from 'node:worker_threads';
import type { Log } from '../../../common/log.js';
import { codeOf, UserError } from '../../../common/errors.js';
import type { Controlled } from './commands.js';
import { serveConnection } from './connection.js';
import { sendLine } from './lines.js';
import { cannotMakeSocket, checkSocketPlace, pathsToServe } from './paths.js';

const MAX_CONNECTIONS = 32;

export interface ControlSocket {
  readonly path: string;
  close(): void;
}

/** If no socket can be made at a default path, this only logs a warning. Failure at a `given` path throws. */
export async function listenForControl(
  given: string | undefined,
  controlled: Controlled,
  log: Log,
): Promise<ControlSocket | undefined> {
  const sockets = new Set<Socket>();
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    socket.on('error', () => {}).on('close', () => sockets.delete(socket));
    sockets.add(socket);
    const finished =
      sockets.size > MAX_CONNECTIONS
        ? sendLine(socket, { error: `the control connections are at their limit of ${MAX_CONNECTIONS}` })
        : serveConnection(socket, controlled, log);
    void finished.then(() => socket.destroy());
  });
  const close = (): void => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  try {
    const paths = pathsToServe(given);
    for (const path of paths) if (await claim(server, path)) return { path, close };
    throw new UserError(`${paths[0]}: another daemon has this control socket; choose another with --control`);
  } catch (error) {
    if (given !== undefined || !(error instanceof UserError)) throw error;
    log.warn(`no control socket: ${error.message}; give --control PATH to have one`);
    return undefined;
  }
}

/** Listens at the path, or returns false if a running daemon has it. Only a stale socket is ever deleted. */
async function claim(server: Server, path: string): Promise<boolean> {
  const taken = checkSocketPlace(path);
  try {
    if (taken && (await isLive(path))) return false;
    if (taken) unlinkSync(path);
    // `listen` creates the socket synchronously, so it never exists with wider permissions. A test's daemon may be in a
    // worker thread, which cannot set the umask, but that daemon's socket is in a private folder by default.
    const umask = isMainThread ? process.umask(0o117) : undefined;
    server.listen({ path });
    if (umask !== undefined) process.umask(umask);
    await once(server, 'listening');
    return true;
  } catch (error) {
    if (codeOf(error) === 'EADDRINUSE') return false;
    throw cannotMakeSocket(path, error);
  }
}

function isLive(path: string): Promise<boolean> {
  const socket = connect({ path });
  return once(socket, 'connect').then(
    () => {
      socket.destroy();
      return true;
    },
    (error) => codeOf(error) !== 'ECONNREFUSED',
  );
}
