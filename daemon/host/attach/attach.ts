/** Puts a hub and its lanes on this host's root ports: all of them, or none. */
import { setTimeout as delay } from 'node:timers/promises';
import { type Origin, type RootPort, sameOrigin, type Vhci } from '../../../usbip/vhci.js';
import { UserError } from '../../../common/errors.js';
import { POLL_MS, release } from './detach.js';
import { place } from './placement.js';
import { askForLanes, laneOf, nameOf, portsOf } from './origin.js';

/** For each device in turn. Linux makes five requests to configure a placeholder, and gives each 5 s. */
const CONFIGURE_MS = 30_000;
/** A disk's driver may sit out a command's 30 s before it lets go. */
const VACATE_MS = 40_000;

/** A hub on this host. */
export interface Attached {
  readonly hub: Origin;
  readonly port: RootPort;
  readonly lanes: readonly number[];
}

/** A lane that is not attached, and its root port, which may be another program's by now. */
export interface Gap {
  readonly lane: number;
  readonly port: RootPort;
}

export class Attacher {
  constructor(
    private readonly vhci: Vhci,
    private readonly hub: Origin,
    private readonly signal: AbortSignal,
  ) {}

  /** Attaches the hub, unless it is there already. In that case lanes may be missing. */
  async attach(): Promise<Attached & { fresh: boolean }> {
    const { vhci, hub } = this;
    const lanes = await askForLanes(hub);
    const held = portsOf(hub, vhci.ports());
    const found = held.find(({ origin }) => sameOrigin(origin, hub));
    if (found) return { ...this.adopt({ hub, port: found, lanes }, held), fresh: false };

    // Lanes without their hub are left from an attempt that was cut short.
    await release(vhci, hub, held);
    const port = place(vhci, lanes);
    const ports = vhci.ports(port.controller);
    await this.vacated([port, ...lanes.map((lane) => ports[lane - 1])]);
    await this.undoing(async (taken) => {
      for (const lane of lanes) taken.push(await this.take(ports[lane - 1], laneOf(hub, lane)));
      await this.configured(taken);
      taken.push(await this.take(port, hub));
      await this.configured(taken.slice(-1));
    });
    return { hub, port: vhci.refresh(port), lanes, fresh: true };
  }

  /** Undefined if the hub itself has gone. */
  gaps({ port, lanes }: Attached): Gap[] | undefined {
    const ports = this.vhci.ports(port.controller);
    if (!sameOrigin(ports[port.position - 1].origin, this.hub)) return undefined;
    return lanes
      .map((lane) => ({ lane, port: ports[lane - 1] }))
      .filter(({ lane, port: { origin } }) => !sameOrigin(origin, laneOf(this.hub, lane)));
  }

  async renew({ lane, port }: Gap): Promise<void> {
    if (!port.free) {
      const cure = `free it with: usbip detach -p ${port.number}`;
      throw new UserError(
        `port ${lane} of ${nameOf(this.hub)} stays empty, as another device has its root port; ${cure}`,
      );
    }
    await this.vacated([port]);
    await this.undoing(async (taken) => {
      taken.push(await this.take(port, laneOf(this.hub, lane)));
      await this.configured(taken);
    });
  }

  /** Stock usbip may have put it anywhere. */
  private adopt(attached: Attached, held: readonly RootPort[]): Attached {
    const { hub, port, lanes } = attached;
    const inPlace = (each: RootPort): boolean =>
      each === port
        ? !lanes.includes(port.position)
        : each.controller === port.controller && sameOrigin(each.origin, laneOf(hub, each.position));
    if (held.every(inPlace)) return attached;
    throw new UserError(
      `${nameOf(hub)} is attached already, on root ports that cannot carry devices; first run: m8hub detach`,
    );
  }

  /** A device that the kernel is still letting go of would speak on the new connection, and hold up the hub. */
  private async vacated(ports: readonly RootPort[]): Promise<void> {
    const { vhci } = this;
    for (let waitedMs = 0; ; waitedMs += POLL_MS) {
      // One that another program has taken meanwhile is refused when it is asked for.
      const [last] = ports.flatMap((port) => (vhci.refresh(port).free ? vhci.devicesUsing(port) : []));
      if (!last) return;
      if (waitedMs >= VACATE_MS) {
        throw new UserError(`Linux has not let go of USB device ${last}, which had a port that is needed; see dmesg`);
      }
      await delay(POLL_MS, undefined, { signal: this.signal });
    }
  }

  private async undoing(steps: (taken: RootPort[]) => Promise<void>): Promise<void> {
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

  private async configured(ports: readonly RootPort[]): Promise<void> {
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

/** Attaches a hub, or else the lanes that it has lost, and says what it did. */
export async function attachOnce(vhci: Vhci, hub: Origin, signal: AbortSignal): Promise<string> {
  const attacher = new Attacher(vhci, hub, signal);
  const attached = await attacher.attach();
  if (attached.fresh) return describeAttached(attached);
  const gaps = attacher.gaps(attached);
  if (!gaps) return attachOnce(vhci, hub, signal);
  if (gaps.length === 0) {
    throw new UserError(
      `${nameOf(hub)} is attached already, on vhci port ${attached.port.number}; m8hub detach takes it away`,
    );
  }
  // One root port in other hands is no reason to leave the rest empty.
  for (const gap of gaps.toSorted((one, other) => Number(other.port.free) - Number(one.port.free))) {
    await attacher.renew(gap);
  }
  return `${nameOf(hub)} has its lane again on port ${gaps.map(({ lane }) => lane).join(' and ')}`;
}
