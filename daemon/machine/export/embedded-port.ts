/**
 * Port 5 of a compound device: the function on the chip's other address. The port exists only in firmware, so all that
 * is known of it comes from following the host's requests to the hub.
 */
import { Signal } from '../../../common/signal.js';
import {
  clearPortFeature,
  getPortStatus,
  parsePortStatus,
  PortFeature,
  setPortFeature,
} from '../../../descriptors/hub.js';
import { isRequest, Recipient, Request, type Setup, setAddress } from '../../../descriptors/setup.js';
import {
  controlTransfer,
  type Device,
  type Done,
  type Result,
  Status,
  type Transfer,
  type Unlink,
} from '../../../descriptors/transfer.js';
import type { Machine } from '../machine.js';
import { EMBEDDED_PORT, type PortEvent } from '../ports/port.js';

const { PORT_CONNECTION, PORT_ENABLE, PORT_POWER, PORT_RESET, PORT_SUSPEND } = PortFeature;
const DEVICE_PRESENT_BITS = (1 << PORT_CONNECTION) | (1 << PORT_ENABLE) | (1 << PORT_SUSPEND);

const GET_STATUS = getPortStatus(EMBEDDED_PORT);
const POWER_ON = setPortFeature(EMBEDDED_PORT, PORT_POWER);
const POWER_OFF = clearPortFeature(EMBEDDED_PORT, PORT_POWER);
const RESET = setPortFeature(EMBEDDED_PORT, PORT_RESET);
const SUSPEND = setPortFeature(EMBEDDED_PORT, PORT_SUSPEND);
const DISABLE = clearPortFeature(EMBEDDED_PORT, PORT_ENABLE);

/** Compares every field of two requests except wLength. */
export function sameRequest(setup: Setup | undefined, { bmRequestType, bRequest, wValue, wIndex }: Setup): boolean {
  return (
    setup?.bmRequestType === bmRequestType &&
    setup.bRequest === bRequest &&
    setup.wValue === wValue &&
    setup.wIndex === wIndex
  );
}

export class EmbeddedPort implements Device {
  readonly number = EMBEDDED_PORT;
  readonly events = new Signal<PortEvent>();
  /** The host has switched the port's power off. */
  readonly switchedOff = new Signal();
  private visible = false;
  private enabled = false;
  private suspended = false;
  private addressing = false;
  /** Whether the host has asked for the port to be powered. */
  private powered = false;

  constructor(private readonly machine: Machine) {}

  /** Whether the host may see the function. */
  get present(): boolean {
    return this.visible && this.powered;
  }

  get reachable(): boolean {
    return this.enabled && !this.suspended;
  }

  /** Sends a SET_ADDRESS before the first transfer after a reset, because a USB/IP host never does. */
  submit(transfer: Transfer, done: Done): Unlink {
    if (this.machine.embedded.address === 0 && !this.addressing) {
      this.addressing = true;
      const address = (this.machine.device.address % 0x7f) + 1;
      this.machine.embedded.submit(controlTransfer(setAddress(address)), () => (this.addressing = false));
    }
    return this.machine.embedded.submit(transfer, done);
  }

  /**
   * Shows or hides the function. It cannot be unplugged, but the host must not see it while it has no lane (its USB/IP
   * connection). At each change the firmware is asked to power the port off and on, so that it reports a new
   * connection.
   */
  show(visible: boolean): void {
    if (visible === this.visible) return;
    this.visible = visible;
    this.setEnabled(false);
    if (!this.powered) return;
    // Both are queued at once, so that neither a host's request nor a suspend can come while the port is off.
    for (const setup of [POWER_OFF, POWER_ON]) this.machine.device.submit(controlTransfer(setup), () => {});
  }

  hostLeft(): void {
    this.powered = this.enabled = false;
  }

  /**
   * Tracks a request that the hub has answered. Returns the answer for the host, without the function if it is hidden.
   */
  observe({ setup }: Transfer, result: Result): Result {
    if (result.status !== Status.Ok) return result;
    if (sameRequest(setup, RESET)) {
      this.setEnabled(false);
      this.events.emit('reset');
    }
    if (sameRequest(setup, POWER_ON)) this.powered = true;
    // Configuring a hub turns its ports off (USB 1.1, 11.5.1.2).
    const turnsOff = sameRequest(setup, POWER_OFF) || isRequest(setup, Recipient.Device, Request.SET_CONFIGURATION);
    if (turnsOff) this.powered = false;
    if (turnsOff || sameRequest(setup, DISABLE)) this.setEnabled(false);
    if (turnsOff) this.switchedOff.emit();
    if (sameRequest(setup, SUSPEND)) this.suspended = true;
    if (!sameRequest(setup, GET_STATUS)) return result;
    const data = result.data.map((byte, at) => (at === 0 && !this.visible ? byte & ~DEVICE_PRESENT_BITS : byte));
    const status = parsePortStatus(data);
    this.suspended = status.includes('PORT_SUSPEND');
    this.setEnabled(status.includes('PORT_ENABLE'));
    return { ...result, data };
  }

  private setEnabled(enabled: boolean): void {
    if (enabled === this.enabled) return;
    this.enabled = enabled;
    this.events.emit(enabled ? 'enabled' : 'disabled');
  }
}
