/**
 * The host-side driver of the device under test. It moves the device through the USB states and checks its answers. The
 * machine's own enumeration is not used: that tolerates whatever Linux tolerates, while here each step is a rule.
 */
import { checkConfiguration, checkDevice, type Flaw } from '../../../../descriptors/check.js';
import { HUB_CLASS } from '../../../../descriptors/hub.js';
import {
  Attribute,
  type Configuration,
  DescriptorError,
  DEVICE_BYTES,
  type DeviceDescriptor,
  type EndpointDescriptor,
  MAX_CONFIGURATIONS,
  parseIntactConfiguration,
  parseDevice,
} from '../../../../descriptors/parse.js';
import {
  DescriptorType,
  DIRECTION_IN,
  Feature,
  getDescriptor,
  Recipient,
  Request,
  request,
  setAddress,
  setConfiguration,
  type Setup,
} from '../../../../descriptors/setup.js';
import { type Answer, CONTROL_PACKET_BYTES, locateByte, PacketHost } from './packet-host.js';
import type { Subject, TestCase } from './test-case.js';
import { formatBytes } from './format.js';

const ADDRESSES = { device: 0x55, function: 0x2a } as const;

export const GET_CONFIGURATION = request(DIRECTION_IN, Request.GET_CONFIGURATION, 0, 0, 1);
/** Tests use this request to see if a device responds. Every device must answer it in every state, in one packet. */
export const PROBE_REQUEST = getDescriptor(DescriptorType.DEVICE, 0, CONTROL_PACKET_BYTES);

export function getStatus(recipient: number = Recipient.Device, index = 0): Setup {
  return request(DIRECTION_IN | recipient, Request.GET_STATUS, 0, index, 2);
}

export function feature(on: boolean, recipient: number, selector: number, index = 0): Setup {
  return request(recipient, on ? Request.SET_FEATURE : Request.CLEAR_FEATURE, selector, index);
}

export function remoteWakeup(on: boolean): Setup {
  return feature(on, Recipient.Device, Feature.DEVICE_REMOTE_WAKEUP);
}

export function halt(on: boolean, endpoint: number): Setup {
  return feature(on, Recipient.Endpoint, Feature.ENDPOINT_HALT, endpoint);
}

export function getInterface(number: number): Setup {
  return request(DIRECTION_IN | Recipient.Interface, Request.GET_INTERFACE, 0, number, 1);
}

export function setInterface(number: number, setting: number): Setup {
  return request(Recipient.Interface, Request.SET_INTERFACE, setting, number);
}

/** Whether an endpoint has a data toggle and a halt feature. */
export function hasToggle({ type }: EndpointDescriptor): boolean {
  return type === 'bulk' || type === 'interrupt';
}

/** A descriptor's bytes, and the request that reads it with a given wLength. */
export interface Sample {
  readonly bytes: Uint8Array;
  readonly request: (length: number) => Setup;
}

/** Controls the device's upstream link: the bus itself or, for an embedded function, its hub port. */
export interface Upstream {
  reset(): void;
  suspend(): void;
  resume(): void;
}

/** A parsed descriptor, and the answer that it came in. */
export interface Described<T> {
  readonly answer: Answer;
  readonly fields: T;
}

export class DeviceDriver {
  readonly host: PacketHost;
  /** The address that this driver assigns to the device. */
  readonly address: number;
  private device: Described<DeviceDescriptor> | undefined;
  private all: Described<Configuration>[] | undefined;

  constructor(
    readonly test: TestCase,
    readonly subject: Subject,
    readonly upstream: Upstream,
  ) {
    this.host = new PacketHost(test, subject);
    this.address = ADDRESSES[subject];
    this.host.endpointsOf = (number) =>
      this.configurations
        .filter(({ fields }) => fields.bConfigurationValue === this.host.configuration)
        .flatMap(({ fields }) => fields.interfaces.filter(({ bInterfaceNumber }) => bInterfaceNumber === number))
        .flatMap(({ endpoints }) => endpoints.map(({ bEndpointAddress }) => bEndpointAddress));
  }

  precondition<T>(rule: string, work: () => T): T {
    return this.test.precondition({ rule, subject: this.subject }, work);
  }

  reset(): void {
    this.upstream.reset();
    this.host.reset();
  }

  toDefault(): void {
    this.reset();
    this.precondition('default-state', () => this.ask(PROBE_REQUEST));
  }

  /** Resets the device, assigns its address and reads its device descriptor. */
  toAddress(): void {
    this.toDefault();
    this.precondition('set-address', () => {
      this.ask(setAddress(this.address));
      this.ask(PROBE_REQUEST);
    });
    this.host.isHub = this.descriptor.bDeviceClass === HUB_CLASS;
  }

  toConfigured(): void {
    this.toAddress();
    this.configure();
  }

  configure(): void {
    const { bConfigurationValue } = this.configuration;
    this.precondition('set-configuration', () => this.ask(setConfiguration(bConfigurationValue)));
  }

  allowWakeup(on: boolean): void {
    this.precondition('remote-wakeup', () => this.ask(remoteWakeup(on)));
  }

  get describedDevice(): Described<DeviceDescriptor> {
    const read = (): Answer => this.ask(getDescriptor(DescriptorType.DEVICE, 0, DEVICE_BYTES));
    this.device ??= this.precondition('device-descriptor', () => {
      const device = this.parse(read(), parseDevice, checkDevice);
      if (device.fields.bNumConfigurations === 0) this.failDescriptor(device.answer, checkDevice(device.answer.data));
      return device;
    });
    return this.device;
  }

  get descriptor(): DeviceDescriptor {
    return this.describedDevice.fields;
  }

  get configurations(): readonly Described<Configuration>[] {
    const { bNumConfigurations, bcdUSB } = this.descriptor;
    const check = (bytes: Uint8Array): Flaw[] => checkConfiguration(bytes, bcdUSB);
    this.all ??= this.precondition('configuration-descriptor', () =>
      Array.from({ length: Math.min(bNumConfigurations, MAX_CONFIGURATIONS) }, (_, index) =>
        this.parse(this.read(DescriptorType.CONFIGURATION, index), parseIntactConfiguration, check),
      ),
    );
    return this.all;
  }

  get configuration(): Configuration {
    return this.configurations[0].fields;
  }

  /** The endpoints of the first configuration's default settings. If two share an address, only the first is listed. */
  get endpoints(): EndpointDescriptor[] {
    const settings = this.configuration.interfaces.filter(({ bAlternateSetting }) => bAlternateSetting === 0);
    const all = settings.flatMap(({ endpoints }) => endpoints);
    return all.filter((one) => one === all.find(({ bEndpointAddress }) => bEndpointAddress === one.bEndpointAddress));
  }

  get interfaceNumbers(): number[] {
    return [...new Set(this.configuration.interfaces.map(({ bInterfaceNumber }) => bInterfaceNumber))];
  }

  get isSelfPowered(): boolean {
    return (this.configuration.bmAttributes & Attribute.SELF_POWERED) !== 0;
  }

  get offersWakeup(): boolean {
    return (this.configuration.bmAttributes & Attribute.REMOTE_WAKEUP) !== 0;
  }

  /** The first language ID in string descriptor 0. */
  get language(): number {
    const { data } = this.read(DescriptorType.STRING, 0);
    return data[2] | (data[3] << 8);
  }

  /** The indexes of the strings that the descriptors name. */
  get strings(): number[] {
    const { iProduct, iManufacturer, iSerialNumber } = this.descriptor;
    const others = this.configurations.flatMap(({ fields }) => [
      fields.iConfiguration,
      ...fields.interfaces.map(({ iInterface }) => iInterface),
    ]);
    return [...new Set([iProduct, iManufacturer, iSerialNumber, ...others])].filter((index) => index !== 0);
  }

  /** The device descriptor, every configuration, and every string that they name. */
  get samples(): Sample[] {
    const { DEVICE, CONFIGURATION, STRING } = DescriptorType;
    const sample = (bytes: Uint8Array, type: number, index: number, language = 0): Sample => ({
      bytes,
      request: (length) => getDescriptor(type, index, length, language),
    });
    const strings = this.precondition('string-descriptor', () => {
      const language = this.strings.length > 0 ? this.language : 0;
      return this.strings.map((index) => sample(this.read(STRING, index, language).data, STRING, index, language));
    });
    return [
      sample(this.describedDevice.answer.data, DEVICE, 0),
      ...this.configurations.map(({ answer }, index) => sample(answer.data, CONFIGURATION, index)),
      ...strings,
    ];
  }

  /** Reads a descriptor's first packet and then its exact length, which is the easiest case for firmware. */
  read(type: number, index: number, language = 0): Answer {
    const first = this.ask(getDescriptor(type, index, CONTROL_PACKET_BYTES, language));
    const { data } = first;
    const length = type === DescriptorType.CONFIGURATION ? data[2] | (data[3] << 8) : data[0];
    return length > data.length ? this.ask(getDescriptor(type, index, length, language)) : first;
  }

  /** Makes a request, and fails the test if it is stalled. */
  ask(setup: Setup): Answer {
    const answer = this.host.control(setup);
    if (!answer.stalled) return answer;
    const seen = answer.data.length > 0 ? `a stall after ${answer.data.length} bytes` : 'a stall';
    return this.test.fail({ expected: setup.wLength ? 'the data' : 'success', seen, location: answer.location });
  }

  /** Makes a request, unless `answer` is given, and fails the test unless the answer is exactly `bytes`. */
  expect(setup: Setup, bytes: ArrayLike<number>, meaning: string, answer = this.ask(setup)): void {
    const { data } = answer;
    const wrong = data.findIndex((byte, offset) => offset < bytes.length && byte !== bytes[offset]);
    if (wrong < 0 && data.length === bytes.length) return;
    this.test.fail({
      when:
        setup.bRequest === Request.GET_DESCRIPTOR
          ? answer.asked
          : `${answer.asked}, after ${this.test.cause.description}`,
      expected: `${formatBytes(bytes)} (${meaning})`,
      seen: formatBytes(data),
      location: wrong < 0 ? answer.location : locateByte(answer, wrong),
    });
  }

  /** Fails unless the probe request returns the same bytes as the device descriptor began with before. */
  expectProbe(meaning: string): void {
    this.expect(PROBE_REQUEST, this.describedDevice.answer.data.subarray(0, PROBE_REQUEST.wLength), meaning);
  }

  /** Makes a request, and records a violation unless it is stalled. */
  expectStall(setup: Setup, because: string, severity: 'softFail' | 'warn' = 'softFail'): void {
    const { stalled, data, location } = this.host.control(setup);
    if (stalled) return;
    const seen = setup.wLength ? formatBytes(data) : 'success';
    this.test[severity]({ expected: `a stall, since ${because}`, seen, location });
  }

  /** Fails unless the device has stopped answering at an address within `ms`. */
  expectSilence(address: number, ms = 0, because = 'that is not its address now'): void {
    const { host, test } = this;
    if (test.waitUntil(ms, () => !host.answersAt(address, PROBE_REQUEST))) return;
    const expected = `no answer from the ${this.subject} at address ${address}, since ${because}`;
    test.fail({
      when: `after ${test.cause.description}`,
      expected,
      seen: 'an answer',
      location: host.addressLocation(),
    });
  }

  /** Records each flaw of a descriptor: a minor one as a warning, and any other as a failure. */
  report(answer: Answer, flaws: readonly Flaw[], when = answer.asked): void {
    for (const { offset, expected, seen, minor } of flaws) {
      this.test[minor ? 'warn' : 'softFail']({ when, expected, seen, location: locateByte(answer, offset) });
    }
  }

  /** Ends the test because a descriptor is unusable. */
  failDescriptor(answer: Answer, flaws: readonly Flaw[], message = ''): never {
    const fallback = { offset: 0, expected: 'a descriptor that a host can read', seen: message };
    const { offset, expected, seen } = flaws.find(({ minor }) => !minor) ?? fallback;
    return this.test.fail({ expected, seen, location: locateByte(answer, offset) });
  }

  private parse<T>(
    answer: Answer,
    parse: (bytes: Uint8Array) => T,
    check: (bytes: Uint8Array) => Flaw[],
  ): Described<T> {
    try {
      return { answer, fields: parse(answer.data) };
    } catch (error) {
      if (!(error instanceof DescriptorError)) throw error;
      return this.failDescriptor(answer, check(answer.data), error.message);
    }
  }
}

/** Waits out the host's debounce interval (7.1.7.1), and returns a driver for the device on the upstream port. */
export function driveDevice(test: TestCase): DeviceDriver {
  const { bench } = test;
  test.wait(100);
  const signal = (description: string, send: () => void) => (): void => {
    test.noteEvent(description);
    send();
  };
  return new DeviceDriver(test, 'device', {
    reset: signal('a bus reset', () => bench.busReset()),
    suspend: signal('a suspend of the bus', () => bench.suspend()),
    resume: signal('a suspend and resume of the bus', () => bench.resume()),
  });
}
