/** Keeps a hub and its lanes attached, through whatever happens to the daemon, until it is told to stop. */
import { setTimeout as delay } from 'node:timers/promises';
import type { Log } from '../../../common/log.js';
import { type Origin, type Vhci, VhciError } from '../../../usbip/vhci.js';
import { FIRST_RETRY_MS, nextRetryMs, STEADY_MS } from '../../base/back-off.js';
import { UserError } from '../../../common/errors.js';
import { type Attached, Attacher, describeAttached, type Gap } from './attach.js';
import { release } from './detach.js';
import { nameOf, portsOf } from './origin.js';

/** sysfs gives no notice of a port that comes free. */
const LOOK_MS = 100;

/** One spell of trouble: it is logged once for each cause, and retried less and less often. */
class Outage {
  retryAtMs = 0;
  private retryMs = FIRST_RETRY_MS;
  private readonly told = new Set<string>();

  constructor(private readonly log: Log) {}

  failed(error: unknown): void {
    if (!(error instanceof UserError || error instanceof VhciError)) throw error;
    if (!this.told.has(error.message)) this.log.warn(`${error.message} (trying again)`);
    this.told.add(error.message);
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

  /** Settles after the signal, with the hub detached. */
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
    const held = portsOf(hub, vhci.ports());
    await release(vhci, hub, held);
    if (held.length > 0) log.info(`${nameOf(hub)} is detached`);
  }

  /** Returns when the hub has gone, or at the signal. */
  private async keepLanes(attached: Attached): Promise<void> {
    const outages = new Map<number, Outage>();
    const renewing = new Map<number, Promise<void>>();
    let wholeStatus: string | undefined;
    try {
      for (; !this.signal.aborted; await delay(LOOK_MS)) {
        const status = this.vhci.status(attached.port.controller);
        if (status === wholeStatus) continue;
        const gaps = this.attacher.gaps(attached);
        if (!gaps) return;
        wholeStatus = gaps.length === 0 ? status : undefined;
        for (const gap of gaps) {
          const { lane } = gap;
          if (renewing.has(lane) || performance.now() < (outages.get(lane)?.retryAtMs ?? 0)) continue;
          // Side by side, since a root port is anyone's for as long as it is free.
          const renewal = this.renew(attached, gap, outages).finally(() => renewing.delete(lane));
          renewing.set(lane, renewal);
        }
      }
    } finally {
      await Promise.all(renewing.values());
    }
  }

  private async renew(attached: Attached, gap: Gap, outages: Map<number, Outage>): Promise<void> {
    try {
      await this.attacher.renew(gap);
      outages.delete(gap.lane);
      this.log.info(`${nameOf(this.hub)} has its lane again on port ${gap.lane}`);
    } catch (error) {
      // A daemon that goes takes its lanes a moment before its hub: that is the hub's outage, not theirs.
      await this.pause(LOOK_MS);
      if (this.signal.aborted || !this.attacher.gaps(attached)) return;
      const outage = outages.get(gap.lane) ?? new Outage(this.log);
      outages.set(gap.lane, outage);
      outage.failed(error);
    }
  }

  private async pause(ms: number): Promise<void> {
    await delay(Math.max(0, ms), undefined, { signal: this.signal }).catch(() => {});
  }
}
