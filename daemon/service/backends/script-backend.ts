/** Gives a port the device of a script. A script that has failed would fail again, so it is restarted only on request. */
import { messageOf, UserError } from '../../../common/errors.js';
import type { Log } from '../../../common/log.js';
import { parseDevice } from '../../../descriptors/parse.js';
import { idOf } from '../../../descriptors/print.js';
import { about } from '../../base/log.js';
import { formatSource, type Source } from '../../base/source.js';
import { HighSpeedDevice } from '../full-speed/high-speed-device.js';
import type { ScriptDevice, ScriptOwner, ScriptRunner } from './local-script.js';
import { type BackendOwner, PortBackend } from './port-backend.js';

/** Starts a script. `log` is for what it prints. */
export type StartScript = (owner: ScriptOwner, log: Log) => ScriptRunner;

export class ScriptBackend extends PortBackend {
  private runner: ScriptRunner | undefined;
  private stopped = false;
  /** Counts the changes of device, since only the latest of those that wait is made. */
  private changes = 0;

  constructor(source: Source, log: Log, port: BackendOwner, start: StartScript) {
    super(source, log, port);
    const scriptLog = about('script', log);
    const owner: ScriptOwner = {
      replace: (device) => void this.change(() => this.plug(device)),
      wake: () => port.wake(),
      warn: (message) => scriptLog.warn(message),
      failed: (error) => this.fail(error),
    };
    // A script may fail as it starts, and the owner must not hear of that before this constructor returns.
    queueMicrotask(() => {
      try {
        if (!this.stopped) this.runner = start(owner, scriptLog);
        if (this.stopped) this.runner?.stop();
      } catch (error) {
        this.fail(error);
      }
    });
  }

  override async act(name: string, parameters: readonly unknown[]): Promise<unknown> {
    if (!this.runner || this.stopped) throw new UserError(`${formatSource(this.source)} is not running: ${this.state}`);
    return this.runner.act(name, parameters);
  }

  override stop(): void {
    this.changes++;
    this.stopped = true;
    this.runner?.stop();
  }

  private async change(apply: () => void): Promise<void> {
    const change = ++this.changes;
    if (this.peripheral) await this.port.answersDelivered();
    if (change !== this.changes) return;
    apply();
    this.port.changed();
  }

  private plug(device: ScriptDevice | undefined): void {
    this.peripheral = undefined;
    this.state = 'its script has disconnected it';
    if (!device) return this.log.info(`${formatSource(this.source)} has left the bus`);
    try {
      const warn = (message: string): void => this.log.warn(message);
      this.peripheral = device.speed === 'high' ? new HighSpeedDevice(device, warn) : device;
    } catch (error) {
      return this.fail(error);
    }
    this.state = `${idOf(parseDevice(device.descriptor))}, ${device.speed} speed`;
    this.announce('is plugged in');
  }

  private fail(error: unknown): void {
    if (this.stopped) return;
    const reason = messageOf(error);
    this.stop();
    void this.change(() => {
      this.peripheral = undefined;
      this.state = reason;
      this.log.error(`${formatSource(this.source)} is unplugged, until m8hub ctl plug runs it again: ${reason}`);
    });
  }
}
