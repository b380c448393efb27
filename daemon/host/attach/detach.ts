/** Detaches m8hub's hubs from this host, with their lanes (the connections that carry their ports' devices). */
import { setTimeout as delay } from 'node:timers/promises';
import type { Address } from '../../../usbip/client.js';
import { devidOf } from '../../../usbip/record.js';
import { type Origin, type RootPort, sameOrigin, type Vhci } from '../../../usbip/vhci.js';
import { type Claim, liveClaims } from './claims.js';
import { hubOf, listOwn, portsOf } from './origin.js';

export const POLL_MS = 50;
/** How long to wait for the kernel to free a port. Only a stuck driver takes this long, and it is not an error. */
const RELEASE_MS = 10_000;

export interface Selection {
  readonly address?: Address;
  readonly busid?: string;
}

async function waitFor(condition: () => boolean): Promise<void> {
  for (let waitedMs = 0; !condition() && waitedMs < RELEASE_MS; waitedMs += POLL_MS) await delay(POLL_MS);
}

/**
 * Detaches the hub and then its lanes. While the hub is attached, the drivers of its devices would send requests to any
 * device that took a lane's root port.
 */
export async function release(vhci: Vhci, hub: Origin, ports: readonly RootPort[]): Promise<void> {
  const isHub = (port: RootPort): boolean => sameOrigin(port.origin, hub);
  for (const group of [ports.filter(isHub), ports.filter((port) => !isHub(port))]) {
    for (const port of group) vhci.detach(port);
    // A port that is being freed has no record, and one that has been taken again has a new one.
    await waitFor(() => group.map((port) => vhci.refresh(port)).every(({ free, origin }) => free || origin));
  }
  await waitFor(() => !ports.some((port) => vhci.refresh(port).free && vhci.isPresent(port)));
}

/** Whether a port holds a device of m8hub. If stock usbip attached the device, its exporter is asked. */
async function isOwn({ origin, device }: RootPort): Promise<boolean> {
  if (!origin || origin.own) return origin !== undefined;
  const records = await listOwn(origin).catch(() => []);
  return records.some((record) => record.busid === origin.busid && (!device || device.devid === devidOf(record)));
}

/** Detaches the selected hubs. A hub that another process has claimed stays attached, and its claim is in `kept`. */
export async function detachHubs(
  vhci: Vhci,
  { address, busid }: Selection,
): Promise<{ detached: Origin[]; kept: Claim[] }> {
  const selected = (hub: Origin): boolean => sameOrigin(hub, { ...hub, ...address, busid: busid ?? hub.busid });
  const kept = liveClaims(vhci).filter(({ hub }) => selected(hub));
  const wanted = (hub: Origin): boolean => selected(hub) && !kept.some((claim) => sameOrigin(claim.hub, hub));
  const candidates = vhci.ports().filter(({ origin }) => origin && wanted(hubOf(origin)));
  const verdicts = await Promise.all(candidates.map(isOwn));
  const own = candidates.filter((_, index) => verdicts[index]);
  const detached: Origin[] = [];
  for (const hub of own.map(({ origin }) => hubOf(origin!))) {
    if (detached.some((other) => sameOrigin(other, hub))) continue;
    await release(vhci, hub, portsOf(hub, own));
    detached.push(hub);
  }
  return { detached, kept };
}
