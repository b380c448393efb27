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
const SIGNS_OF_A_DEVICE = (1 << PORT_CONNECTION) | (1 << PORT_ENABLE) | (1 << PORT_SUSPEND);

const GET_STATUS = getPortStatus(EMBEDDED_PORT);
const POWER_ON = setPortFeature(EMBEDDED_PORT, PORT_POWER);
const POWER_OFF = clearPortFeature(EMBEDDED_PORT, PORT_POWER);
const RESET = setPortFeature(EMBEDDED_PORT, PORT_RESET);
const SUSPEND = setPortFeature(EMBEDDED_PORT, PORT_SUSPEND);
const DISABLE = clearPortFeature(EMBEDDED_PORT, PORT_ENABLE);

function matches(setup: Setup | undefined, { bmRequestType, bRequest, wValue, wIndex }: Setup): boolean {
  if (!setup) return false;
  return (
    setup.bmRequestType === bmRequestType &&
    setup.bRequest === bRequest &&
    setup.wValue === wValue &&
    setup.wIndex === wIndex
  );
}

export class EmbeddedPort implements Device {
  readonly number = EMBEDDED_PORT;
  readonly events = new Signal<PortEvent>();
  /** The host has taken the port's power away. */
  readonly switchedOff = new Signal();
  private visible = false;
  private enabled = false;
  private suspended = false;
  private addressing = false;
  /** Whether the host wants the port to have power. */
  private powered = false;

  constructor(private readonly machine: Machine) {}

  /** Whether the host may see the function. */
  get present(): boolean {
    return this.visible && this.powered;
  }

  get reachable(): boolean {
    return this.enabled && !this.suspended;
  }

  /** A USB/IP host never sends SET_ADDRESS, so the first transfer after a reset is preceded by one. */
  submit(transfer: Transfer, done: Done): Unlink {
    if (this.machine.embedded.address === 0 && !this.addressing) {
      this.addressing = true;
      const address = (this.machine.device.address % 0x7f) + 1;
      this.machine.embedded.submit(controlTransfer(setAddress(address)), () => (this.addressing = false));
    }
    return this.machine.embedded.submit(transfer, done);
  }

  /**
   * The function cannot be unplugged, yet the host must not see it while it has no lane. So until then it is hidden,
   * and each time that changes, firmware is asked to power the port off and on, which has it report a connection.
   */
  show(visible: boolean): void {
    if (visible === this.visible) return;
    this.visible = visible;
    this.setEnabled(false);
    if (!this.powered) return;
    // Queued together, so that no request of the host's finds the port off, and no suspend leaves it so.
    for (const setup of [POWER_OFF, POWER_ON]) this.machine.device.submit(controlTransfer(setup), () => {});
  }

  hostLeft(): void {
    this.powered = this.enabled = false;
  }

  /** Follows a request of the host's that the hub has answered. Returns the answer as the host may see it. */
  observe({ setup }: Transfer, result: Result): Result {
    if (result.status !== Status.Ok) return result;
    if (matches(setup, RESET)) {
      this.setEnabled(false);
      this.events.emit('reset');
    }
    if (matches(setup, POWER_ON)) this.powered = true;
    // Configuring a hub turns its ports off (USB 1.1, 11.5.1.2).
    const turnsOff = matches(setup, POWER_OFF) || isRequest(setup, Recipient.Device, Request.SET_CONFIGURATION);
    if (turnsOff) this.powered = false;
    if (turnsOff || matches(setup, DISABLE)) this.setEnabled(false);
    if (turnsOff) this.switchedOff.emit();
    if (matches(setup, SUSPEND)) this.suspended = true;
    if (!matches(setup, GET_STATUS)) return result;
    const data = result.data.map((byte, at) => (at === 0 && !this.visible ? byte & ~SIGNS_OF_A_DEVICE : byte));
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
