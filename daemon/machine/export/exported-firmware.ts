/** The firmware as a USB/IP host sees it. This adapter makes up for the bus signals that USB/IP does not carry. */
import { HUB_CLASS, isPortReset } from '../../../descriptors/hub.js';
import { setAddress } from '../../../descriptors/setup.js';
import {
  controlTransfer,
  type Device,
  type Done,
  sent,
  Status,
  type Transfer,
  type Unlink,
} from '../../../descriptors/transfer.js';
import type { Identity } from '../enumerate.js';
import type { Machine } from '../machine.js';
import type { EmbeddedPort } from './embedded-port.js';
import { showHighSpeed } from './high-speed.js';
import { hidingRemoteWakeup } from './remote-wakeup.js';

export function isHub({ descriptor }: Identity): boolean {
  return descriptor.bDeviceClass === HUB_CLASS;
}

export class ExportedFirmware implements Device {
  /** Whether the host keeps reading the hub's status change endpoint. Linux stops that when it suspends the hub. */
  polled = false;

  constructor(
    private readonly machine: Machine,
    private readonly identity: Identity,
    private readonly hidesRemoteWakeup: boolean,
    /** Port 5, if the firmware is a compound device. */
    private readonly embedded: EmbeddedPort | undefined,
  ) {}

  submit(transfer: Transfer, done: Done): Unlink {
    const { bus, device, ports } = this.machine;
    // A real host resumes a suspended bus before it sends a request.
    if (transfer.setup) bus.resume();
    if (isPortReset(transfer.setup) && !isHub(this.identity)) return this.reset(transfer, done);
    const end = this.hidesRemoteWakeup ? hidingRemoteWakeup(transfer, done) : done;
    const isPoll = !transfer.setup;
    this.polled ||= isPoll;
    return device.submit(transfer, (result) => {
      if (isPoll && result.status === Status.Unlinked) this.polled = false;
      end(showHighSpeed(ports, transfer, this.embedded?.observe(transfer, result) ?? result));
    });
  }

  /** Resets the bus, which a USB/IP client asks for with a port reset request. Later requests wait for SET_ADDRESS. */
  private reset(transfer: Transfer, done: Done): Unlink {
    const { bus, device } = this.machine;
    const { address } = device;
    bus.reset();
    device.reset();
    return device.submit(controlTransfer(setAddress(address || 1)), ({ status }) =>
      done({ ...sent(transfer), status }),
    );
  }
}
