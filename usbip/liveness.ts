/**
 * Detects a peer that has vanished. USB/IP has no ping, and a healthy host may be silent for days, so only TCP can
 * tell. Keep-alive covers an idle connection, but does not run while sent data is unacknowledged. TCP retransmits such
 * data for 15 minutes, and Node cannot set TCP_USER_TIMEOUT. So on Linux the kernel's socket table is polled too.
 */
import { fstatSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import type { Socket } from 'node:net';

/** After this much idle time, Node has the kernel send ten probes, `PROBE_MS` apart. */
const KEEP_ALIVE_MS = 10_000;
const PROBE_MS = 1_000;
/** How long sent data may stay unacknowledged. With `KEEP_ALIVE_MS` and two polls, detection takes at most 28 s. */
const STALL_MS = 14_000;
const POLL_MS = 2_000;

/** /proc/net has the same tables, but systemd's ProcSubset=pid hides it. */
const TABLES = ['/proc/self/net/tcp', '/proc/self/net/tcp6'];
/** The code of TCP's probe timer, which runs while the peer's window is closed or there is no route to the peer. */
const PROBE_TIMER = 4;

/** One socket's row in the kernel's table. */
export interface Row {
  readonly unacknowledgedBytes: number;
  readonly timer: number;
  /** The numbers of retransmissions and of probes since the peer last answered. */
  readonly retransmits: number;
  readonly probes: number;
}

/** Returns the rows, keyed by the socket's inode. */
export function parseTable(text: string): Map<number, Row> {
  const rows = new Map<number, Row>();
  for (const line of text.split('\n')) {
    const [slot, , , , queues, timer, retransmits, , probes, inode] = line.trim().split(/\s+/);
    if (!slot.endsWith(':')) continue;
    rows.set(Number(inode), {
      unacknowledgedBytes: parseInt(queues, 16),
      timer: parseInt(timer, 16),
      retransmits: parseInt(retransmits, 16),
      probes: Number(probes),
    });
  }
  return rows;
}

/** Measures how long one socket has been stalled. It counts polls, so that a pause of this process does not count. */
export class Stall {
  private last?: Row;
  private stalledMs = 0;

  /** Takes the socket's row from each poll. Returns whether the peer has acknowledged nothing for too long. */
  observe(row: Row): boolean {
    const { last } = this;
    const stuck = row.unacknowledgedBytes > 0 && (row.retransmits > 0 || row.timer === PROBE_TIMER);
    const moved = !last || row.unacknowledgedBytes < last.unacknowledgedBytes || row.retransmits < last.retransmits;
    // Keep-alive probes that went unanswered before the data was sent count towards the stall.
    this.stalledMs = moved ? row.probes * PROBE_MS : this.stalledMs + POLL_MS;
    this.last = stuck ? row : undefined;
    return stuck && this.stalledMs >= STALL_MS;
  }
}

interface Watched {
  readonly inode: number;
  readonly stall: Stall;
  /** The socket's `bytesWritten` at the last poll that found everything acknowledged. */
  settledBytes: number;
}

/** Polls for all sockets of the process together, since each read of the table walks every socket in the kernel. */
class Watcher {
  private readonly sockets = new Map<Socket, Watched>();
  private polling = false;

  add(socket: Socket, inode: number): void {
    this.sockets.set(socket, { inode, stall: new Stall(), settledBytes: 0 });
    socket.once('close', () => this.sockets.delete(socket));
    if (!this.polling) this.schedule();
  }

  private schedule(): void {
    this.polling = this.sockets.size > 0;
    if (this.polling) setTimeout(() => void this.poll().then(() => this.schedule()), POLL_MS).unref();
  }

  private async poll(): Promise<void> {
    const busy = [...this.sockets]
      .map(([socket, watched]) => ({ socket, watched, written: socket.bytesWritten, queued: socket.writableLength }))
      .filter(({ watched, written }) => written !== watched.settledBytes);
    if (busy.length === 0) return;
    // A kernel without IPv6 has no second table.
    const tables = await Promise.all(TABLES.map((path) => readFile(path, 'latin1').catch(() => '')));
    const rows = parseTable(tables.join(''));
    for (const { socket, watched, written, queued } of busy) {
      const row = rows.get(watched.inode);
      if (!row) continue;
      if (row.unacknowledgedBytes + queued === 0) watched.settledBytes = written;
      if (watched.stall.observe(row)) socket.destroy(new Error('the peer has vanished, or stopped reading'));
    }
  }
}

const watcher = new Watcher();

/** Destroys a connected socket, with an error, within 30 s of its peer's vanishing. */
export function watchPeer(socket: Socket): void {
  socket.setKeepAlive(true, KEEP_ALIVE_MS);
  const fd = (socket as { _handle?: { fd?: number } })._handle?.fd;
  if (process.platform === 'linux' && fd !== undefined) watcher.add(socket, fstatSync(fd).ino);
}

const SOCKET_ERRORS: Readonly<Record<string, string>> = {
  ECONNREFUSED: 'connection refused; is the exporter running?',
  ECONNRESET: 'the peer reset the connection',
  EPIPE: 'the peer reset the connection',
  ETIMEDOUT: 'the peer has vanished',
  EHOSTUNREACH: 'no route to the peer',
  ENETUNREACH: 'no route to the peer',
  ENOTFOUND: 'no host has that name',
  EAI_AGAIN: 'the name cannot be looked up now',
};

export function describeSocketError({ code = '', message }: NodeJS.ErrnoException): string {
  return SOCKET_ERRORS[code] ?? (message || code);
}
