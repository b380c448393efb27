/**
 * Adapts the selected alternate setting of a high-speed interface to full speed. Each endpoint whose packets must
 * change gets a reader, a writer or a sample packer.
 */
import {
  type Fit,
  MICROFRAMES,
  nameOf,
  packetSizeOf,
  periodBytes,
  periodMicroframes,
} from '../../../descriptors/full-speed.js';
import type { InterfaceDescriptor } from '../../../descriptors/parse.js';
import { DIRECTION_IN, Kind, KIND_MASK, type Setup } from '../../../descriptors/setup.js';
import {
  describeStatus,
  type Device,
  type Done,
  isIn,
  type Transfer,
  type Unlink,
} from '../../../descriptors/transfer.js';
import { DriverProfile } from './driver-profile.js';
import { FtdiBacklog, purges } from './ftdi.js';
import { JoiningWriter } from './joining-writer.js';
import { MessageBacklog } from './message-backlog.js';
import { RoundedReader } from './rounded-reader.js';
import { SamplePacker } from './sample-packer.js';

/** The classes whose drivers never split a message across transfers: audio, HID, mass storage and CDC data. */
const WHOLE_TRANSFERS = [0x01, 0x03, 0x08, 0x0a];

/** Converts the host's interval, in frames, to the device's, in microframes. */
export function intervalFor({ interval }: Transfer, fit?: Fit): number | undefined {
  if (fit?.endpoint.type === 'bulk') return undefined;
  // The host was shown a different period from the device's own.
  if (fit && fit.wMaxPacketSize !== periodBytes(fit.endpoint)) return periodMicroframes(fit.endpoint);
  return (interval || 1) * MICROFRAMES;
}

export class AdaptedInterface {
  private readonly driver: DriverProfile;
  private readonly readers = new Map<number, RoundedReader>();
  private readonly writers = new Map<number, JoiningWriter>();
  private readonly packers = new Map<number, SamplePacker>();

  constructor(
    private readonly device: Device,
    private readonly setting: InterfaceDescriptor,
    fits: readonly Fit[],
    private readonly ftdi: boolean,
    /** Reports a failure for which there is no transfer to fail. */
    warn: (message: string) => void,
  ) {
    this.driver = new DriverProfile(ftdi || WHOLE_TRANSFERS.includes(setting.bInterfaceClass));
    for (const { endpoint, wMaxPacketSize, sampleFrameBytes } of fits) {
      const { bEndpointAddress: address, type } = endpoint;
      const size = packetSizeOf(endpoint);
      if (sampleFrameBytes) {
        const packets = MICROFRAMES / periodMicroframes(endpoint);
        const overflowed = (bytes: number): void =>
          warn(`${nameOf(endpoint)} sends ${bytes} bytes a frame, which do not fit; use a lower rate`);
        const packer = new SamplePacker(device, packets, periodBytes(endpoint), sampleFrameBytes, overflowed);
        this.packers.set(address, packer);
      }
      if ((type !== 'bulk' && type !== 'interrupt') || size === wMaxPacketSize) continue;
      if (address & DIRECTION_IN) {
        const backlog = ftdi ? new FtdiBacklog(size) : new MessageBacklog(size, this.driver);
        this.readers.set(address, new RoundedReader(device, size, backlog));
      } else {
        const lost = (bytes: number, status: number): void =>
          warn(`${nameOf(endpoint)} did not take the last ${bytes} bytes of a write: ${describeStatus(status)}`);
        this.writers.set(address, new JoiningWriter(device, size, this.driver, lost));
      }
    }
  }

  submit(original: Transfer, fit: Fit, done: Done): Unlink {
    const transfer = { ...original, interval: intervalFor(original, fit) };
    if (fit.endpoint.type === 'isochronous')
      return (this.packers.get(transfer.endpoint) ?? this.device).submit(transfer, done);
    return isIn(transfer) ? this.read(transfer, done) : this.write(transfer, done);
  }

  /** Called before a control request goes to the device, so that data written earlier reaches the device first. */
  beforeRequest(setup: Setup): void {
    const standard = (setup.bmRequestType & KIND_MASK) === Kind.Standard;
    const mayRestart = standard && !(setup.bmRequestType & DIRECTION_IN);
    for (const writer of this.writers.values()) {
      if (mayRestart) writer.end();
      else writer.onOtherTraffic();
    }
    if (!standard) this.driver.onRequest();
    for (const reader of this.readers.values()) {
      if (this.ftdi && purges(setup, this.setting)) reader.flush();
      else reader.proceed();
    }
  }

  /** Called when an endpoint has been reset. */
  flush(address: number): void {
    (this.readers.get(address) ?? this.writers.get(address))?.flush();
  }

  /** Called when the host deselects this setting. */
  close(): void {
    for (const writer of this.writers.values()) writer.end();
    for (const reader of this.readers.values()) reader.flush();
  }

  private read(transfer: Transfer, done: Done): Unlink {
    if (!this.driver.duplex) for (const writer of this.writers.values()) writer.onOtherTraffic();
    const reader = this.readers.get(transfer.endpoint);
    return (reader ?? this.device).submit(transfer, (result) => {
      if (result.actualLength > 0) {
        if (!reader) this.driver.onMessageIn();
        for (const writer of this.writers.values()) writer.onAnswer();
      }
      done(result);
    });
  }

  private write(transfer: Transfer, done: Done): Unlink {
    const writer = this.writers.get(transfer.endpoint);
    for (const other of this.writers.values()) if (other !== writer) other.onOtherTraffic();
    if (!writer) this.driver.onWrite(transfer.length, true);
    const unlink = (writer ?? this.device).submit(transfer, done);
    for (const reader of this.readers.values()) reader.proceed();
    return unlink;
  }
}
