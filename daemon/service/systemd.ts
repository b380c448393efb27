/** The daemon's interface to systemd: readiness, the watchdog, and socket activation. */
import { execFile } from 'node:child_process';
import type { Log } from '../../common/log.js';

const FIRST_INHERITED_FD = 3;
/** The watchdog is fed this many times a period, so that one late feed does not get the daemon killed. */
const FEEDS_PER_PERIOD = 4;

export function inheritedSockets(): number[] {
  const count = Number(process.env.LISTEN_PID) === process.pid ? Number(process.env.LISTEN_FDS) || 0 : 0;
  return Array.from({ length: count }, (_, index) => FIRST_INHERITED_FD + index);
}

export class Notifier {
  private feeding: NodeJS.Timeout | undefined;
  private errorLogged = false;

  constructor(private readonly log: Log) {}

  /** Node has no datagram Unix sockets, so this goes through systemd's own tool, and the unit has NotifyAccess=all. */
  notify(...assignments: string[]): void {
    if (!process.env.NOTIFY_SOCKET) return;
    execFile('systemd-notify', assignments, (error) => {
      if (!error || error.signal || this.errorLogged) return;
      this.errorLogged = true;
      this.log.error(`cannot reach systemd: ${error.message.trim()}`);
    });
  }

  /** Feeds the watchdog, if the unit has one, whenever `isAlive` says so. */
  feedWatchdog(isAlive: () => boolean): void {
    const { WATCHDOG_USEC, WATCHDOG_PID = process.pid } = process.env;
    const periodMs = Number(WATCHDOG_USEC) / 1000;
    if (!(periodMs > 0) || Number(WATCHDOG_PID) !== process.pid) return;
    this.feeding = setInterval(() => {
      if (isAlive()) this.notify('WATCHDOG=1');
    }, periodMs / FEEDS_PER_PERIOD);
  }

  stop(): void {
    clearInterval(this.feeding);
  }
}
