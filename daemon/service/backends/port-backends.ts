/** The backends of a hub's ports. Each one's device is offered to the machine's thread under a number on the bridge. */
import { isDeepStrictEqual } from 'node:util';
import type { Log } from '../../../common/log.js';
import { about } from '../../base/log.js';
import type { DeclaredDevices, DeviceName, Source } from '../../base/source.js';
import type { Supervisor } from '../../runtime/supervisor.js';
import { createBackend } from './create-backend.js';
import type { BackendOwner, PortBackend } from './port-backend.js';

export class PortBackends {
  readonly byPort = new Map<number, PortBackend>();
  /** Each port's latest backend, which is kept after an unplug. */
  private readonly lastBackends = new Map<number, PortBackend>();
  private readonly bridgeNumbers = new Map<number, number>();
  private lastNumber = 0;

  constructor(
    private readonly busid: string,
    private readonly supervisor: Supervisor,
    private readonly log: Log,
  ) {
    supervisor.restarted.listen(() => [...this.byPort.keys()].forEach((port) => this.offer(port)));
  }

  /** Replaces a port's device with the one from `source`, or empties the port. */
  plug(port: number, source: Source | undefined): void {
    this.byPort.get(port)?.stop();
    this.byPort.delete(port);
    if (source) {
      const log = about(`port ${port}`, this.log);
      const owner: BackendOwner = {
        busid: `${this.busid}.${port}`,
        changed: () => this.offer(port),
        // The call fails if the machine stops, and then there is no host to wait for.
        answersDelivered: () => this.supervisor.handle.call('answersDelivered', port).catch(() => {}),
        // The machine refuses it if the host has resumed the port meanwhile.
        wake: () => this.supervisor.handle.notify('inject', { kind: 'wake', port }),
      };
      const backend = createBackend(source, log, owner, this.lastBackends.get(port));
      this.byPort.set(port, backend);
      this.lastBackends.set(port, backend);
    }
    this.offer(port);
  }

  /** Follows a reload: a device that was plugged by name is replaced or unplugged if its declaration has changed. */
  redeclare(devices: DeclaredDevices): void {
    for (const [port, { source }] of [...this.byPort]) {
      const { name, ...before } = source;
      if (name === undefined) continue;
      const declared = devices.get(name);
      if (!declared) this.log.info(`port ${port}: unplugged, since ${name} is no longer declared`);
      if (!isDeepStrictEqual(declared, before)) this.plug(port, declared && { ...declared, name });
    }
  }

  /** What the port had last. For a declared device that is its name, whose meaning a reload may have changed. */
  lastSource(port: number): Source | DeviceName | undefined {
    const source = this.lastBackends.get(port)?.source;
    return source?.name === undefined ? source : { kind: 'name', name: source.name };
  }

  stop(): void {
    for (const backend of this.byPort.values()) backend.stop();
  }

  /** Each device gets a new number, so that transfers for the port's previous device cannot reach it. */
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
