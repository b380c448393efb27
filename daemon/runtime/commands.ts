/** The commands that the main thread can call on a machine. A command that takes emulated time is a `Task`. */
import type { Signal } from '../../common/signal.js';
import type { Peripheral } from '../../descriptors/transfer.js';
import { Agent } from '../machine/probes/agent/agent.js';
import type { AgentEvent, Order, Snapshot } from '../machine/probes/agent/protocol.js';
import { Sender } from '../machine/probes/agent/sender.js';
import type { Identity } from '../machine/enumerate.js';
import { type Cancel, race, type Task } from '../machine/task.js';
import type { Fault } from '../machine/export/faults.js';
import type { ExportedMachine } from '../machine/export/exported-machine.js';
import { type ExportedMachineStatus, statusOf } from '../machine/export/status.js';
import type { Bridge } from './bridge.js';
import type { MachineEvent } from './messages.js';
import type { Pacer, PacerStatus } from './pacer.js';
import { openFirmware, type SharedFirmware } from './shared-firmware.js';
import { type Tapped, TAPS } from './taps.js';

/** A device that the main thread offers on the bridge. */
export interface Offer extends Pick<Peripheral, 'speed' | 'configurations'> {
  readonly device: number;
}

export type MachineStatus = ExportedMachineStatus & { readonly pacer: PacerStatus };

export class Commands {
  /** The function that ends each attachment, or cancels the wait for it. */
  private readonly attachments = new Map<number, Cancel>();
  private readonly taps = new Map<keyof Tapped, Cancel>();
  private agent: Agent | undefined;
  private sender: Sender | undefined;

  constructor(
    private readonly exported: ExportedMachine,
    private readonly pacer: Pacer,
    private readonly bridge: Bridge,
    private readonly emit: (event: MachineEvent) => void,
    private readonly turnEnds: Signal,
  ) {}

  /** Offers the firmware (lane 0) or a port's connection (lanes 1 to 5) on the bridge, as device `attachment`. */
  *attach(attachment: number, lane: number): Task<Identity | 'busy' | 'unknown' | 'failed'> {
    const { attachments, bridge } = this;
    function* withdrawal(): Task<'failed'> {
      yield (wake) => {
        attachments.set(attachment, wake);
        return () => attachments.delete(attachment);
      };
      return 'failed';
    }
    const granting = this.exported.attach(lane, (reason) => {
      bridge.offered.delete(attachment);
      this.emit({ type: 'dropped', attachment, reason });
    });
    const granted = yield* race(granting, withdrawal());
    if (typeof granted === 'string') return granted;
    attachments.set(attachment, () => granted.detach());
    bridge.offered.set(attachment, granted.device);
    return granted.identity;
  }

  detach(attachment: number): void {
    this.attachments.get(attachment)?.();
    this.attachments.delete(attachment);
    this.bridge.offered.delete(attachment);
  }

  /** Gives the running image new symbols and lines. */
  relabel(firmware: SharedFirmware): void {
    this.exported.machine.firmware = openFirmware(firmware);
  }

  plug(port: number, offer: Offer | undefined): void {
    this.exported.plug(port, offer && { ...offer, ...this.bridge.use(offer.device) });
  }

  /** Waits until the host has the answers that a port's device has given. */
  answersDelivered(port: number): Task {
    return this.exported.machine.answersDelivered(port);
  }

  powerCycle(): void {
    this.exported.powerCycle();
  }

  inject(fault: Fault): void {
    this.exported.inject(fault);
  }

  tap(name: keyof Tapped, open: boolean): void {
    this.taps.get(name)?.();
    this.taps.delete(name);
    const listener = (event: Tapped[keyof Tapped]): void => this.emit({ type: 'tapped', name, event });
    if (open) this.taps.set(name, TAPS[name](this.exported.machine, listener, this.turnEnds, this.exported.recorder));
  }

  /** Carries out a debugger's command. The first command attaches the debugger. */
  debug(order: Order): Snapshot | undefined {
    const listener = (event: AgentEvent): void => this.emit({ type: 'debugger', event });
    this.agent ??= new Agent(this.exported.machine, listener);
    this.sender ??= new Sender(this.exported, listener);
    if (order.order === 'send') {
      this.sender.send(order);
      return undefined;
    }
    if (order.order === 'restart') this.exported.powerCycle();
    return this.agent.obey(order);
  }

  endDebugging(): void {
    this.sender?.leave();
    this.agent?.leave();
    this.agent = this.sender = undefined;
  }

  status(): MachineStatus {
    return { ...statusOf(this.exported), pacer: this.pacer.status };
  }
}
