/** The daemon of `m8hub try` or of a test. It has its own port and control socket, and logs only to standard error. */
import { join, resolve } from 'node:path';
import { Writable } from 'node:stream';
import type { Address } from '../../../usbip/client.js';
import { parseNetworks } from '../../base/access.js';
import type { Expected } from '../../host/guest/usb-host.js';
import { EMBEDDED_PORT } from '../../machine/ports/port.js';
import { type Flags, loadSettings, type ServiceSettings } from '../../service/config/settings.js';
import { daemonStatus } from '../../service/control/status.js';
import { Service } from '../../service/service.js';
import { TemporaryFolder } from './temporary-folder.js';

const PRIVATE: Address = { host: '127.0.0.1', port: 0 };
const MAX_WARNINGS = 200;
/** The warning about lost time. A busy computer causes many, which would crowd out the rest, so only one is kept. */
const SLIP = /its time has slipped/;

/**
 * Loads the settings, but takes the addresses and the log level only from flags. Those in a configuration file belong
 * to a service, which may be running.
 */
export function privateSettings(flags: Flags, control?: string): ServiceSettings {
  const settings = loadSettings(flags);
  return {
    ...settings,
    listen: [PRIVATE, ...(flags.listen ? settings.listen : [])],
    allow: flags.allow || flags.listen ? withLoopback(settings.allow) : [],
    control: flags.control === undefined ? control : settings.control,
    monitor: flags.monitor === undefined ? undefined : settings.monitor,
    log: { ...settings.log, level: flags.logLevel === undefined ? 'warn' : settings.log.level },
  };
}

function withLoopback(allow: ServiceSettings['allow']): ServiceSettings['allow'] {
  return allow.length > 0 ? [...allow, ...parseNetworks(PRIVATE.host)] : [];
}

/** While the guest has the terminal, it is in raw mode, so a line needs its own carriage return. */
function show(line: string, done: () => void): void {
  process.stderr.write(line + (process.stderr.isTTY ? '\r\n' : '\n'), () => done());
}

export interface PrivateOptions {
  /** Holds errors in `warnings` too, so that nothing is shown unless the flags have a log level. */
  readonly quiet?: boolean;
  /** Changes the settings each time that they are loaded. */
  readonly adjust?: (settings: ServiceSettings) => ServiceSettings;
}

export class PrivateDaemon {
  readonly service: Service;
  /** Unless --log-level is given, the log's warnings are held here, and only errors are shown at once. */
  readonly warnings: string[] = [];
  control = '';
  /** Whether a capture, trace or recording goes to standard output. */
  writesToStdout = false;
  private readonly folder = new TemporaryFolder();

  constructor(flags: Flags, { quiet = false, adjust = (settings) => settings }: PrivateOptions = {}) {
    const holdBack = flags.logLevel === undefined;
    const load = (): ServiceSettings => {
      const settings = adjust(privateSettings(flags, join(this.folder.path, 'control.sock')));
      this.control ||= resolve(settings.control!);
      this.writesToStdout = settings.log.toStderr ?? false;
      return { ...settings, log: { ...settings.log, toStderr: true, ...(holdBack && { format: 'json' }) } };
    };
    const write = (line: Buffer, _encoding: string, done: () => void): void => {
      const { level, message } = holdBack
        ? (JSON.parse(line.toString()) as Record<string, string>)
        : { level: '', message: '' };
      if (!holdBack || (level === 'error' && !quiet))
        show(holdBack ? `daemon: ${message}` : line.toString().trimEnd(), done);
      else {
        const repeated = SLIP.test(message) && this.warnings.some((earlier) => SLIP.test(earlier));
        if (!repeated && this.warnings.length < MAX_WARNINGS) this.warnings.push(message);
        done();
      }
    };
    try {
      this.service = new Service(load, new Writable({ write }));
    } catch (error) {
      void this.folder.remove();
      throw error;
    }
  }

  get address(): Address {
    return this.service.daemon.listeners.addresses[0];
  }

  get busids(): string[] {
    return [...this.service.daemon.hubs.keys()];
  }

  /** The devices that the guest should find behind each hub. */
  readonly expected = async (): Promise<Expected[]> => {
    const { daemon } = this.service;
    const { hubs } = await daemonStatus(daemon, [...daemon.hubs.values()]);
    return hubs.map((hub) => {
      if (!hub.running) return { busid: hub.busid, ports: [], undecided: true };
      const withSource = hub.ports.filter(({ source }) => source !== null);
      const ports = withSource.map(({ port, configured, plugged, device }) => ({
        port,
        configured,
        absence: plugged ? undefined : device!,
      }));
      return {
        busid: hub.busid,
        ports: hub.embeddedLane === 'none' ? ports : [...ports, { port: EMBEDDED_PORT }],
        emptyPorts: hub.ports.filter(({ source }) => source === null).map(({ port }) => port),
        detached: hub.host === null,
        undecided: withSource.some(({ device }) => device === 'connecting'),
      };
    });
  };

  async stop(): Promise<void> {
    await this.service.stop();
    await this.folder.remove();
  }
}
