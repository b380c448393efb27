/** Makes a guest the host of a daemon's hubs, as `m8hub attach --watch` and udev make a real machine. */
import { setTimeout as delay } from 'node:timers/promises';
import type { Address } from '../../../usbip/client.js';
import type { Log } from '../../../common/log.js';
import { sameOrigin } from '../../../usbip/vhci.js';
import { Watcher } from '../attach/watch.js';
import type { Guest } from './guest.js';
import { GuestVhci } from './guest-vhci.js';
import { Hotplug } from './hotplug.js';
import type { Kernel } from './kernel.js';

/** A connection can end with no event, if its device has not come yet. */
const LOOK_MS = 1000;
const POLL_MS = 50;
/** A hub may ask for 510 ms to power a port, and is then polled every 255. */
const QUIET_MS = 3000;
/** Linux has by then given up on a device that never answers, or will go on for ever. */
const PATIENCE_MS = 90_000;

/** The devices that a hub should bring. */
export interface Expected {
  readonly busid: string;
  readonly ports: readonly {
    readonly port: number;
    /** Why the daemon has no device for it. */
    readonly absence?: string;
  }[];
  /** An exporter has yet to answer. */
  readonly undecided: boolean;
}

export class UsbHost {
  private readonly vhci: GuestVhci;
  private readonly hotplug: Hotplug;
  private readonly stopping = new AbortController();
  /** By bus id, why the hub could not be attached. */
  private readonly troubles = new Map<string, string>();

  constructor(
    private readonly guest: Guest,
    kernel: Kernel,
    private readonly daemon: Address,
    private readonly log: Log,
  ) {
    this.vhci = new GuestVhci(guest.shells.quick, daemon);
    this.hotplug = new Hotplug(guest, kernel, () => void this.vhci.look().catch(() => {}));
  }

  /** Attaches the hubs, and keeps them and their lanes attached. What the kernel has logged until now is dropped. */
  async attach(busids: readonly string[]): Promise<void> {
    const { vhci, log, guest } = this;
    const { signal } = this.stopping;
    await this.hotplug.start();
    await guest.shells.quick.run('dmesg -c >/dev/null');
    await vhci.look();
    const timer = setInterval(() => void vhci.look().catch(() => {}), LOOK_MS).unref();
    signal.addEventListener('abort', () => clearInterval(timer));
    for (const busid of busids) {
      const warn = (text: string): void => {
        this.troubles.set(busid, text.replace(' (trying again)', ''));
        log.info(`guest: ${text}`);
      };
      const info = (text: string): void => log.info(`guest: ${text}`);
      const watcher = new Watcher(vhci, { ...this.daemon, busid }, { error: warn, warn, info, debug: info }, signal);
      watcher.run().catch((error: Error) => signal.aborted || warn(error.message));
      // One at a time, or they would all choose the same controller.
      while (!this.nameOf(busid) && !this.troubles.has(busid)) await this.pause();
    }
  }

  /** What Linux calls a hub, such as `15-5`, once it has an address. */
  nameOf(busid: string): string | undefined {
    const port = this.vhci.ports().find(({ origin }) => sameOrigin(origin, { ...this.daemon, busid }));
    return port?.device?.name;
  }

  /** Waits until all devices have their drivers, or the kernel has no more to do. Gives a line for each that failed. */
  async settle(expect: () => Promise<Expected[]>, lingerMs = 0): Promise<string[]> {
    const { hotplug } = this;
    const startMs = performance.now();
    let busyMs = startMs;
    for (; ; await this.pause()) {
      const { events } = hotplug;
      const hubs = await expect();
      const failures = hubs.flatMap((hub) => this.failuresOf(hub));
      const nowMs = performance.now();
      const calm = hotplug.loading === 0 && !hubs.some(({ undecided }) => undecided) && (await this.isIdle());
      if (!calm || events !== hotplug.events) busyMs = performance.now();
      const refused = hubs.every(({ busid }) => this.troubles.has(busid) && !this.nameOf(busid));
      if (refused || nowMs - startMs > PATIENCE_MS || nowMs - busyMs >= (failures.length > 0 ? QUIET_MS : lingerMs)) {
        return failures;
      }
    }
  }

  stop(): void {
    this.stopping.abort();
    this.vhci.forget();
  }

  private failuresOf({ busid, ports }: Expected): string[] {
    const name = this.nameOf(busid);
    if (!name || !this.vhci.hasConfigured(name)) {
      return [`${busid} did not enumerate${this.troubles.has(busid) ? `: ${this.troubles.get(busid)}` : ''}`];
    }
    if (this.vhci.isDriverlessHub(name)) return [`${busid} is a hub that Linux's driver did not take`];
    return ports
      .filter(({ port }) => !this.vhci.hasConfigured(`${name}.${port}`))
      .map(
        ({ port, absence }) => `${busid}: port ${port} ${absence ? `has no device: ${absence}` : 'did not enumerate'}`,
      );
  }

  /** Enumerating and probing are sleeps that no signal ends, so this holds however slow the guest is. */
  private async isIdle(): Promise<boolean> {
    const { text } = await this.guest.shells.drivers.attempt(`grep -shE '\\) [DR] ' /proc/[0-9]*/stat`);
    return !/ \((?!(grep|sh)\))/.test(text);
  }

  private pause(): Promise<void> {
    return this.guest.during(delay(POLL_MS));
  }
}
