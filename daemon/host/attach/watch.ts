/**
 * `m8hub attach --watch`: keeps a hub and its lanes (the connections that carry its ports' devices) attached. It
 * attaches them again whenever they are disconnected, until it is stopped.
 */
import { setTimeout as delay } from 'node:timers/promises';
import type { Log } from '../../../common/log.js';
import { type Origin, type Vhci, VhciError } from '../../../usbip/vhci.js';
import { FIRST_RETRY_MS, nextRetryMs, STEADY_MS } from '../../base/back-off.js';
import { UserError } from '../../../common/errors.js';
import { type Attached, Attacher, describeAttached, type MissingLane } from './attach.js';
import { release } from './detach.js';
import { nameOf, portsOf } from './origin.js';

/** sysfs must be polled, since it sends no event when a port becomes free. */
const POLL_MS = 100;

/** A run of failures. Each distinct cause is logged once, and retries back off. */
class Outage {
  retryAtMs = 0;
  private retryMs = FIRST_RETRY_MS;
  private readonly logged = new Set<string>();

  constructor(private readonly log: Log) {}

  failed(error: unknown): void {
    if (!(error instanceof UserError || error instanceof VhciError)) throw error;
    if (!this.logged.has(error.message)) this.log.warn(`${error.message} (trying again)`);
    this.logged.add(error.message);
    this.backOff();
  }

  backOff(): void {
    this.retryAtMs = performance.now() + this.retryMs;
    this.retryMs = nextRetryMs(this.retryMs);
  }
}

export class Watcher {
  private readonly attacher: Attacher;

  constructor(
    private readonly vhci: Vhci,
    private readonly hub: Origin,
    private readonly log: Log,
    private readonly signal: AbortSignal,
  ) {
    this.attacher = new Attacher(vhci, hub, signal);
  }

  /** Runs until the signal aborts, and then detaches the hub. */
  async run(): Promise<void> {
    const { vhci, hub, log, signal } = this;
    let outage = new Outage(log);
    while (!signal.aborted) {
      try {
        const attached = await this.attacher.attach();
        log.info(describeAttached(attached));
        const sinceMs = performance.now();
        await this.keepLanes(attached);
        if (performance.now() - sinceMs >= STEADY_MS) outage = new Outage(log);
        if (!signal.aborted) log.info(`${nameOf(hub)} has been disconnected`);
        outage.backOff();
      } catch (error) {
        if (!signal.aborted) outage.failed(error);
      }
      await this.pause(outage.retryAtMs - performance.now());
    }
    const occupied = portsOf(hub, vhci.ports());
    await release(vhci, hub, occupied);
    if (occupied.length > 0) log.info(`${nameOf(hub)} is detached`);
  }

  /** Attaches each lane again when it closes. Returns when the hub has gone or the signal aborts. */
  private async keepLanes(attached: Attached): Promise<void> {
    const outages = new Map<number, Outage>();
    const renewing = new Map<number, Promise<void>>();
    let statusWithAllLanes: string | undefined;
    try {
      for (; !this.signal.aborted; await delay(POLL_MS)) {
        const status = this.vhci.status(attached.port.controller);
        if (status === statusWithAllLanes) continue;
        const missingLanes = this.attacher.missingLanes(attached);
        if (!missingLanes) return;
        statusWithAllLanes = missingLanes.length === 0 ? status : undefined;
        for (const missing of missingLanes) {
          const { lane } = missing;
          if (renewing.has(lane) || performance.now() < (outages.get(lane)?.retryAtMs ?? 0)) continue;
          // Lanes are attached concurrently, since another program can take a root port while it is free.
          const renewal = this.renew(attached, missing, outages).finally(() => renewing.delete(lane));
          renewing.set(lane, renewal);
        }
      }
    } finally {
      await Promise.all(renewing.values());
    }
  }

  private async renew(attached: Attached, missing: MissingLane, outages: Map<number, Outage>): Promise<void> {
    try {
      await this.attacher.renew(missing);
      outages.delete(missing.lane);
      this.log.info(`${nameOf(this.hub)} has its lane again on port ${missing.lane}`);
    } catch (error) {
      // A daemon that exits closes its lanes just before its hub. Wait, so as not to report that as a lane's failure.
      await this.pause(POLL_MS);
      if (this.signal.aborted || !this.attacher.missingLanes(attached)) return;
      const outage = outages.get(missing.lane) ?? new Outage(this.log);
      outages.set(missing.lane, outage);
      outage.failed(error);
    }
  }

  private async pause(ms: number): Promise<void> {
    await delay(Math.max(0, ms), undefined, { signal: this.signal }).catch(() => {});
  }
}
