/** Attaches hubs to a QEMU guest and loads their drivers, as `m8hub attach --watch` and udev do on a real host. */
import { setTimeout as delay } from 'node:timers/promises';
import type { Address } from '../../../usbip/client.js';
import type { Log } from '../../../common/log.js';
import { sameOrigin } from '../../../usbip/vhci.js';
import { Watcher } from '../attach/watch.js';
import type { Guest } from './guest.js';
import { GuestVhci } from './guest-vhci.js';
import { Hotplug } from './hotplug.js';
import type { Kernel } from './kernel.js';
import { startUdev, UDEV_QUEUE } from './udev.js';

/** sysfs is also polled, since a connection whose device has not enumerated ends with no kernel event. */
const SNAPSHOT_MS = 1000;
const POLL_MS = 50;
/**
 * A missing device has failed once the kernel has been idle this long. A hub may need 510 ms to power a port, and is
 * then polled every 255 ms.
 */
const QUIET_MS = 3000;
/** By this time Linux has given up on a device that never answers, unless it retries for ever. */
const MAX_SETTLE_MS = 90_000;

/** The devices that should enumerate behind a hub. */
export interface Expected {
  readonly busid: string;
  readonly ports: readonly {
    readonly port: number;
    /** Why the daemon has no device for this port, if it has none. */
    readonly absence?: string;
    /** Whether the daemon has seen a host configure the device. If not, the guest's may be an earlier one. */
    readonly configured?: boolean;
  }[];
  /** The ports that have no device, though the guest may not have noticed that yet. */
  readonly emptyPorts?: readonly number[];
  /** No host has the hub, though the guest may not have noticed that yet. */
  readonly detached?: boolean;
  /** The list may still change: the hub is starting, or an exporter has not answered yet. */
  readonly undecided: boolean;
}

export class UsbHost {
  private readonly vhci: GuestVhci;
  private readonly hotplug: Hotplug;
  private readonly stopping = new AbortController();
  /** By bus id, why the hub could not be attached. */
  private readonly attachErrors = new Map<string, string>();

  constructor(
    private readonly guest: Guest,
    kernel: Kernel,
    private readonly daemon: Address,
    private readonly log: Log,
  ) {
    this.vhci = new GuestVhci(guest.shells.quick, daemon);
    this.hotplug = new Hotplug(guest, kernel, () => void this.vhci.updateSnapshot().catch(() => {}));
  }

  /** Attaches the hubs, and keeps them and their lanes (their ports' connections) attached. Clears the kernel's log. */
  async attach(busids: readonly string[]): Promise<void> {
    const { vhci, log, guest } = this;
    const { signal } = this.stopping;
    await this.hotplug.start();
    await startUdev(guest.shells.drivers, log);
    await guest.shells.quick.run('dmesg -c >/dev/null');
    await vhci.updateSnapshot();
    const timer = setInterval(() => void vhci.updateSnapshot().catch(() => {}), SNAPSHOT_MS).unref();
    signal.addEventListener('abort', () => clearInterval(timer));
    for (const busid of busids) {
      const warn = (text: string): void => {
        this.attachErrors.set(busid, text.replace(' (trying again)', ''));
        log.info(`guest: ${text}`);
      };
      const info = (text: string): void => log.info(`guest: ${text}`);
      const watcher = new Watcher(vhci, { ...this.daemon, busid }, { error: warn, warn, info, debug: info }, signal);
      watcher.run().catch((error: Error) => {
        if (!signal.aborted) warn(error.message);
      });
      // Wait for each hub before attaching the next, or they would all choose the same controller.
      while (!this.nameOf(busid) && !this.attachErrors.has(busid)) await this.pause();
    }
  }

  /** Returns a hub's name in sysfs, such as `15-5`, once it has an address. */
  nameOf(busid: string): string | undefined {
    const port = this.vhci.ports().find(({ origin }) => sameOrigin(origin, { ...this.daemon, busid }));
    return port?.device?.name;
  }

  /**
   * Waits until all devices have drivers, or the kernel stays idle. Returns a line for each device that failed. The
   * processes of the `ignored` sessions may be busy meanwhile.
   */
  async settle(
    expect: () => Promise<Expected[]>,
    lingerMs = 0,
    ignored: ReadonlySet<number> = new Set(),
  ): Promise<string[]> {
    const { hotplug } = this;
    const startMs = performance.now();
    let busyMs = startMs;
    for (; ; await this.pause()) {
      const { events } = hotplug;
      const hubs = await expect();
      const failures = hubs.flatMap((hub) => this.failuresOf(hub));
      const nowMs = performance.now();
      const idle = hotplug.loading === 0 && !hubs.some(({ undecided }) => undecided) && (await this.isIdle(ignored));
      if (!idle || events !== hotplug.events) busyMs = performance.now();
      const refused = hubs.every(({ busid }) => this.attachErrors.has(busid) && !this.nameOf(busid));
      const quietMs = failures.length > 0 || hubs.some((hub) => this.isBehind(hub)) ? QUIET_MS : lingerMs;
      if (refused || nowMs - startMs > MAX_SETTLE_MS || nowMs - busyMs >= quietMs) {
        return failures;
      }
    }
  }

  stop(): void {
    this.stopping.abort();
    this.vhci.forget();
  }

  /** Whether the guest has yet to notice a plug, an unplug or a reset. */
  private isBehind({ busid, ports, emptyPorts = [], detached }: Expected): boolean {
    if (detached || ports.some(({ configured }) => configured === false)) return true;
    return emptyPorts.some((port) => this.vhci.hasDevice(`${this.nameOf(busid)}.${port}`));
  }

  private failuresOf({ busid, ports }: Expected): string[] {
    const name = this.nameOf(busid);
    if (!name || !this.vhci.hasConfigured(name)) {
      return [`${busid} did not enumerate${this.attachErrors.has(busid) ? `: ${this.attachErrors.get(busid)}` : ''}`];
    }
    if (this.vhci.isDriverlessHub(name)) return [`${busid} is a hub that Linux's driver did not take`];
    // Only the daemon can tell that a device with no interfaces is configured.
    return ports
      .filter(({ port, configured }) => !(configured && this.vhci.hasDevice(`${name}.${port}`)))
      .filter(({ port }) => !this.vhci.hasConfigured(`${name}.${port}`))
      .map(
        ({ port, absence }) => `${busid}: port ${port} ${absence ? `has no device: ${absence}` : 'did not enumerate'}`,
      );
  }

  /**
   * Whether no task is running or in uninterruptible sleep, and udev has no work. Enumeration and driver probes are
   * always in one of those states, so this works however slow the guest is.
   */
  private async isIdle(ignored: ReadonlySet<number>): Promise<boolean> {
    const { status, text } = await this.guest.shells.drivers.attempt(
      `grep -shE '\\) [DR] ' /proc/[0-9]*/stat; [ ! -e ${UDEV_QUEUE} ]`,
    );
    // The session is field 6 of proc_pid_stat(5).
    const tasks = [...text.matchAll(/ \((.*)\) [DR] \d+ \d+ (\d+)/g)];
    return (
      status === 0 &&
      tasks.every(([, name, session]) => name === 'grep' || name === 'sh' || ignored.has(Number(session)))
    );
  }

  private pause(): Promise<void> {
    return this.guest.whileRunning(delay(POLL_MS));
  }
}
