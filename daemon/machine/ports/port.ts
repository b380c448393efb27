/**
 * A downstream receptacle. A device shows on the chip's pins only while the board powers it, and its repeater is open
 * only while the chip's registers let traffic through.
 */
import type { Chip } from '../../../chip/chip.js';
import { type Alarm, CYCLES_PER_MS, CYCLES_PER_US } from '../../../chip/clock.js';
import type { HubPort } from '../../../chip/hub-port.js';
import { PORT_COUNT } from '../../../chip/hub.js';
import { type Line, lineJ, lineK } from '../../../chip/line.js';
import { Signal } from '../../../common/signal.js';
import type { Peripheral } from '../../../descriptors/transfer.js';
import type { Board } from '../board/board.js';
import type { Scheduler } from '../controller/scheduler.js';
import { Repeater } from './repeater.js';

/** The port by which a compound device's hub reports its function. It has no receptacle. */
export const EMBEDDED_PORT = PORT_COUNT + 1;

/** A device may treat 2.5 us of SE0 as a reset. Like real devices, this waits longer, to allow a slow end of resume. */
const RESET_CYCLES = 10 * CYCLES_PER_US;
/**
 * The least time between an unplug and the next plug. Without a gap, firmware would not notice the change of device.
 */
const REPLUG_CYCLES = 5000 * CYCLES_PER_US;

/** A device signals resume for 1 to 15 ms (USB 1.1, 7.1.7.5). */
export const RESUME_MS = 5;

/** What happens to the device on a port. Losing power or being unplugged counts as `disabled`; a suspend does not. */
export type PortEvent = 'reset' | 'enabled' | 'disabled';

export class Port {
  readonly events = new Signal<PortEvent>();
  peripheral: Peripheral | undefined;
  /** Whether a device is there and has power. */
  present = false;
  readonly repeater: Repeater;
  private enabled = false;
  private readonly registers: HubPort;
  private disturbance: Line | undefined;
  private readonly resetDetector: Alarm;
  /** Set during the gap after an unplug, in which the next device is kept off the pins. */
  private readonly contact: Alarm;
  private heldInReset = false;
  private readonly resumeEnd: Alarm;
  /** What the device was last told. */
  private powered = false;
  private suspended = false;

  constructor(
    readonly number: number,
    private readonly chip: Chip,
    private readonly scheduler: Scheduler,
    private readonly board: Board,
  ) {
    this.repeater = new Repeater(number, chip, scheduler);
    this.registers = chip.hub.ports[number - 1];
    this.resetDetector = chip.clock.alarm(() => this.resetDevice());
    this.contact = chip.clock.alarm(() => this.settle());
    chip.gpio.changed.listen(() => this.settle());
    chip.hub.changed.listen(() => this.settle());
    this.resumeEnd = chip.clock.alarm(() => this.disturb(undefined));
    scheduler.bus.changed.listen(() => this.notifyDevice());
  }

  /** Whether the port is enabled and not suspended. */
  get reachable(): boolean {
    return this.registers.repeating;
  }

  get lowSpeed(): boolean {
    return this.peripheral?.speed === 'low';
  }

  /** The chip sees a high-speed device as a full-speed one, as it would a real one. */
  get highSpeed(): boolean {
    return this.peripheral?.speed === 'high';
  }

  plug(peripheral: Peripheral): void {
    this.unplug();
    this.peripheral = peripheral;
    this.repeater.connectTo(peripheral);
    this.settle();
  }

  unplug(): void {
    if (this.present) this.contact.after(REPLUG_CYCLES);
    const { peripheral, powered } = this;
    this.peripheral = undefined;
    this.settle();
    if (powered) peripheral?.notify?.('power off');
    this.repeater.connectTo(undefined);
  }

  /** Makes the device drive the lines to the given state, or with undefined return them to idle. */
  disturb(line: Line | undefined): void {
    this.disturbance = line;
    this.settle();
  }

  /** The device signals remote wake-up. */
  signalResume(): void {
    this.disturb(lineK(this.lowSpeed));
    this.resumeEnd.after(RESUME_MS * CYCLES_PER_MS);
  }

  /** Updates the port from the pins and registers. Any step can re-enter this method, so each reads the state again. */
  private settle(): void {
    const { registers } = this;
    this.present = this.peripheral !== undefined && !this.contact.isSet && this.board.isPowered(this.number);
    const line = this.present ? (this.disturbance ?? lineJ(this.lowSpeed)) : 'SE0';
    if (registers.device !== line) return this.chip.inputs.drivePort(this.number - 1, line);

    const heldInReset = this.present && registers.forced && registers.se0;
    if (!heldInReset) this.resetDetector.cancel();
    else if (!this.heldInReset) this.resetDetector.after(RESET_CYCLES);
    this.heldInReset = heldInReset;

    this.repeater.setOpen(this.present && registers.repeating && registers.lowSpeed === this.lowSpeed);
    if (this.enabled !== (this.present && registers.enabled && !registers.forced)) {
      this.enabled = !this.enabled;
      this.events.emit(this.enabled ? 'enabled' : 'disabled');
    }
    this.notifyDevice();
  }

  /** A device is suspended while its own port is, or the whole bus. It has power while it is present. */
  private notifyDevice(): void {
    if (this.powered !== this.present) {
      this.powered = this.present;
      this.suspended = false;
      this.peripheral?.notify?.(this.powered ? 'power on' : 'power off');
    }
    const { enabled, suspended } = this.registers;
    const isIdle = this.present && enabled && (suspended || this.scheduler.bus.state === 'suspended');
    if (isIdle === this.suspended) return;
    this.suspended = isIdle;
    this.peripheral?.notify?.(isIdle ? 'suspend' : 'resume');
  }

  private resetDevice(): void {
    this.repeater.resetDevice();
    this.events.emit('reset');
  }
}
