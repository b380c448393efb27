/** The supplies of a hub's ports, each with its device's place on the bridge. */
import type { Log } from '../../../common/log.js';
import { about } from '../../base/log.js';
import type { Source } from '../../base/source.js';
import type { Supervisor } from '../../runtime/supervisor.js';
import { type BackendOwner, PortBackend } from './port-backend.js';

export class PortBackends {
  /** All by port number. */
  readonly byPort = new Map<number, PortBackend>();
  /** What each port has, or had last. */
  private readonly lastBackends = new Map<number, PortBackend>();
  private readonly bridgeNumbers = new Map<number, number>();
  private lastNumber = 0;

  constructor(
    private readonly supervisor: Supervisor,
    private readonly log: Log,
  ) {
    supervisor.restarted.listen(() => [...this.byPort.keys()].forEach((port) => this.offer(port)));
  }

  /** Gives a port its device, in place of any that it had, or empties it. */
  plug(port: number, source: Source | undefined): void {
    this.byPort.get(port)?.stop();
    this.byPort.delete(port);
    if (source) {
      const log = about(`port ${port}`, this.log);
      const supplied: BackendOwner = {
        changed: () => this.offer(port),
        // A machine that stops meanwhile has no host left to wait for.
        answersDelivered: () => this.supervisor.handle.call('answersDelivered', port).catch(() => {}),
      };
      const backend = new PortBackend(source, log, supplied, this.lastBackends.get(port));
      for (const map of [this.byPort, this.lastBackends]) map.set(port, backend);
    }
    this.offer(port);
  }

  lastSource(port: number): Source | undefined {
    return this.lastBackends.get(port)?.source;
  }

  stop(): void {
    for (const backend of this.byPort.values()) backend.stop();
  }

  /** Each device gets a new number, so that transfers meant for the last one cannot reach it. */
  private offer(port: number): void {
    const { handle } = this.supervisor;
    const peripheral = this.byPort.get(port)?.peripheral;
    const device = ++this.lastNumber;
    handle.bridge.offered.delete(this.bridgeNumbers.get(port) ?? 0);
    this.bridgeNumbers.set(port, device);
    if (peripheral) handle.bridge.offered.set(device, peripheral);
    handle.notify(
      'plug',
      port,
      peripheral && { device, speed: peripheral.speed, configurations: peripheral.configurations },
    );
  }
}
