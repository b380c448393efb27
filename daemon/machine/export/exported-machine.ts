/**
 * A machine that is exported over USB/IP. It keeps the firmware enumerated, and joins a host's connections to it: one
 * for the firmware, and for a hub one more for each port's device, which is called a lane.
 */
import { PORT_COUNT } from '../../../chip/hub.js';
import { Signal } from '../../../common/signal.js';
import type { Peripheral } from '../../../descriptors/transfer.js';
import type { Firmware } from '../../../firmware/firmware.js';
import type { Wiring } from '../board/board.js';
import type { Identity } from '../enumerate.js';
import { Machine } from '../machine.js';
import { EMBEDDED_PORT } from '../ports/port.js';
import type { TransferFault } from '../ports/transfer-fault.js';
import type { Task } from '../task.js';
import { describeFault, whyWakeIsUnheard } from './describe-fault.js';
import { type Fault, Faults } from './faults.js';
import { ExportedFirmware, isHub } from './exported-firmware.js';
import { Recorder } from './recorder.js';
import { Lanes } from './lanes.js';
import { Lifecycle } from './lifecycle.js';
import { LoadMeter } from './load-meter.js';
import { offersRemoteWakeup } from './remote-wakeup.js';
import type { Drop, Grant, Notice } from './attachment.js';

export interface MachineSettings {
  readonly firmware: Firmware;
  readonly wiring: Wiring;
  /** Whether the host may see that a hub, or a device behind it, offers remote wake-up. */
  readonly keepRemoteWakeup: boolean;
  /** The chip waits at power-on for a debugger. */
  readonly held?: boolean;
}

export class ExportedMachine {
  readonly machine: Machine;
  readonly lifecycle: Lifecycle;
  readonly lanes: Lanes;
  readonly meter: LoadMeter;
  readonly faults: Faults;
  /** Every input must pass through the recorder. */
  readonly recorder: Recorder;
  readonly notices = new Signal<Notice>();
  readonly resets = { bus: 0, watchdog: 0 };
  /** The firmware as the latest host has it. */
  private firmware: ExportedFirmware | undefined;

  constructor(private readonly settings: MachineSettings) {
    this.machine = new Machine(settings.firmware, settings.wiring);
    this.lanes = new Lanes(this.machine, this.notices, settings.keepRemoteWakeup);
    const { chip, bus } = this.machine;
    chip.held = settings.held ?? false;
    this.lifecycle = new Lifecycle(this.machine, this.notices);
    this.lifecycle.hostLeft.listen(() => this.lanes.hostLeft());
    this.faults = new Faults(this.machine, this.lifecycle, settings.keepRemoteWakeup);
    for (const { repeater } of this.machine.ports) repeater.injector.finished.listen((fault) => this.finish(fault));
    this.recorder = new Recorder(this.machine, this.notices, settings.keepRemoteWakeup);
    this.meter = new LoadMeter(this.machine.scheduler);
    chip.power.changed.listen(() => {
      if (chip.power.state === 'resetting') this.resets.watchdog++;
    });
    chip.upstream.resetBegan.listen(() => {
      if (bus.state === 'resetting') this.resets.bus++;
    });
  }

  /** Whether a host has any connection, and so could notice the machine's timing. */
  get watched(): boolean {
    return this.lifecycle.stage.name === 'attached' || this.lanes.count > 0;
  }

  /** Whether a host is asking the hub for changes of its ports. */
  get polled(): boolean {
    return this.lifecycle.stage.name === 'attached' && this.firmware?.polled === true;
  }

  /** Gives a host the firmware (lane 0) or the lane of a port. `drop` is how the exported machine ends that connection. */
  attach(lane: number, drop: Drop): Task<Grant> {
    return this.recorder.attach(lane, drop, (noted) => this.grant(lane, noted));
  }

  plug(port: number, peripheral: Peripheral | undefined): void {
    this.lanes.offer(port, this.recorder.plug(port, peripheral));
  }

  /** Throws if the fault could have no effect. */
  inject(fault: Fault): void {
    this.recorder.input({ type: 'fault', fault });
    const portWasSuspended = fault.kind === 'wake' && this.machine.chip.hub.ports[fault.port - 1].suspended;
    this.faults.inject(fault);
    if (fault.kind !== 'wake') return;
    const unheard = whyWakeIsUnheard(this.polled, portWasSuspended);
    if (unheard) this.notices.emit({ level: 'warn', text: `port ${fault.port}: ${unheard}` });
  }

  /** Switches the chip off and on. */
  powerCycle(): void {
    this.recorder.input({ type: 'power-cycle' });
    this.faults.endTransient();
    this.lifecycle.powerCycle();
  }

  /** An unplug is not recorded as an input here, since a replay of its fault causes it again. */
  private finish(fault: TransferFault): void {
    const unplugs = fault.kind === 'unplug';
    if (unplugs) this.lanes.offer(fault.port, undefined);
    const event = unplugs ? `port ${fault.port}: unplugged by a fault` : 'a fault is over';
    this.notices.emit({ level: 'info', text: `${event}: ${describeFault(fault)}`, finishedFault: fault });
  }

  private *grant(lane: number, drop: Drop): Task<Grant> {
    const outcome = yield* this.lifecycle.settle();
    if ('failure' in outcome) {
      // The failure of broken firmware has been logged already.
      if (this.lifecycle.stage.name !== 'broken') this.notices.emit({ level: 'warn', text: outcome.failure });
      return 'failed';
    }
    const { identity } = outcome;
    if (lane > 0) return lane <= laneCount(identity) ? this.lanes.attach(lane, drop) : 'unknown';
    const detach = this.lifecycle.attach(drop);
    if (!detach) return 'busy';
    if (isHub(identity)) this.lanes.hostAttached(laneCount(identity));
    this.firmware = this.exported(identity);
    return { identity, device: this.lanes.watchingResets(this.firmware), detach };
  }

  private exported(identity: Identity): ExportedFirmware {
    const hides =
      isHub(identity) && !this.settings.keepRemoteWakeup && identity.configurations.some(offersRemoteWakeup);
    if (hides) {
      const text = 'hiding remote wake-up from the host, which would suspend the hub and miss every plug-in';
      this.notices.emit({ level: 'info', text });
    }
    const embedded = laneCount(identity) === EMBEDDED_PORT ? this.lanes.embedded : undefined;
    return new ExportedFirmware(this.machine, identity, hides, embedded);
  }
}

/** Only a hub has lanes: one for each port, and a fifth if it reports a port for an embedded function. */
export function laneCount(identity: Identity): number {
  return isHub(identity) ? Math.min(identity.portCount ?? PORT_COUNT, EMBEDDED_PORT) : 0;
}
