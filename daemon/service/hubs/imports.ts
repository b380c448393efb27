/**
 * The USB/IP connections that have imported a hub or one of its lanes, which all come from one host address. A lane is
 * the connection that carries the device on one port.
 */
import { parseConfiguration } from '../../../descriptors/parse.js';
import { type DeviceRecord, recordOf } from '../../../usbip/record.js';
import type { Peer, Session } from '../../../usbip/server.js';
import type { Identity } from '../../machine/enumerate.js';
import { PLACEHOLDER_IDENTITY } from '../../machine/export/placeholder.js';
import { laneCount } from '../../machine/export/exported-machine.js';
import type { MachineHandle } from '../../runtime/handle.js';
import type { Supervisor } from '../../runtime/supervisor.js';

/** A waiting import is retried when its machine is replaced, but on no more than this many machines. */
const MAX_MACHINES = 4;

export class Imports {
  /** The granted and the waiting connections, by their number on the bridge to the machine's thread. */
  private readonly peers = new Map<number, Peer>();
  private readonly granted = new Set<Peer>();
  private lastNumber = 0;

  constructor(
    private readonly busid: string,
    private readonly supervisor: Supervisor,
  ) {
    supervisor.events.listen((event) => {
      if (event.type === 'dropped') this.peers.get(event.attachment)?.close(event.reason);
    });
  }

  /** The address of the host that has imported the hub or any of its lanes. */
  get host(): string | undefined {
    return [...this.peers.values()].at(0)?.address;
  }

  /** The entries for the USB/IP device list: the hub first, then its lanes. */
  records(identity: Identity): DeviceRecord[] {
    return Array.from({ length: 1 + laneCount(identity) }, (_, lane) =>
      this.record(lane, lane === 0 ? identity : PLACEHOLDER_IDENTITY),
    );
  }

  /** Lane 0 is the hub itself. */
  async grant(lane: number, peer: Peer): Promise<Session | 'busy' | 'unknown' | 'failed'> {
    if (peer.signal.aborted) return 'failed';
    if ((this.host ?? peer.address) !== peer.address) return 'busy';
    const number = ++this.lastNumber;
    const close = (): void => {
      this.granted.delete(peer);
      if (this.peers.delete(number)) this.supervisor.handle.notify('detach', number);
    };
    this.peers.set(number, peer);
    peer.signal.addEventListener('abort', close);
    let handle: MachineHandle | undefined = this.supervisor.handle;
    for (let machines = 0; handle && machines < MAX_MACHINES && !peer.signal.aborted; machines++) {
      const identity = await handle.call('attach', number, lane).catch(() => undefined);
      if (typeof identity === 'string') {
        close();
        return identity;
      }
      if (identity && handle === this.supervisor.handle) {
        this.granted.add(peer);
        const { configurations } = identity;
        return { ...handle.bridge.use(number), record: this.record(lane, identity), configurations, close };
      }
      handle = await this.supervisor.successorOf(handle);
    }
    close();
    return 'failed';
  }

  /** Closes every connection, granted or waiting. */
  kick(reason: string): void {
    for (const peer of this.peers.values()) peer.close(reason);
  }

  /** Closes the granted connections, as their machine is stopping. Waiting imports go on to the next machine. */
  unplug(reason: string): void {
    for (const peer of this.granted) peer.close(reason);
  }

  private record(lane: number, { descriptor, configurations }: Identity): DeviceRecord {
    const [busnum, position] = this.busid.split('-').map(Number);
    const busid = lane > 0 ? `${this.busid}.${lane}` : this.busid;
    const place = { busid, busnum, devnum: 8 * (position - 1) + 2 + lane, speed: 'full' } as const;
    return recordOf(place, descriptor, parseConfiguration(configurations[0]));
  }
}
