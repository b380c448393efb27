/**
 * Attaches a hub and its lanes to root ports of this host's vhci-hcd: all of them, or none. A lane is the USB/IP
 * connection that carries the device on one port of the hub. Until it has a device, it shows a placeholder device.
 */
import { setTimeout as delay } from 'node:timers/promises';
import { type Origin, type RootPort, sameOrigin, type Vhci } from '../../../usbip/vhci.js';
import { UserError } from '../../../common/errors.js';
import { POLL_MS, release } from './detach.js';
import { place } from './placement.js';
import { askForLanes, laneOf, nameOf, portsOf } from './origin.js';

/** The time allowed for each device. Linux configures a placeholder in five requests, of up to 5 s each. */
const CONFIGURE_MS = 30_000;
/** A disk's driver may wait out a command's 30 s timeout before it releases the device. */
const VACATE_MS = 40_000;

/** A hub on this host. */
export interface Attached {
  readonly hub: Origin;
  readonly port: RootPort;
  readonly lanes: readonly number[];
}

/** A lane that is not attached, and its root port, which another program may have taken. */
export interface MissingLane {
  readonly lane: number;
  readonly port: RootPort;
}

export class Attacher {
  constructor(
    private readonly vhci: Vhci,
    private readonly hub: Origin,
    private readonly signal: AbortSignal,
  ) {}

  /** Attaches the hub and its lanes. If the hub was already attached, `fresh` is false, and lanes may be missing. */
  async attach(): Promise<Attached & { fresh: boolean }> {
    const { vhci, hub } = this;
    const lanes = await askForLanes(hub);
    const occupied = portsOf(hub, vhci.ports());
    const found = occupied.find(({ origin }) => sameOrigin(origin, hub));
    if (found) return { ...this.adopt({ hub, port: found, lanes }, occupied), fresh: false };

    // Lanes without their hub are left from an attempt that was cut short.
    await release(vhci, hub, occupied);
    const port = place(vhci, lanes);
    const ports = vhci.ports(port.controller);
    await this.waitUntilVacated([port, ...lanes.map((lane) => ports[lane - 1])]);
    await this.withRollback(async (taken) => {
      for (const lane of lanes) taken.push(await this.take(ports[lane - 1], laneOf(hub, lane)));
      await this.waitUntilConfigured(taken);
      taken.push(await this.take(port, hub));
      await this.waitUntilConfigured(taken.slice(-1));
    });
    return { hub, port: vhci.refresh(port), lanes, fresh: true };
  }

  /** Returns the lanes that are not attached, or undefined if the hub itself has gone. */
  missingLanes({ port, lanes }: Attached): MissingLane[] | undefined {
    const ports = this.vhci.ports(port.controller);
    if (!sameOrigin(ports[port.position - 1].origin, this.hub)) return undefined;
    return lanes
      .map((lane) => ({ lane, port: ports[lane - 1] }))
      .filter(({ lane, port: { origin } }) => !sameOrigin(origin, laneOf(this.hub, lane)));
  }

  async renew({ lane, port }: MissingLane): Promise<void> {
    if (!port.free) {
      const cure = `free it with: usbip detach -p ${port.number}`;
      throw new UserError(
        `port ${lane} of ${nameOf(this.hub)} stays empty, as another device has its root port; ${cure}`,
      );
    }
    await this.waitUntilVacated([port]);
    await this.withRollback(async (taken) => {
      taken.push(await this.take(port, laneOf(this.hub, lane)));
      await this.waitUntilConfigured(taken);
    });
  }

  /** Accepts a hub that is already attached, unless stock usbip has put it or its lanes on the wrong root ports. */
  private adopt(attached: Attached, occupied: readonly RootPort[]): Attached {
    const { hub, port, lanes } = attached;
    const inPlace = (each: RootPort): boolean =>
      each === port
        ? !lanes.includes(port.position)
        : each.controller === port.controller && sameOrigin(each.origin, laneOf(hub, each.position));
    if (occupied.every(inPlace)) return attached;
    throw new UserError(
      `${nameOf(hub)} is attached already, on root ports that cannot carry devices; first run: m8hub detach`,
    );
  }

  /**
   * Waits until the kernel has removed the devices that last used these ports. Their drivers would otherwise send
   * requests on the new connection, and hold up the hub.
   */
  private async waitUntilVacated(ports: readonly RootPort[]): Promise<void> {
    const { vhci } = this;
    for (let waitedMs = 0; ; waitedMs += POLL_MS) {
      // A port that another program has taken meanwhile is skipped here. Attaching to it will fail.
      const [last] = ports.flatMap((port) => (vhci.refresh(port).free ? vhci.devicesUsing(port) : []));
      if (!last) return;
      if (waitedMs >= VACATE_MS) {
        throw new UserError(`Linux has not let go of USB device ${last}, which had a port that is needed; see dmesg`);
      }
      await delay(POLL_MS, undefined, { signal: this.signal });
    }
  }

  /** Runs `steps`. If that throws, detaches the ports that it has added to `taken`. */
  private async withRollback(steps: (taken: RootPort[]) => Promise<void>): Promise<void> {
    const taken: RootPort[] = [];
    try {
      await steps(taken);
    } catch (error) {
      const latest = taken.map((port) => ({ ...this.vhci.refresh(port), origin: port.origin }));
      await release(this.vhci, this.hub, latest);
      throw error;
    }
  }

  private async take(port: RootPort, origin: Origin): Promise<RootPort> {
    await this.vhci.take(port, origin, this.signal);
    return { ...port, free: false, origin: { ...origin, own: true } };
  }

  private async waitUntilConfigured(ports: readonly RootPort[]): Promise<void> {
    for (const port of ports) {
      const name = nameOf(port.origin!);
      for (let waitedMs = 0; ; waitedMs += POLL_MS) {
        const now = this.vhci.refresh(port);
        if (!sameOrigin(now.origin, port.origin)) {
          throw new UserError(`${name} was disconnected before Linux had configured it; see the daemon's log`);
        }
        if (this.vhci.isConfigured(now)) break;
        if (waitedMs >= CONFIGURE_MS) {
          throw new UserError(`Linux has not configured ${name}; see dmesg, and allow it in USBGuard if that runs`);
        }
        await delay(POLL_MS, undefined, { signal: this.signal });
      }
    }
  }
}

export function describeAttached({ hub, port, lanes }: Attached): string {
  const device = port.device ? `USB device ${port.device.name}, ` : '';
  const rest = lanes.length > 0 ? `, with ${lanes.length} lanes` : '';
  return `${nameOf(hub)} is attached: ${device}on vhci port ${port.number}${rest}`;
}

/** Attaches a hub, or the missing lanes of one that is attached. Returns a line for the user. */
export async function attachOnce(vhci: Vhci, hub: Origin, signal: AbortSignal): Promise<string> {
  const attacher = new Attacher(vhci, hub, signal);
  const attached = await attacher.attach();
  if (attached.fresh) return describeAttached(attached);
  const missingLanes = attacher.missingLanes(attached);
  if (!missingLanes) return attachOnce(vhci, hub, signal);
  if (missingLanes.length === 0) {
    throw new UserError(
      `${nameOf(hub)} is attached already, on vhci port ${attached.port.number}; m8hub detach removes it`,
    );
  }
  // Free root ports go first, so that a port which another device has taken does not keep the rest empty.
  for (const missing of missingLanes.toSorted((one, other) => Number(other.port.free) - Number(one.port.free))) {
    await attacher.renew(missing);
  }
  return `${nameOf(hub)} has its lane again on port ${missingLanes.map(({ lane }) => lane).join(' and ')}`;
}
