/** The USB/IP server: listens, decides who may connect, and keeps the connections within their limits. */
import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { Connection, type Context } from './connection.js';
import type { Exports } from './exports.js';
import { LIMITS, type Limits } from './limits.js';
import { watchPeer } from './liveness.js';
import type { Log } from '../common/log.js';

export type { Exports, Peer, Session } from './exports.js';

export interface ServerOptions {
  readonly log: Log;
  /** Called for each new connection. By default every address is allowed. */
  readonly allows?: (address: string) => boolean;
  readonly limits?: Partial<Limits>;
}

export interface Listener {
  readonly host: string;
  readonly port: number;
  /** Stops listening at once. Existing connections stay open. */
  close(): void;
}

export class UsbipServer {
  private readonly listeners = new Set<Listener>();
  /** In order of arrival. */
  private readonly connections = new Set<Connection>();
  private readonly context: Context;

  constructor(
    exports: Exports,
    private readonly options: ServerOptions,
  ) {
    const limits = { ...LIMITS, ...options.limits };
    const hasRoom = (): boolean => [...this.connections].filter((one) => one.importing).length < limits.connections;
    this.context = { exports, log: options.log, limits, hasRoom };
  }

  /** Rejects with Node's own error, whose `code` (EADDRINUSE, say) tells the cause. */
  async listen(where: { host: string; port: number } | { fd: number }): Promise<Listener> {
    const server = createServer((socket) => this.admit(socket));
    await once(server.listen(where), 'listening');
    server.on('error', (error) => this.context.log.error(`cannot accept a connection: ${error.message}`));
    const { address: host, port } = server.address() as AddressInfo;
    const close = (): void => {
      if (this.listeners.delete(listener)) server.close();
    };
    const listener = { host, port, close };
    this.listeners.add(listener);
    return listener;
  }

  /** Serves a host at `address` over any stream. */
  accept(stream: Duplex, address: string): void {
    const connection = new Connection(stream, address, this.context);
    if (this.options.allows?.(address) === false) return connection.close('warn', 'the address is not allowed');
    this.connections.add(connection);
    void connection.closed.then(() => this.connections.delete(connection));
    this.limitHandshakes();
  }

  /** Stops listening, and ends every connection and its session. */
  async close(): Promise<void> {
    for (const listener of this.listeners) listener.close();
    for (const one of this.connections) one.close(one.importing ? 'info' : 'debug', 'the server is stopping');
    await Promise.all([...this.connections].map(({ closed }) => closed));
  }

  private admit(socket: Socket): void {
    // A connection that was reset before it was accepted has no address.
    if (!socket.remoteAddress) {
      socket.destroy();
      return;
    }
    watchPeer(socket.setNoDelay(true));
    this.accept(socket, socket.remoteAddress.replace(/^::ffff:(?=\d+\.)/, ''));
  }

  /** A new connection is never refused. Instead, the address with the most unfinished handshakes loses its oldest. */
  private limitHandshakes(): void {
    const { handshakes } = this.context.limits;
    const waiting = [...this.connections].filter((one) => one.handshaking);
    if (waiting.length <= handshakes) return;
    const counts = new Map<string, number>();
    for (const { address } of waiting) counts.set(address, (counts.get(address) ?? 0) + 1);
    const most = Math.max(...counts.values());
    const oldest = waiting.find(({ address }) => counts.get(address) === most);
    oldest?.close('warn', `the unfinished handshakes are over the limit of ${handshakes}`);
  }
}
