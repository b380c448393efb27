/**
 * What a host knows of a device: its descriptors, and which of their settings are selected. USB/IP carries neither the
 * types of endpoints nor their packet sizes, so whoever needs them follows the requests on endpoint 0, as the host's own
 * USB core does. What passes there replaces what was known, since a device may come out of a reset as another one.
 */
import {
  type Configuration,
  DescriptorError,
  DEVICE_BYTES,
  type DeviceDescriptor,
  type EndpointDescriptor,
  type InterfaceDescriptor,
  isAt,
  MAX_CONFIGURATIONS,
  PACKET_SIZES,
  parseConfiguration,
  parseDevice,
  totalLength,
} from './parse.js';
import { asksFor, DescriptorType, Feature, isRequest, Recipient, Request, type Setup } from './setup.js';
import { type Result, Status, type Transfer } from './transfer.js';

export function isSelection(setup: Setup | undefined): boolean {
  return (
    isRequest(setup, Recipient.Device, Request.SET_CONFIGURATION) ||
    isRequest(setup, Recipient.Interface, Request.SET_INTERFACE)
  );
}

export class Endpoints {
  /** The packet size of endpoint 0. Until a device descriptor tells, the largest. */
  controlPacketSize = 64;
  /** The value of the selected configuration. */
  selected = 0;
  /** By index. */
  private readonly known = new Map<number, { readonly bytes: Uint8Array; readonly fields: Configuration }>();
  /** By interface number, the settings that the host has selected, in the order in which it did so. */
  private readonly alternates = new Map<number, number>();
  /** Linux takes an interface's endpoints away before it changes them, and a change that fails leaves it none. */
  private readonly disabled = new Set<number>();

  constructor(
    configurations: readonly Uint8Array[] = [],
    public descriptor?: DeviceDescriptor,
  ) {
    configurations.forEach((bytes, index) => this.learnConfiguration(index, bytes));
  }

  /** By index, as far as they are known without a gap. */
  get configurations(): Uint8Array[] {
    const all: Uint8Array[] = [];
    for (let next = this.known.get(0); next; next = this.known.get(all.length)) all.push(next.bytes);
    return all;
  }

  /** The endpoint that a transfer to this address would reach now. */
  enabled(address: number): EndpointDescriptor | undefined {
    const settings = this.selectedSettings().filter(({ bInterfaceNumber }) => !this.disabled.has(bInterfaceNumber));
    return endpointOf(settings, address);
  }

  /** The endpoint in the settings now selected, or else in any other that has one of this address. */
  find(address: number): EndpointDescriptor | undefined {
    let endpoint = endpointOf(this.selectedSettings(), address);
    for (const { fields } of this.known.values()) endpoint ??= endpointOf(fields.interfaces, address);
    return endpoint;
  }

  /** Follows a transfer that has ended. Returns the endpoints that it started afresh, at DATA0 (9.1.1.5, 9.4.5). */
  observe({ endpoint, setup }: Transfer, { status, data }: Result): number[] {
    if (!setup || (endpoint & 0x0f) !== 0) return [];
    if (isSelection(setup)) return this.change(setup, status);
    if (status !== Status.Ok) return [];
    try {
      if (asksFor(setup, DescriptorType.DEVICE)) this.learnDevice(data);
      // Hosts read the first nine bytes alone before they read the whole, which may be less than those promise.
      if (asksFor(setup, DescriptorType.CONFIGURATION) && setup.wLength >= totalLength(data)) {
        this.learnConfiguration(setup.wValue & 0xff, data.slice(0, totalLength(data)));
      }
    } catch (error) {
      // A host makes nothing of it either.
      if (!(error instanceof DescriptorError)) throw error;
    }
    const clearsHalt = isRequest(setup, Recipient.Endpoint, Request.CLEAR_FEATURE);
    return clearsHalt && setup.wValue === Feature.ENDPOINT_HALT ? [setup.wIndex & 0xff] : [];
  }

  /** Selects a configuration; 0 is none, as after a bus reset. */
  select(configurationValue: number): void {
    this.selected = configurationValue;
    this.alternates.clear();
    this.disabled.clear();
  }

  private change({ bRequest, wValue, wIndex }: Setup, status: number): number[] {
    const [value, number] = [wValue & 0xff, wIndex & 0xff];
    const whole = bRequest === Request.SET_CONFIGURATION;
    if (whole && status === Status.Ok) this.select(value);
    const settings = this.settingsOf(this.selected).filter((one) => whole || one.bInterfaceNumber === number);
    if (status === Status.Ok) {
      const named = settings.flatMap(({ endpoints }) => endpoints.map(({ bEndpointAddress }) => bEndpointAddress));
      return whole ? named : this.selectSetting(number, wValue, named);
    }
    // A request that names no setting changes nothing, and an interface that has only one may stall (9.4.10).
    const disables = whole
      ? value === 0 || this.settingsOf(value).length > 0
      : settings.some((one) => one.bAlternateSetting === wValue) && (status !== Status.Stall || settings.length > 1);
    if (disables) for (const { bInterfaceNumber } of settings) this.disabled.add(bInterfaceNumber);
    return [];
  }

  /** Returns those of the interface's `addresses` that start afresh: all but those that stay with another interface. */
  private selectSetting(number: number, value: number, addresses: readonly number[]): number[] {
    const isElsewhere = (address: number): boolean => {
      const owner = this.selectedSettings().find((setting) => endpointOf([setting], address));
      return owner !== undefined && owner.bInterfaceNumber !== number;
    };
    const elsewhereBefore = addresses.filter(isElsewhere);
    if (
      this.settingsOf(this.selected).some((one) => one.bInterfaceNumber === number && one.bAlternateSetting === value)
    ) {
      this.alternates.delete(number);
      this.alternates.set(number, value);
    }
    this.disabled.delete(number);
    return addresses.filter((address) => !(elsewhereBefore.includes(address) && isElsewhere(address)));
  }

  private settingsOf(configurationValue: number): readonly InterfaceDescriptor[] {
    for (const { fields } of this.known.values()) {
      if (fields.bConfigurationValue === configurationValue) return fields.interfaces;
    }
    return [];
  }

  /**
   * Setting 0 is an interface's default. Linux takes the first where there is none. The setting that was selected last
   * comes first, so that it gets an endpoint which two of them name.
   */
  private selectedSettings(): InterfaceDescriptor[] {
    const chosen = new Map<number, InterfaceDescriptor>();
    for (const setting of this.settingsOf(this.selected)) {
      const { bInterfaceNumber: number, bAlternateSetting } = setting;
      if (!chosen.has(number) || bAlternateSetting === (this.alternates.get(number) ?? 0)) chosen.set(number, setting);
    }
    const order = [...this.alternates.keys()];
    return [...chosen.values()].sort((a, b) => order.indexOf(b.bInterfaceNumber) - order.indexOf(a.bInterfaceNumber));
  }

  private learnDevice(bytes: Uint8Array): void {
    if (PACKET_SIZES.includes(bytes[7])) this.controlPacketSize = bytes[7];
    if (bytes.length < DEVICE_BYTES) return;
    this.descriptor = parseDevice(bytes);
    for (const index of this.known.keys()) if (index >= this.descriptor.bNumConfigurations) this.known.delete(index);
  }

  private learnConfiguration(index: number, bytes: Uint8Array): void {
    const before = this.known.get(index)?.bytes;
    // An answer that is only cut shorter than the last is no news.
    if (index >= MAX_CONFIGURATIONS || (before && bytes.every((byte, at) => byte === before[at]))) return;
    this.known.set(index, { bytes, fields: parseConfiguration(bytes) });
  }
}

function endpointOf(settings: readonly InterfaceDescriptor[], address: number): EndpointDescriptor | undefined {
  for (const { endpoints } of settings) for (const endpoint of endpoints) if (isAt(endpoint, address)) return endpoint;
  return undefined;
}
