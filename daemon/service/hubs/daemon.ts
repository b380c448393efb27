/** The daemon: its hubs, and the USB/IP server that exports them. */
import { hostname } from 'node:os';
import { Signal } from '../../../common/signal.js';
import type { Firmware } from '../../../firmware/firmware.js';
import type { Address } from '../../../usbip/client.js';
import type { Log } from '../../../common/log.js';
import { UsbipServer } from '../../../usbip/server.js';
import { checkOutputs } from '../capture/hub-outputs.js';
import { isHub } from '../../machine/export/exported-firmware.js';
import { UserError } from '../../../common/errors.js';
import type { Identity } from '../../machine/enumerate.js';
import { allowList, type Network } from '../../base/access.js';
import { DEFAULT_BUSID, formatAddress, USBIP_PORT } from '../../base/address.js';
import { ServedHub, type HubSettings } from './served-hub.js';
import { Listeners } from './listen.js';
import { limited } from '../../base/log.js';
import type { DeclaredDevices } from '../../base/source.js';
import { reuseFirmware } from './reuse-firmware.js';
import { preflight, preflightAll } from './preflight.js';

export interface DaemonSettings {
  readonly listen: readonly Address[];
  readonly allow: readonly Network[];
  readonly hubs: readonly HubSettings[];
  readonly devices?: DeclaredDevices;
}

export class Daemon {
  readonly hubs = new Map<string, ServedHub>();
  readonly added = new Signal<ServedHub>();
  readonly listeners: Listeners;
  /** The devices that a control request may choose by name. */
  devices: DeclaredDevices = new Map();
  private readonly server: UsbipServer;
  private allows = allowList([]);
  /** Changes run one at a time, in the order in which they were requested. */
  private lastChange: Promise<unknown> = Promise.resolve();
  /** An import that arrives while listeners and hubs are being changed waits for this. */
  private switching: Promise<unknown> = Promise.resolve();
  private readonly stopping = new AbortController();

  constructor(
    private readonly log: Log,
    inheritedSockets: readonly number[] = [],
  ) {
    this.server = new UsbipServer(
      {
        list: () => [...this.hubs.values()].flatMap((hub) => hub.imports.records(hub.identity)),
        import: async (busid, peer) => {
          await this.switching;
          const [, name, lane = '0'] = /^(\d+-\d+)(?:\.([1-9]))?$/.exec(busid) ?? [];
          return (await this.hubs.get(name)?.imports.grant(Number(lane), peer)) ?? 'unknown';
        },
      },
      { log: limited(log), allows: (address) => this.allows(address) },
    );
    this.listeners = new Listeners(this.server, inheritedSockets);
  }

  /** Whether every machine is running or starting. */
  get alive(): boolean {
    return [...this.hubs.values()].every(({ supervisor }) => supervisor.alive);
  }

  /** Applies the settings, at start or on a reload. If the promise rejects, nothing has changed. */
  configure(settings: DaemonSettings): Promise<void> {
    return this.enqueue(async (signal) => {
      const hubs = await reuseFirmware(settings.hubs, this.hubs);
      signal.throwIfAborted();
      const changed = hubs.filter((hub) => this.hubs.get(hub.busid)?.differsFrom(hub) ?? true);
      const identities = await preflightAll(changed, signal);
      checkOutputs(hubs);
      const switched = this.switchTo({ ...settings, hubs }, identities);
      this.switching = switched.catch(() => {});
      await switched;
    });
  }

  /** Replaces a hub's firmware. If the new firmware does not enumerate, this rejects and the old one runs on. */
  load(hub: ServedHub, firmware: Firmware): Promise<void> {
    return this.enqueue(async (signal) => {
      if (this.hubs.get(hub.busid) !== hub) throw new UserError(`hub ${hub.busid} has been removed`);
      const settings = { ...hub.supervisor.settings, firmware };
      hub.replace(settings, await preflight(settings, signal));
    });
  }

  /** Also cancels any change that has not taken effect yet. */
  async stop(): Promise<void> {
    this.stopping.abort(new UserError('the daemon is stopping'));
    await this.lastChange;
    await this.server.close();
    await Promise.all([...this.hubs.values()].map((hub) => hub.stop()));
  }

  private enqueue(change: (signal: AbortSignal) => Promise<void>): Promise<void> {
    const { signal } = this.stopping;
    const done = this.lastChange.then(() => {
      signal.throwIfAborted();
      return change(signal);
    });
    this.lastChange = done.catch(() => {});
    return done;
  }

  /** `identities` holds the preflight result of each hub that needs a new machine, by bus id. */
  private async switchTo(
    { listen, allow, hubs, devices = new Map() }: DaemonSettings,
    identities: Map<string, Identity>,
  ): Promise<void> {
    const listening = (): string => this.listeners.addresses.map(formatAddress).join(' and ');
    const before = listening();
    await this.listeners.move(listen, allow.length > 0);
    // Nothing below fails or awaits, so no connection sees a half-applied change.
    this.allows = allowList(allow);
    this.devices = devices;
    if (listening() !== before) this.log.info(`listening on ${listening()}`);
    for (const [busid, hub] of this.hubs) {
      const { host } = hub.imports;
      if (host && !this.allows(host)) hub.imports.kick('the address is no longer allowed');
      if (hubs.some((settings) => settings.busid === busid)) continue;
      this.hubs.delete(busid);
      hub.log.info('removed');
      void hub.stop();
    }
    for (const settings of hubs) {
      const { busid } = settings;
      const running = this.hubs.get(busid);
      if (running) {
        running.reconfigure(settings, identities.get(busid));
        running.backends.redeclare(devices);
        continue;
      }
      const hub = new ServedHub(settings, identities.get(busid)!, this.log, () => this.attachCommand(busid));
      this.hubs.set(busid, hub);
      this.added.emit(hub);
      this.announce(hub);
    }
  }

  private announce({ busid, firmware, backends, identity, log }: ServedHub): void {
    const { host, port } = this.reachableAt();
    const usbipCommand = `usbip${port === USBIP_PORT ? '' : ` --tcp-port ${port}`} attach -r ${host} -b ${busid}`;
    for (const warning of firmware.warnings) log.warn(warning);
    log.info(`running ${firmware.name}; attach it with: sudo ${usbipCommand}`);
    if (backends.byPort.size === 0) return;
    if (isHub(identity))
      log.info(`to have the devices on its ports too, use instead: sudo ${this.attachCommand(busid)}`);
    else log.warn('this firmware is not a hub, so its ports will stay empty');
  }

  private attachCommand(busid: string): string {
    const address = this.reachableAt();
    const where = address.port === USBIP_PORT ? address.host : formatAddress(address);
    return `m8hub attach ${where}${busid === DEFAULT_BUSID ? '' : ` --busid ${busid}`}`;
  }

  private reachableAt(): Address {
    const { host, port } = this.listeners.addresses.at(0) ?? { host: '::', port: USBIP_PORT };
    return { host: host === '0.0.0.0' || host === '::' ? hostname() : host, port };
  }
}
