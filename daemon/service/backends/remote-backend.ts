/** Gives a port the device of an exporter. While that is unreachable or busy, the port is empty and the import is retried. */
import { setTimeout as delay } from 'node:timers/promises';
import { idOf } from '../../../descriptors/print.js';
import { importDevice, type RemoteDevice } from '../../../usbip/client.js';
import type { Log } from '../../../common/log.js';
import { quoteAscii } from '../../../common/text.js';
import { Resets } from '../../../usbip/reset.js';
import { FIRST_RETRY_MS, nextRetryMs, STEADY_MS } from '../../base/back-off.js';
import { FullSpeedAdapter } from '../full-speed/adapter.js';
import { HighSpeedDevice } from '../full-speed/high-speed-device.js';
import { messageOf } from '../../../common/errors.js';
import { lookUp, NoMatchError } from './look-up.js';
import { type BackendOwner, PortBackend } from './port-backend.js';
import { formatSource, type RemoteSource } from '../../base/source.js';

/** The most log lines for one outage. The status always has the latest reason. */
const MAX_LOGGED_REASONS = 32;

export class RemoteBackend extends PortBackend {
  private remote: RemoteDevice | undefined;
  private readonly stopping = new AbortController();
  private readonly resets: Resets;
  /** The reasons logged in this outage: its first cause, and why each offered device was unusable. */
  private readonly loggedReasons = new Set<string>();
  /** The description of the device that was last logged. */
  private announced = '';

  /** `last` is the port's previous backend. If it had the same source, what it learnt about resets is kept. */
  constructor(
    override readonly source: RemoteSource,
    log: Log,
    port: BackendOwner,
    last?: PortBackend,
  ) {
    super(source, log, port);
    const name = formatSource(source);
    this.resets =
      last instanceof RemoteBackend && formatSource(last.source) === name
        ? last.resets
        : new Resets((fault) => log.info(`${name}: the exporter ${fault} a reset, and will be asked for no more`));
    void this.keepImporting(source);
  }

  override get summary(): string {
    const { source, remote, peripheral } = this;
    if (!remote || !peripheral) return this.state;
    const found = remote.record.busid === source.busid ? '' : ` at ${quoteAscii(remote.record.busid)}`;
    const adapted = peripheral.speed === remote.speed ? '' : ' adapted to full';
    return `${idOf(remote.descriptor)}${found}, ${remote.speed} speed${adapted}`;
  }

  override stop(): void {
    this.stopping.abort();
    this.remote?.close();
  }

  private async keepImporting(source: RemoteSource): Promise<void> {
    const { signal } = this.stopping;
    for (let retryMs = FIRST_RETRY_MS; ; retryMs = nextRetryMs(retryMs)) {
      let reason: string;
      let refused = false;
      try {
        const remote = await this.plugFirstFree(source, signal);
        const sinceMs = performance.now();
        reason = `${formatSource(source)}: ${await remote.closed}`;
        if (performance.now() - sinceMs >= STEADY_MS) retryMs = FIRST_RETRY_MS;
        if (!signal.aborted) await this.port.answersDelivered();
      } catch (error) {
        reason = messageOf(error);
        refused = error instanceof NoMatchError || this.remote !== undefined;
      }
      if (signal.aborted) return;
      this.unplug(reason, refused);
      await delay(retryMs, undefined, { signal }).catch(() => {});
    }
  }

  /** Imports the first matching device that is usable. If none is, rejects with the error of the last one. */
  private async plugFirstFree(source: RemoteSource, signal: AbortSignal): Promise<RemoteDevice> {
    let refusal: unknown;
    for (const busid of await lookUp(source, signal)) {
      try {
        const remote = await importDevice(source.address, busid, signal, undefined, this.resets);
        this.remote = remote;
        signal.throwIfAborted();
        this.plug(remote, source);
        return remote;
      } catch (error) {
        this.remote?.close();
        signal.throwIfAborted();
        refusal = error;
      }
    }
    throw refusal;
  }

  private plug(remote: RemoteDevice, { speed }: RemoteSource): void {
    const warn = (message: string): void => this.log.warn(message);
    if (remote.speed !== 'high') this.peripheral = remote;
    else if (speed === 'full') this.peripheral = new FullSpeedAdapter(remote, warn);
    else this.peripheral = new HighSpeedDevice(remote, warn);
    this.loggedReasons.clear();
    this.announced = '';
    this.announce('is plugged in');
    remote.onDescribed = () => this.announce('has changed');
    this.port.changed();
  }

  protected override announce(event: 'is plugged in' | 'has changed'): void {
    const description = [this.summary, ...this.misfits].join();
    if (description !== this.announced) super.announce(event);
    this.announced = description;
  }

  private unplug(reason: string, refused: boolean): void {
    this.state = reason;
    // An exporter that goes down first resets the connection and then refuses new ones. That is logged only once.
    if (
      this.loggedReasons.size === 0 ||
      (refused && !this.loggedReasons.has(reason) && this.loggedReasons.size < MAX_LOGGED_REASONS)
    ) {
      this.loggedReasons.add(reason);
      this.log.warn(`unplugged, and trying again: ${reason}`);
    }
    this.remote = undefined;
    if (!this.peripheral) return;
    this.peripheral = undefined;
    this.port.changed();
  }
}
