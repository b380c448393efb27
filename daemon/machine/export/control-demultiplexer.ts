/**
 * Routes the control requests on a lane (the connection for one port) to the placeholder or to the port's device.
 * Linux keeps the placeholder after the device has taken the lane over, and nothing in a request says which of the
 * two it is for. So the choice depends on the request, and on what the host has done to the hub's port. The order of
 * requests is that of `hub_port_init` and `usb_reset_and_verify_device` in Linux's hub.c.
 *
 * An enumeration makes an opening read of the device descriptor, and then reads all 18 bytes. With no reset of the
 * hub's port before them, those two reads have three possible causes:
 *
 * 1. The port is disabled or suspended. The host asks the device nothing then, so the placeholder answers.
 * 2. A program passes the device on to another machine, which enumerates it. Its next read is of the configuration.
 * 3. The host resets the placeholder. This begins just as case 2 does, so the device answers. Linux finds that the
 *    descriptor has changed, reads no configuration, and enumerates the root port anew. The placeholder answers this
 *    second enumeration, or the device would appear twice.
 */
import { type Alarm, type Clock, CYCLES_PER_MS } from '../../../chip/clock.js';
import {
  asksFor,
  DescriptorType,
  DIRECTION_IN,
  isRequest,
  Recipient,
  Request,
  type Setup,
  setConfiguration,
} from '../../../descriptors/setup.js';
import {
  controlTransfer,
  type Device,
  type Done,
  ENDED,
  received,
  sent,
  Status,
  type Transfer,
  type Unlink,
} from '../../../descriptors/transfer.js';
import type { PortEvent } from '../ports/port.js';
import { PAUSE_CYCLES } from './host-times.js';
import { CONFIGURATION_VALUE_OFFSET, PLACEHOLDER_CONFIGURATION, PLACEHOLDER_IDENTITY } from './placeholder.js';

const DEVICE_BYTES = 18;
const CONFIGURATION_HEADER_BYTES = 9;
/** The lengths of an opening read, in Linux's new and old enumeration schemes. Linux uses only its bMaxPacketSize0. */
const OPENING_BYTES = [64, 8];
const PACKET_SIZE_OFFSET = 7;
/** Linux takes over 100 ms to reset a root port, so two reads within this time have no such reset between them. */
const ROOT_RESET_CYCLES = 20 * CYCLES_PER_MS;

/**
 * What the last read of the device descriptor was.
 * - addressed: one of the device's own enumeration, after a reset of the hub's port.
 * - opened: an opening read that may be the device's or the placeholder's.
 * - opened placeholder: an opening read of the placeholder's enumeration.
 * - read placeholder: the 18 bytes after that. The placeholder's configuration is read next.
 */
type Step = 'none' | 'addressed' | 'opened' | 'opened placeholder' | 'read placeholder';

export interface DemultiplexerOwner {
  /** Whether the hub's port is enabled and awake. The host asks the device nothing otherwise. */
  reachable(): boolean;
  /** Logs who has answered a request that could have been meant for either. */
  log(text: string): void;
}

export class ControlDemultiplexer {
  private openingBytes: number | undefined;
  private step: Step = 'none';
  private stepCycle = 0;
  /**
   * The device has given an answer that makes Linux enumerate the root port again, if it was resetting the placeholder.
   */
  private mismatched = false;
  private readonly pauseEnds: Alarm;
  private loggedDeviceAnswer = false;
  /**
   * True from a reset of the hub's port until the whole device descriptor is read. Linux resets nothing else meanwhile.
   */
  private addressing = false;
  private sharesConfigurationValue = false;
  /** A SET_CONFIGURATION(0) has been acknowledged, and it is not yet known which of the two it was for. */
  private unconfiguring = false;

  constructor(
    private readonly placeholder: Device,
    private readonly device: Device,
    private readonly owner: DemultiplexerOwner,
    private readonly clock: Clock,
  ) {
    this.pauseEnds = clock.alarm(() => this.forget());
  }

  /** Handles a request before the device has claimed the lane, and learns the length of this host's opening read. */
  submitAlone(transfer: Transfer, done: Done): Unlink {
    if (asksFor(transfer.setup, DescriptorType.DEVICE)) {
      this.openingBytes ??= OPENING_BYTES.find((bytes) => bytes === transfer.length) ?? OPENING_BYTES[0];
      // The device may claim the lane before the host has read the placeholder's configuration.
      this.enterStep('read placeholder');
    }
    if (asksFor(transfer.setup, DescriptorType.CONFIGURATION)) return this.readOwnConfiguration(transfer, done);
    return this.placeholder.submit(transfer, done);
  }

  submit(transfer: Transfer, setup: Setup, done: Done): Unlink {
    if (asksFor(setup, DescriptorType.DEVICE)) return this.readDevice(transfer, done);
    if (asksFor(setup, DescriptorType.CONFIGURATION)) return this.readConfiguration(transfer, done);
    const asks = (request: number): boolean => isRequest(setup, DIRECTION_IN, request);
    if (asks(Request.GET_DESCRIPTOR)) return this.device.submit(transfer, done);
    if (isRequest(setup, Recipient.Device, Request.SET_CONFIGURATION)) return this.configure(transfer, setup, done);
    // Linux sends GET_STATUS to any device that it resumes, and resets one that does not answer.
    if (asks(Request.GET_STATUS))
      return (this.owner.reachable() ? this.device : this.placeholder).submit(transfer, done);
    if (asks(Request.GET_CONFIGURATION) && this.unconfiguring) {
      done(received(transfer, new Uint8Array(Math.min(1, transfer.length))));
      return ENDED;
    }
    this.noteUse();
    return this.device.submit(transfer, done);
  }

  follow(event: PortEvent): void {
    if (event === 'disabled') this.addressing = false;
    if (event !== 'reset') return;
    this.addressing = true;
    this.sharesConfigurationValue = this.unconfiguring = false;
  }

  close(): void {
    this.pauseEnds.cancel();
  }

  /** Called when a driver uses the device, which shows that an earlier SET_CONFIGURATION(0) was not for it. */
  noteUse(): void {
    this.unconfiguring = false;
  }

  private readDevice(transfer: Transfer, done: Done): Unlink {
    const { length } = transfer;
    // Firmware may drive SE0 as it switches a port off, and no enumeration follows that reset.
    if (this.addressing && this.owner.reachable()) {
      this.step = 'addressed';
      this.addressing = length !== DEVICE_BYTES;
    } else if (length === (this.openingBytes ?? OPENING_BYTES[0])) {
      return this.open(transfer, done);
    } else if (length === DEVICE_BYTES && this.step === 'opened placeholder') {
      this.enterStep('read placeholder');
      this.mismatched = false;
      this.owner.log('the host seems to be enumerating the placeholder again, so that answers in place of the device');
      return this.placeholder.submit(transfer, done);
    } else if (length === DEVICE_BYTES && this.step === 'opened') {
      this.enterStep('none');
      this.mismatched = true;
      if (!this.loggedDeviceAnswer) {
        this.owner.log('an enumeration with no reset of the port may be meant for the placeholder; the device answers');
      }
      this.loggedDeviceAnswer = true;
    } else if (this.step === 'addressed') {
      this.step = 'none';
    }
    return this.device.submit(transfer, done);
  }

  /** Handles an opening read. Linux uses only its packet size, and accepts any, so the device may answer for both. */
  private open(transfer: Transfer, done: Done): Unlink {
    if (!this.owner.reachable()) {
      this.enterStep('opened placeholder');
      return this.placeholder.submit(transfer, done);
    }
    const startsAnew = this.mismatched && this.clock.now - this.stepCycle >= ROOT_RESET_CYCLES;
    this.enterStep(startsAnew || this.step === 'opened placeholder' ? 'opened placeholder' : 'opened');
    return this.device.submit(transfer, (result) => {
      // Newer kernels abandon a reset at this point if the packet size has changed.
      const packetSize = result.status === Status.Ok ? result.data.at(PACKET_SIZE_OFFSET) : undefined;
      this.mismatched ||= packetSize !== undefined && packetSize !== PLACEHOLDER_IDENTITY.descriptor.bMaxPacketSize0;
      done(result);
    });
  }

  private readConfiguration(transfer: Transfer, done: Done): Unlink {
    if (this.step === 'read placeholder') return this.readOwnConfiguration(transfer, done);
    // The device's own enumeration may come between a reset of the placeholder and its new enumeration.
    if (this.step !== 'addressed') this.forget();
    return this.device.submit(transfer, (result) => {
      this.sharesConfigurationValue ||= result.data[CONFIGURATION_VALUE_OFFSET] === PLACEHOLDER_CONFIGURATION;
      done(result);
    });
  }

  /** The whole configuration is the last descriptor that the host reads of the placeholder. */
  private readOwnConfiguration(transfer: Transfer, done: Done): Unlink {
    if (transfer.length > CONFIGURATION_HEADER_BYTES) this.forget();
    else this.enterStep('read placeholder');
    return this.placeholder.submit(transfer, done);
  }

  /**
   * SET_CONFIGURATION(0) looks the same for both, and would stop a device that is in use. So it is deferred until the
   * host configures the device again. If the host did mean the device, it does not use the device in between.
   */
  private configure(transfer: Transfer, { wValue }: Setup, done: Done): Unlink {
    if (wValue === 0) {
      this.unconfiguring = true;
      done(sent(transfer));
      return ENDED;
    }
    const { unconfiguring } = this;
    this.unconfiguring = false;
    if (wValue === PLACEHOLDER_CONFIGURATION && !this.sharesConfigurationValue) {
      this.forget();
      return this.placeholder.submit(transfer, done);
    }
    if (unconfiguring) this.device.submit(controlTransfer(setConfiguration(0)), () => {});
    return this.device.submit(transfer, done);
  }

  private enterStep(step: Step): void {
    this.step = step;
    this.stepCycle = this.clock.now;
    this.pauseEnds.after(PAUSE_CYCLES);
  }

  private forget(): void {
    this.step = 'none';
    this.mismatched = false;
  }
}
