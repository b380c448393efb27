/** The control socket, which only its owner and group can open. */
import { once } from 'node:events';
import { unlinkSync } from 'node:fs';
import { connect, createServer, type Server, type Socket } from 'node:net';
import type { Log } from '../../../common/log.js';
import { codeOf, UserError } from '../../../common/errors.js';
import type { Controlled } from './commands.js';
import { converse } from './conversation.js';
import { sendLine } from './lines.js';
import { cannotMakeSocket, checkSocketPlace, pathsToServe } from './paths.js';

const MOST_CONNECTIONS = 32;

export interface ControlSocket {
  readonly path: string;
  close(): void;
}

/** A daemon does without the socket, with a warning, unless it was told where to put one. */
export async function listenForControl(
  given: string | undefined,
  controlled: Controlled,
  log: Log,
): Promise<ControlSocket | undefined> {
  const sockets = new Set<Socket>();
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    socket.on('error', () => {}).on('close', () => sockets.delete(socket));
    sockets.add(socket);
    const talk =
      sockets.size > MOST_CONNECTIONS
        ? sendLine(socket, { error: `the control connections are at their limit of ${MOST_CONNECTIONS}` })
        : converse(socket, controlled, log);
    void talk.then(() => socket.destroy());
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

/** Returns false if a live daemon has the path. A dead one's socket is cleared away, and nothing else ever is. */
async function claim(server: Server, path: string): Promise<boolean> {
  const taken = checkSocketPlace(path);
  try {
    if (taken && (await isLive(path))) return false;
    if (taken) unlinkSync(path);
    // The socket is made within this call, so there is no moment in which others could open it.
    const umask = process.umask(0o117);
    server.listen({ path });
    process.umask(umask);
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
    () => Boolean(socket.destroy()),
    (error) => codeOf(error) !== 'ECONNREFUSED',
  );
}
