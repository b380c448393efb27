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

const ANSWER_TIMEOUT_MS = 30_000;
/** The timeout for listing a daemon is short, so that a stopped one does not delay a command for another. */
const DESCRIBE_TIMEOUT_MS = 1000;

/** No daemon is listening, or it does not answer. A later attempt may succeed. */
export class NoAnswerError extends UserError {}

/** Opens the socket at `path`, or else the first default socket that accepts the connection. */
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

/** A guest of `m8hub try` cannot reach the daemon's Unix socket, which is therefore relayed to a TCP address in it. */
async function openRelayed(address: string): Promise<Socket> {
  const socket = connect(named(CONTROL_VARIABLE, parseAddress, address)).on('error', () => {});
  await once(socket, 'connect').catch(() => {
    throw new NoAnswerError(printable(`no daemon answers at ${address}, which ${CONTROL_VARIABLE} names`));
  });
  return socket;
}

/** Makes one request, and returns its result. */
export async function ask(path: string | undefined, request: Request, answerMs = ANSWER_TIMEOUT_MS): Promise<unknown> {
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
 * Returns the first default socket at which a daemon is listening. If there are several, `onSeveral` gets a text that
 * lists them all.
 */
export async function pickDaemon(onSeveral: (text: string) => void): Promise<string | undefined> {
  if (process.env[CONTROL_VARIABLE]) return undefined;
  const live: string[] = [];
  for (const path of pathsToAsk()) {
    const socket = await openControl(path).catch(() => undefined);
    if (socket) live.push(path);
    socket?.destroy();
  }
  if (live.length > 1) {
    const [picked, ...others] = await Promise.all(live.map(describeDaemon));
    const lines = [
      `${live.length} daemons are running; using ${picked}`,
      ...others.map((one) => `  or give --control ${one}`),
    ];
    onSeveral(lines.map(printable).join('\n'));
  }
  return live.at(0);
}

async function describeDaemon(path: string): Promise<string> {
  try {
    const { pid, listening } = (await ask(path, { command: 'status' }, DESCRIBE_TIMEOUT_MS)) as DaemonStatus;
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
    // A read error or a malformed reply counts as no answer.
  }
  throw new NoAnswerError('the daemon did not answer; it may be stopped, or this may not be its socket');
}
