/** The far end of a bridged serial port: a TCP server or a command. Neither keeps this process from exiting. */
import { spawn } from 'node:child_process';
import { connect, type Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import { messageOf, systemCause } from '../../../common/errors.js';
import type { Log } from '../../../common/log.js';
import type { Address } from '../../../usbip/client.js';
import { formatAddress } from '../../base/address.js';
import { FIRST_RETRY_MS, nextRetryMs, STEADY_MS } from '../../base/back-off.js';
import { GuardedProcess } from '../processes/guarded.js';
import { logLines } from '../processes/log-lines.js';

const CONNECT_MS = 5000;
const KEEP_ALIVE_MS = 10_000;

export interface PeerListener {
  connected(fromPeer: Readable, toPeer: Writable): void;
  /** There is no connection now, but there may be another. */
  lost(): void;
  /** The peer has gone for good. `failure` says why, unless it ended as it should. */
  ended(failure?: string): void;
}

/** Ends the peer. */
export type StopPeer = () => void;

/** Connects, and connects again whenever that fails or the connection is lost. */
export function connectTcp(address: Address, listener: PeerListener, log: Log): StopPeer {
  let socket: Socket;
  let timer: NodeJS.Timeout | undefined;
  let retryMs = FIRST_RETRY_MS;
  let lastWarning = '';
  let stopped = false;

  function attempt(): void {
    let connectedAtMs = Infinity;
    let cause = 'it closed the connection';
    const options = { noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS, timeout: CONNECT_MS };
    socket = connect({ ...address, ...options }).unref();
    socket.on('timeout', () => socket.destroy(new Error(`no answer in ${CONNECT_MS / 1000} s`)));
    socket.on('error', (error) => {
      const first = (error instanceof AggregateError ? error.errors[0] : error) as Error;
      cause = 'errno' in first ? systemCause(first) : first.message;
    });
    socket.on('connect', () => {
      connectedAtMs = performance.now();
      lastWarning = '';
      log.info(`connected to ${formatAddress(address)}`);
      listener.connected(socket.setTimeout(0), socket);
    });
    socket.on('close', () => {
      if (stopped) return;
      const warning = `no connection to ${formatAddress(address)}: ${cause}; trying again, and writes wait meanwhile`;
      if (warning !== lastWarning) log.warn(warning);
      lastWarning = warning;
      if (performance.now() - connectedAtMs >= STEADY_MS) retryMs = FIRST_RETRY_MS;
      timer = setTimeout(attempt, retryMs).unref();
      retryMs = nextRetryMs(retryMs);
      listener.lost();
    });
  }

  attempt();
  return () => {
    stopped = true;
    clearTimeout(timer);
    socket.destroy();
  };
}

/** Runs a shell command on the port's data. Its standard error goes to the log. */
export function runCommand(command: string, folder: string | undefined, listener: PeerListener, log: Log): StopPeer {
  let isOver = false;
  function end(failure?: string): void {
    if (!isOver) listener.ended(failure);
    isOver = true;
  }
  const program = new GuardedProcess(
    (options) => spawn(command, { ...options, shell: true, cwd: folder }),
    (error) => end(`its command cannot be started: ${messageOf(error)}`),
  );
  program.unref();
  const { stdin, stdout, stderr } = program.child;
  program.child.on('close', (status, signal) =>
    end(status === 0 ? undefined : `its command ended with ${signal ?? `status ${status}`}`),
  );
  void logLines(stderr, (line) => log.warn(line));
  // A write fails once the command has closed its input, which is no reason to stop reading its output.
  if (stdin && stdout)
    listener.connected(
      stdout,
      stdin.on('error', () => {}),
    );
  return () => {
    isOver = true;
    program.kill();
    stdout?.destroy();
  };
}
