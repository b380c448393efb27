/**
 * Gets one port's device from its source: an exporter, a script or the built-in loopback. While an exporter is
 * unreachable or its device is busy, the port is empty and the import is retried.
 */
import { setTimeout as delay } from 'node:timers/promises';
import { idOf } from '../../../descriptors/print.js';
import type { Peripheral } from '../../../descriptors/transfer.js';
import { importDevice, type RemoteDevice } from '../../../usbip/client.js';
import type { Log } from '../../../common/log.js';
import { quoteAscii } from '../../../common/text.js';
import { Resets } from '../../../usbip/reset.js';
import { FIRST_RETRY_MS, nextRetryMs, STEADY_MS } from '../../base/back-off.js';
import { about } from '../../base/log.js';
import { FullSpeedAdapter } from '../full-speed/adapter.js';
import { HighSpeedDevice } from '../full-speed/high-speed-device.js';
import { loopback } from '../../machine/devices/loopback.js';
import { messageOf } from '../../../common/errors.js';
import { lookUp, NoMatchError } from './look-up.js';
import { ScriptProcess } from './script-process.js';
import { formatSource, type RemoteSource, type Source } from '../../base/source.js';

/** The most log lines for one outage. The status always has the latest reason. */
const MAX_LOGGED_REASONS = 32;

/** The port that a backend serves. */
export interface BackendOwner {
  /** The backend's `peripheral` has changed. Never called before its constructor returns, or after its `stop`. */
  changed(): void;
  /** Resolves once the host has every answer that the device gave. A lost device stays plugged in until then. */
  answersDelivered(): Promise<void>;
}

export class PortBackend {
  peripheral: Peripheral | undefined;
  private remote: RemoteDevice | undefined;
  private script: ScriptProcess | undefined;
  /** Why there is no device, or a description of a device that is not remote. */
  private state = 'connecting';
  private readonly stopping = new AbortController();
  private readonly resets: Resets;
  /** The reasons logged in this outage: its first cause, and why each offered device was unusable. */
  private readonly loggedReasons = new Set<string>();
  /** The description of the device that was last logged. */
  private announced = '';

  constructor(
    readonly source: Source,
    private readonly log: Log,
    private readonly port: BackendOwner,
    /** The port's previous backend. If it had the same source, what it learnt about resets is kept. */
    last?: PortBackend,
  ) {
    const name = formatSource(source);
    this.resets =
      last && formatSource(last.source) === name
        ? last.resets
        : new Resets((fault) => log.info(`${name}: the exporter ${fault} a reset, and will be asked for no more`));
    if (source.kind === 'usbip') void this.keepImporting(source);
    else if (source.kind === 'script') this.script = this.runScript(source.path);
    else {
      this.peripheral = loopback();
      this.state = 'a serial port that echoes';
    }
  }

  /** What the device is, or why there is none. */
  get summary(): string {
    const { source, remote, peripheral } = this;
    if (source.kind !== 'usbip' || !remote || !peripheral) return this.state;
    const found = remote.record.busid === source.busid ? '' : ` at ${quoteAscii(remote.record.busid)}`;
    const adapted = peripheral.speed === remote.speed ? '' : ' adapted to full';
    return `${idOf(remote.descriptor)}${found}, ${remote.speed} speed${adapted}`;
  }

  /** A reason for each endpoint of a high-speed device that a full-speed bus cannot carry. */
  get misfits(): string[] {
    const { peripheral } = this;
    const isHighSpeed = peripheral instanceof HighSpeedDevice || peripheral instanceof FullSpeedAdapter;
    return isHighSpeed ? peripheral.misfits.all.map(({ reason }) => reason) : [];
  }

  stop(): void {
    this.stopping.abort();
    this.remote?.close();
    this.script?.stop();
  }

  /** A failed script would fail again, so it is restarted only on request. */
  private runScript(path: string): ScriptProcess {
    return new ScriptProcess(path, about('script', this.log), {
      loaded: (peripheral, summary) => {
        this.peripheral = peripheral;
        this.state = summary;
        this.announce('is plugged in');
        this.port.changed();
      },
      failed: (reason) => void this.unplugScript(reason),
    });
  }

  private async unplugScript(reason: string): Promise<void> {
    if (this.peripheral) await this.port.answersDelivered();
    if (this.stopping.signal.aborted) return;
    this.peripheral = undefined;
    this.state = reason;
    this.log.error(`${formatSource(this.source)} is unplugged, until m8hub ctl plug runs it again: ${reason}`);
    this.port.changed();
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
    else if (speed === 'full') this.peripheral = new FullSpeedAdapter(remote, { warn });
    else this.peripheral = new HighSpeedDevice(remote, warn);
    this.loggedReasons.clear();
    this.announced = '';
    this.announce('is plugged in');
    remote.onDescribed = () => this.announce('has changed');
    this.port.changed();
  }

  private announce(event: string): void {
    const { summary, misfits } = this;
    const description = [summary, ...misfits].join();
    if (description === this.announced) return;
    this.announced = description;
    this.log.info(`${formatSource(this.source)} ${event}: ${summary}`);
    for (const reason of misfits) this.log.warn(`this will be refused: ${reason}`);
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
