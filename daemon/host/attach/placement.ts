/**
 * Chooses the root ports for a hub. vhci-hcd sends the traffic of a device on hub port N to root port N, so that port's
 * connection (lane N) must be attached there, and the hub on a root port above all its lanes.
 */
import type { RootPort, Vhci } from '../../../usbip/vhci.js';
import { UserError } from '../../../common/errors.js';

/**
 * Returns the root port for the hub, on a controller that has room for its lanes. The last controller is preferred,
 * because stock usbip takes the first free port, which could be that of a lane about to be attached again.
 */
export function place(vhci: Vhci, lanes: readonly number[]): RootPort {
  const ports = vhci.ports();
  const choices = [...new Set(ports.map(({ controller }) => controller))].reverse().map((controller) => {
    const own = ports.filter((port) => port.controller === controller);
    if (lanes.length === 0) {
      // Take the highest free port, since other hubs' lanes need the low ones.
      const port = own.findLast(({ free }) => free) ?? own.at(-1);
      return { port, obstacles: port?.free === false ? [port] : [] };
    }
    const above = own.slice(Math.max(...lanes));
    const port = above.find(({ free }) => free) ?? above.at(0);
    // Another hub on this controller would send its devices' traffic to these lanes.
    const inTheWay = (each: RootPort): boolean => each === port || lanes.includes(each.position) || vhci.isHub(each);
    return { port, obstacles: own.filter((each) => !each.free && inTheWay(each)) };
  });
  const [best] = choices.filter(({ port }) => port).sort((one, other) => one.obstacles.length - other.obstacles.length);
  if (!best?.port) {
    throw new UserError(
      `a hub needs ${lanes.length + 1} ports of vhci-hcd; build it with a larger USBIP_VHCI_HC_PORTS`,
    );
  }
  if (best.obstacles.length === 0) return best.port;
  const need =
    lanes.length === 0
      ? 'vhci-hcd has no free port'
      : `no controller of vhci-hcd has root ports 1 to ${Math.max(...lanes)} and one more free, and no other hub`;
  const cure = best.obstacles.map(({ number }) => `usbip detach -p ${number}`).join(', ');
  throw new UserError(`${need}; make room with: ${cure}`);
}
