/** What the daemon and systemd tell each other: readiness, the watchdog, and sockets opened in advance. */
import { execFile } from 'node:child_process';
import type { Log } from '../../common/log.js';

const FIRST_INHERITED_FD = 3;
/** The watchdog is fed this many times a period, so that one late feed is not the end. */
const FEEDS_PER_PERIOD = 4;

export function inheritedSockets(): number[] {
  const count = Number(process.env.LISTEN_PID) === process.pid ? Number(process.env.LISTEN_FDS) || 0 : 0;
  return Array.from({ length: count }, (_, index) => FIRST_INHERITED_FD + index);
}

export class Notifier {
  private feeding: NodeJS.Timeout | undefined;
  private complained = false;

  constructor(private readonly log: Log) {}

  /** Node has no datagram Unix sockets, so this goes through systemd's own tool, and the unit has NotifyAccess=all. */
  tell(...assignments: string[]): void {
    if (!process.env.NOTIFY_SOCKET) return;
    execFile('systemd-notify', assignments, (error) => {
      if (!error || error.signal || this.complained) return;
      this.complained = true;
      this.log.error(`cannot reach systemd: ${error.message.trim()}`);
    });
  }

  /** Feeds the watchdog, if the unit has one, whenever `isAlive` says so. */
  feedWatchdog(isAlive: () => boolean): void {
    const { WATCHDOG_USEC, WATCHDOG_PID = process.pid } = process.env;
    const periodMs = Number(WATCHDOG_USEC) / 1000;
    if (!(periodMs > 0) || Number(WATCHDOG_PID) !== process.pid) return;
    this.feeding = setInterval(() => isAlive() && this.tell('WATCHDOG=1'), periodMs / FEEDS_PER_PERIOD);
  }

  stop(): void {
    clearInterval(this.feeding);
  }
}
