/** Talks to a running daemon over its control socket. */
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { printable } from '../../../common/text.js';
import { CONTROL_VARIABLE, parseAddress } from '../../base/address.js';
import { codeOf, UserError } from '../../../common/errors.js';
import { parseSocketPath } from '../../base/path.js';
import { named } from '../../base/words.js';
import type { Request } from './commands.js';
import { linesOf, type Reply, sendLine } from './lines.js';
import { checkSocketPath, pathsToAsk, socketAt } from './paths.js';
import type { DaemonStatus } from './status.js';

const ANSWER_MS = 30_000;
/** A daemon that is stopped must not hold up a command for another. */
const INTRODUCTION_MS = 1000;

/** No daemon is there, or it says nothing. That may pass. */
export class NoAnswerError extends UserError {}

/** Opens the socket at `path`, or else the first that answers of those where a daemon would be. */
export async function openControl(path: string | undefined): Promise<Socket> {
  const relayed = path === undefined && process.env[CONTROL_VARIABLE];
  if (relayed) return openRelayed(relayed);
  const paths = path === undefined ? pathsToAsk() : [socketAt(named('--control', parseSocketPath, path))];
  let forbidden: string | undefined;
  for (const candidate of paths) {
    try {
      if (path !== undefined) checkSocketPath(candidate);
      const socket = connect({ path: candidate });
      await once(socket, 'connect');
      return socket.on('error', () => {});
    } catch (error) {
      if (error instanceof UserError) throw error;
      if (['EACCES', 'EPERM'].includes(codeOf(error) ?? '')) forbidden ??= candidate;
    }
  }
  if (forbidden) throw new UserError(`${forbidden}: only the daemon's user and group may control it; try sudo`);
  throw new NoAnswerError(`no daemon answers at ${paths.join(' or ')}; start m8hub serve, or give --control PATH`);
}

/** No Unix socket leads out of a guest, so `m8hub try` relays its daemon's to an address that only the guest has. */
async function openRelayed(address: string): Promise<Socket> {
  const socket = connect(named(CONTROL_VARIABLE, parseAddress, address)).on('error', () => {});
  await once(socket, 'connect').catch(() => {
    throw new NoAnswerError(printable(`no daemon answers at ${address}, which ${CONTROL_VARIABLE} names`));
  });
  return socket;
}

/** Makes one request, and returns its result. */
export async function ask(path: string | undefined, request: Request, answerMs = ANSWER_MS): Promise<unknown> {
  const socket = await openControl(path);
  socket.setTimeout(answerMs, () => socket.destroy());
  try {
    void sendLine(socket, request);
    return resultOf(await firstReply(socket));
  } finally {
    socket.destroy();
  }
}

/**
 * The socket of the daemon that a client gets when it names none, if any answers. Where that is a choice among several,
 * `tell` hears of them all.
 */
export async function pickDaemon(tell: (text: string) => void): Promise<string | undefined> {
  if (process.env[CONTROL_VARIABLE]) return undefined;
  const live: string[] = [];
  for (const path of pathsToAsk()) {
    const socket = await openControl(path).catch(() => undefined);
    if (socket?.destroy()) live.push(path);
  }
  if (live.length > 1) {
    const [picked, ...others] = await Promise.all(live.map(introduce));
    const lines = [
      `${live.length} daemons are running; using ${picked}`,
      ...others.map((one) => `  or give --control ${one}`),
    ];
    tell(lines.map(printable).join('\n'));
  }
  return live.at(0);
}

async function introduce(path: string): Promise<string> {
  try {
    const { pid, listening } = (await ask(path, { command: 'status' }, INTRODUCTION_MS)) as DaemonStatus;
    return `${path} (process ${pid}, on ${listening.join(' and ')})`;
  } catch {
    return path;
  }
}

export function resultOf(reply: Reply): unknown {
  if ('error' in reply) throw new UserError(reply.error.split('\n').map(printable).join('\n'));
  return reply.result;
}

async function firstReply(socket: Socket): Promise<Reply> {
  try {
    for await (const line of linesOf(socket)) return JSON.parse(line) as Reply;
  } catch {
    // Whatever went wrong, there is no answer.
  }
  throw new NoAnswerError('the daemon did not answer; it may be stopped, or this may not be its socket');
}
