/** The daemon together with its log, control socket and monitor. It also handles reloads. */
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
  /** Set by `start`, if there is a monitor. */
  monitorUrl: string | undefined;
  private readonly settings: ServiceSettings;
  private readonly reconfigureLog: (settings: ServiceSettings) => void;
  private readonly servers: { close(): void }[] = [];
  private readonly stopping = new AbortController();
  private lastReload: Promise<unknown> = Promise.resolve();
  private waitingReload: Promise<void> | undefined;

  constructor(
    /** Reads the current settings. */
    load: () => ServiceSettings,
    /** Where the log goes, if not to the console. */
    output?: Writable,
    /** Reads the settings for a reload. */
    private readonly loadAgain: (signal: AbortSignal) => ServiceSettings | Promise<ServiceSettings> = load,
  ) {
    this.settings = load();
    const log = createLog(this.settings.log, output);
    this.log = log;
    this.reconfigureLog = (settings) => configureLog(log, settings.log);
    this.daemon = new Daemon(log, inheritedSockets());
  }

  /** If the promise rejects, nothing is left running. */
  async start(): Promise<void> {
    const { settings, log } = this;
    try {
      const control = await listenForControl(settings.control, this, log);
      if (control) this.servers.push(control);
      // The monitor's code is loaded only if the monitor is enabled.
      const monitor =
        settings.monitor && (await (await import('./monitor/server.js')).listenForMonitor(settings.monitor, this));
      if (monitor) this.servers.push(monitor);
      this.monitorUrl = monitor?.url;
      await this.daemon.configure(settings);
      if (monitor) log.info(`monitor: ${monitor.url}`);
      if (control) log.info(`control socket: ${control.path}`);
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  /** Reloads that are requested while one is running are merged into a single reload after it. */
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
    for (const server of this.servers.splice(0)) server.close();
    await this.daemon.stop();
  }

  private async reread(): Promise<void> {
    const { settings, log } = this;
    const { signal } = this.stopping;
    if (signal.aborted) return;
    try {
      const fresh = await this.loadAgain(signal);
      await this.daemon.configure(fresh);
      this.reconfigureLog(fresh);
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
