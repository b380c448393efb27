/**
 * Resets a remote device. USB/IP has no reset command, but Linux's exporter treats SET_FEATURE(PORT_RESET) as one.
 * Linux's client never sends that request, so other exporters do not expect it, and may ignore it, stall it or crash.
 */
import { isDeepStrictEqual } from 'node:util';
import { PortFeature, setPortFeature } from '../descriptors/hub.js';
import { DEVICE_BYTES, type DeviceDescriptor } from '../descriptors/parse.js';
import { DescriptorType, getDescriptor } from '../descriptors/setup.js';
import { controlTransfer, Status, type Transfer } from '../descriptors/transfer.js';
import type { Limits } from './limits.js';
import type { DeviceRecord } from './record.js';
import type { Requester } from './requester.js';

const RESET = controlTransfer(setPortFeature(0, PortFeature.PORT_RESET));
const LIVENESS_CHECK = controlTransfer(getDescriptor(DescriptorType.DEVICE, 0, DEVICE_BYTES));
/** The prefixes of a record's `path` that identify Linux's exporter and m8hub's. */
const LINUX = '/sys/devices/';
const M8HUB = '/m8hub/';

/** How an exporter mishandles a reset request. */
export type ResetFault = 'ignores' | 'stalls' | 'hangs on' | 'hangs up on';

/** Returns the status, or undefined on a timeout. No unlink follows, since such an exporter may mishandle that too. */
function statusWithin(requester: Requester, transfer: Transfer, ms: number): Promise<number | undefined> {
  return new Promise((resolve) => {
    const deadline = setTimeout(() => resolve(undefined), ms);
    requester.submit(transfer, ({ status }) => {
      clearTimeout(deadline);
      resolve(status);
    });
  });
}

/** Remembers whether resets work for one remote device, across connections. */
export class Resets {
  private device: DeviceDescriptor | undefined;
  private fault: ResetFault | undefined;

  constructor(private readonly report: (fault: ResetFault) => void = () => {}) {}

  /** Forgets the fault if the descriptor has changed: Linux's exporter rightly disconnects when a reset changes it. */
  follow(device: DeviceDescriptor): void {
    if (!isDeepStrictEqual(device, this.device)) this.fault = undefined;
    this.device = device;
  }

  /** Some exporters crash on the first reset, so none is sent if the record's path shows an unknown exporter. */
  shouldSend({ path }: DeviceRecord): boolean {
    return this.fault === undefined && (path === '' || path.startsWith(LINUX) || path.startsWith(M8HUB));
  }

  /** Sends the reset. Afterwards the connection is either working or closed. */
  async send(requester: Requester, { path }: DeviceRecord, { resetMs }: Limits): Promise<void> {
    const status = await statusWithin(requester, RESET, resetMs);
    if (status === undefined) {
      const hangs = (await statusWithin(requester, LIVENESS_CHECK, resetMs)) === undefined;
      if (hangs) requester.close(`a reset got no answer within ${2 * resetMs} ms`);
      if (hangs) this.fault = 'hangs on';
      else this.fault = requester.isOpen ? 'ignores' : 'hangs up on';
    } else if (!requester.isOpen) {
      this.fault = 'hangs up on';
    } else if (status === Status.Stall && !path.startsWith(LINUX)) {
      // A stall from Linux is no fault: older kernels reset the device and then forward the request, which it stalls.
      this.fault = 'stalls';
    }
    if (this.fault) this.report(this.fault);
  }
}
