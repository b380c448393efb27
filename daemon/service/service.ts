/** The daemon with all that surrounds it: its log, its control socket, its monitor, and the way to reload it. */
import type { Writable } from 'node:stream';
import { isDeepStrictEqual } from 'node:util';
import type { Log } from '../../common/log.js';
import type { ServiceSettings } from './config/settings.js';
import type { Controlled } from './control/commands.js';
import { listenForControl } from './control/server.js';
import { UserError } from '../../common/errors.js';
import { Daemon } from './hubs/daemon.js';
import { configureLog, createLog } from '../base/log.js';
import { inheritedSockets } from './systemd.js';

export class Service implements Controlled {
  readonly daemon: Daemon;
  readonly log: Log;
  /** Once it has started, if it has a monitor. */
  monitorUrl: string | undefined;
  private readonly settings: ServiceSettings;
  private readonly relog: (settings: ServiceSettings) => void;
  private readonly doors: { close(): void }[] = [];
  private readonly stopping = new AbortController();
  private lastReload: Promise<unknown> = Promise.resolve();
  private waitingReload: Promise<void> | undefined;

  constructor(
    /** Reads the settings as they are now. */
    load: () => ServiceSettings,
    /** Where the log goes, if not to the console. */
    output?: Writable,
    /** Reads them for a reload, if that is done in another way. */
    private readonly loadAgain: (signal: AbortSignal) => ServiceSettings | Promise<ServiceSettings> = load,
  ) {
    this.settings = load();
    const log = (this.log = createLog(this.settings.log, output));
    this.relog = (settings) => configureLog(log, settings.log);
    this.daemon = new Daemon(log, inheritedSockets());
  }

  /** If it rejects, nothing is left running. */
  async start(): Promise<void> {
    const { settings, log } = this;
    try {
      const control = await listenForControl(settings.control, this, log);
      if (control) this.doors.push(control);
      // Its code is loaded only if it is wanted.
      const monitor =
        settings.monitor && (await (await import('./monitor/server.js')).listenForMonitor(settings.monitor, this));
      if (monitor) this.doors.push(monitor);
      this.monitorUrl = monitor?.url;
      await this.daemon.configure(settings);
      if (monitor) log.info(`monitor: ${monitor.url}`);
      if (control) log.info(`control socket: ${control.path}`);
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  /** All that are asked for while one is under way are served by the next. */
  readonly reload = (): Promise<void> => {
    this.waitingReload ??= this.lastReload.then(() => {
      this.waitingReload = undefined;
      return this.reread();
    });
    this.lastReload = this.waitingReload.catch(() => {});
    return this.waitingReload;
  };

  async stop(): Promise<void> {
    this.stopping.abort(new UserError('the daemon is stopping'));
    for (const door of this.doors.splice(0)) door.close();
    await this.daemon.stop();
  }

  private async reread(): Promise<void> {
    const { settings, log } = this;
    const { signal } = this.stopping;
    if (signal.aborted) return;
    try {
      const fresh = await this.loadAgain(signal);
      await this.daemon.configure(fresh);
      this.relog(fresh);
      if (fresh.control !== settings.control) log.warn('the control socket moves only when the daemon is restarted');
      if (!isDeepStrictEqual(fresh.monitor, settings.monitor))
        log.warn('the monitor changes only when the daemon is restarted');
      log.info('reloaded');
    } catch (error) {
      if (error instanceof UserError) for (const line of error.message.split('\n')) log.error(`not reloaded: ${line}`);
      throw error;
    }
  }
}
