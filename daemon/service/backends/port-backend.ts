/** What gives one port its device: an exporter, a script or the built-in loopback. This is the part that they share. */
import { UserError } from '../../../common/errors.js';
import type { Log } from '../../../common/log.js';
import type { Peripheral } from '../../../descriptors/transfer.js';
import { formatSource, type Source } from '../../base/source.js';
import { FullSpeedAdapter } from '../full-speed/adapter.js';
import { HighSpeedDevice } from '../full-speed/high-speed-device.js';

/** The port that a backend serves. */
export interface BackendOwner {
  /** The bus id of the port's lane, such as `1-1.2`. */
  readonly busid: string;
  /** The backend's `peripheral` has changed. Never called before its constructor returns, or after its `stop`. */
  changed(): void;
  /** Resolves once the host has every answer that the device gave. A device that leaves stays plugged in until then. */
  answersDelivered(): Promise<void>;
  /** The device signals remote wake-up. */
  wake(): void;
}

export class PortBackend {
  peripheral: Peripheral | undefined;
  /** Why there is no device, or what it is. */
  protected state = 'connecting';

  constructor(
    readonly source: Source,
    protected readonly log: Log,
    protected readonly port: BackendOwner,
  ) {}

  /** What the device is, or why there is none. */
  get summary(): string {
    return this.state;
  }

  /** A reason for each endpoint of a high-speed device that a full-speed bus cannot carry. */
  get misfits(): string[] {
    const { peripheral } = this;
    const isHighSpeed = peripheral instanceof HighSpeedDevice || peripheral instanceof FullSpeedAdapter;
    return isHighSpeed ? peripheral.misfits.all.map(({ reason }) => reason) : [];
  }

  /** Has the device do one of its script's actions. Rejects with a UserError if it cannot. */
  act(name: string, parameters: readonly unknown[]): Promise<unknown>;
  act(): Promise<unknown> {
    return Promise.reject(new UserError(`${formatSource(this.source)} is no script, so it has no actions`));
  }

  stop(): void {}

  protected announce(event: 'is plugged in' | 'has changed'): void {
    this.log.info(`${formatSource(this.source)} ${event}: ${this.summary}`);
    for (const reason of this.misfits) this.log.warn(`this will be refused: ${reason}`);
  }
}
