/**
 * Manages a hub's lanes, which are the USB/IP connections for its ports' devices. A device is plugged into its port
 * only while the port's lane is ready.
 */
import { type Alarm, CYCLES_PER_MS } from '../../../chip/clock.js';
import type { Signal } from '../../../common/signal.js';
import { clearPortFeature, PortFeature } from '../../../descriptors/hub.js';
import type { Device, Peripheral } from '../../../descriptors/transfer.js';
import type { Machine } from '../machine.js';
import { EMBEDDED_PORT, type Port } from '../ports/port.js';
import type { Attachment, Drop, Notice } from './attachment.js';
import { EmbeddedPort, sameRequest } from './embedded-port.js';
import { type Absence, Lane, type LaneState } from './lane.js';
import { PLACEHOLDER_IDENTITY } from './placeholder.js';

/** `m8hub attach --watch` replaces a closed lane within this time. */
const RENEWAL_CYCLES = 5000 * CYCLES_PER_MS;

export class Lanes {
  readonly embedded: EmbeddedPort;
  /** Both maps are indexed by port number. */
  private readonly lanes = new Map<number, { lane: Lane; drop: Drop }>();
  private readonly offered = new Map<number, Peripheral | undefined>();
  /** The ports whose missing lane has been logged for this host. Undefined while there is no host. */
  private warned: Set<number> | undefined;
  /**
   * The ports that are disabled with their device still on them, as after "safely remove". Such a device stays plugged
   * in when its lane closes. Otherwise the host would see a new connection later, and enable the port again.
   */
  private readonly parked = new Set<number>();
  /**
   * By port number. An alarm is set while the host may still be renewing the lane, so that no warning is logged yet.
   */
  private readonly renewals = new Map<number, Alarm>();

  constructor(
    private readonly machine: Machine,
    private readonly notices: Signal<Notice>,
    private readonly keepRemoteWakeup: boolean,
  ) {
    this.embedded = new EmbeddedPort(machine);
    for (let number = 1; number <= EMBEDDED_PORT; number++) {
      const renewal = machine.chip.clock.alarm(() => this.warnOfMissingLane(number));
      this.renewals.set(number, renewal);
      const port = this.portOf(number);
      port.events.listen((event) => {
        if (event === 'disabled' && port.present) this.parked.add(number);
        else this.unpark(number);
      });
    }
    this.embedded.switchedOff.listen(() => this.unpark(EMBEDDED_PORT));
    machine.chip.gpio.changed.listen(() => {
      for (const number of this.parked) if (!this.portOf(number).present) this.unpark(number);
    });
  }

  get count(): number {
    return this.lanes.size;
  }

  stateOf(port: number): LaneState | undefined {
    return this.lanes.get(port)?.lane.state;
  }

  attach(port: number, drop: Drop): Attachment | 'busy' {
    if (this.lanes.has(port)) return 'busy';
    const device = this.machine.ports.at(port - 1)?.repeater ?? this.embedded;
    const log = (text: string): void => this.notices.emit({ level: 'info', text: `port ${port}: ${text}` });
    let loggedWakeup = false;
    const onWakeupHidden = (): void => {
      if (!loggedWakeup)
        log('hiding remote wake-up from the host, which would suspend the device and not hear it again');
      loggedWakeup = true;
    };
    const lane = new Lane(this.portOf(port), device, this.machine.chip.clock, {
      onWakeupHidden: this.keepRemoteWakeup ? undefined : onWakeupHidden,
      log,
      absence: () => this.absenceOf(port),
      enumerationProgressed: () => {
        for (const each of this.lanes.values()) each.lane.extendEnumeration();
      },
      readyChanged: () => this.connect(port),
      drop: (reason, misplaced) => {
        const text = `port ${port} is disconnected, since its lane is on the wrong root port and another device may get its traffic; detach the hub`;
        if (misplaced) this.notices.emit({ level: 'warn', text, suggestsAttach: true });
        this.drop(port, reason);
      },
    });
    this.lanes.set(port, { lane, drop });
    const detach = (): void => {
      if (this.lanes.get(port)?.lane === lane) this.remove(port);
    };
    return { identity: PLACEHOLDER_IDENTITY, device: lane, detach };
  }

  /** Sets or removes a port's device. It is plugged in once the port's lane is ready. */
  offer(port: number, peripheral: Peripheral | undefined): void {
    this.offered.set(port, peripheral);
    this.parked.delete(port);
    this.warned?.delete(port);
    this.connect(port);
    this.lanes.get(port)?.lane.deviceChanged();
  }

  /** Returns the hub, wrapped so that each lane learns when the host acknowledges a reset of its port. */
  watchingResets(hub: Device): Device {
    return {
      submit: (transfer, done) => {
        const { setup } = transfer;
        if (setup && sameRequest(setup, clearPortFeature(setup.wIndex, PortFeature.C_PORT_RESET))) {
          this.lanes.get(setup.wIndex)?.lane.resetAcknowledged();
        }
        return hub.submit(transfer, done);
      },
    };
  }

  hostAttached(laneCount: number): void {
    this.warned = new Set();
    for (const renewal of this.renewals.values()) renewal.cancel();
    if (this.lanes.size === 0 && laneCount < EMBEDDED_PORT && ![...this.offered.values()].some(Boolean)) {
      const text = 'the host has attached no lanes, so the ports will stay empty';
      this.notices.emit({ level: 'info', text, suggestsAttach: true });
    }
    for (let port = 1; port <= laneCount; port++) this.connect(port);
  }

  hostLeft(): void {
    if (!this.warned) return;
    this.warned = undefined;
    this.embedded.hostLeft();
    for (const port of [...this.lanes.keys()]) this.drop(port, 'its hub was detached');
    for (const port of this.parked) this.unpark(port);
  }

  private portOf(number: number): Port | EmbeddedPort {
    return this.machine.ports.at(number - 1) ?? this.embedded;
  }

  private absenceOf(number: number): Absence {
    if (!this.hasDevice(number)) return 'unplugged';
    return this.portOf(number).present && !this.parked.has(number) ? 'waiting' : 'off';
  }

  private hasDevice(number: number): boolean {
    return number === EMBEDDED_PORT || this.offered.get(number) !== undefined;
  }

  private unpark(port: number): void {
    if (this.parked.delete(port)) this.connect(port);
  }

  private drop(port: number, reason: string): void {
    this.lanes.get(port)?.drop(reason);
    this.remove(port);
  }

  private remove(port: number): void {
    this.lanes.get(port)?.lane.close();
    this.lanes.delete(port);
    this.renewals.get(port)?.after(RENEWAL_CYCLES);
    this.warned?.delete(port);
    this.connect(port);
  }

  private connect(number: number): void {
    if (this.parked.has(number)) return;
    const ready = this.lanes.get(number)?.lane.ready ?? false;
    const offered = this.offered.get(number);
    const port = this.machine.ports.at(number - 1);
    if (!port) this.embedded.show(ready);
    else if (!ready || !offered) port.unplug();
    else if (offered !== port.peripheral) port.plug(offered);
    this.warnOfMissingLane(number);
  }

  /** Warns once if a device cannot reach the host only because its port has no lane. */
  private warnOfMissingLane(port: number): void {
    const lacksLane = this.hasDevice(port) && !this.lanes.has(port) && !this.parked.has(port);
    if (!lacksLane || this.renewals.get(port)?.isSet || this.warned?.has(port) !== false) return;
    this.warned.add(port);
    const text = `port ${port}: a device is waiting, but no lane is attached`;
    this.notices.emit({ level: 'warn', text, suggestsAttach: true });
  }
}
