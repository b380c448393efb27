/**
 * Tracks a device's descriptors and selected settings by watching the requests on endpoint 0, as a host's USB core
 * does. This is needed because USB/IP carries neither endpoint types nor packet sizes. New descriptors replace old
 * ones, since a device may have different descriptors after a reset.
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
  /** The packet size of endpoint 0. The maximum is assumed until a device descriptor has been seen. */
  controlPacketSize = 64;
  /** The value of the selected configuration. */
  selected = 0;
  /** The configurations seen so far, by descriptor index. */
  private readonly known = new Map<number, { readonly bytes: Uint8Array; readonly fields: Configuration }>();
  /** The alternate setting of each interface, in the order in which the host selected them. */
  private readonly alternates = new Map<number, number>();
  /** Interfaces with no usable endpoints. Linux disables them before a change, and a failed change leaves them so. */
  private readonly disabled = new Set<number>();

  constructor(
    configurations: readonly Uint8Array[] = [],
    public descriptor?: DeviceDescriptor,
  ) {
    configurations.forEach((bytes, index) => this.learnConfiguration(index, bytes));
  }

  /** The known configuration descriptors, from index 0 up to the first that is missing. */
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

  /** Looks for an endpoint in the selected settings first, and then in all others. */
  find(address: number): EndpointDescriptor | undefined {
    let endpoint = endpointOf(this.selectedSettings(), address);
    for (const { fields } of this.known.values()) endpoint ??= endpointOf(fields.interfaces, address);
    return endpoint;
  }

  /** Learns from a completed transfer. Returns the endpoints whose toggle it reset to DATA0 (9.1.1.5, 9.4.5). */
  observe({ endpoint, setup }: Transfer, { status, data }: Result): number[] {
    if (!setup || (endpoint & 0x0f) !== 0) return [];
    if (isSelection(setup)) return this.observeSelection(setup, status);
    if (status !== Status.Ok) return [];
    try {
      if (asksFor(setup, DescriptorType.DEVICE)) this.learnDevice(data);
      // Ignore a host's first read of only nine bytes. The answer to a full read counts even if it is short.
      if (asksFor(setup, DescriptorType.CONFIGURATION) && setup.wLength >= totalLength(data)) {
        this.learnConfiguration(setup.wValue & 0xff, data.slice(0, totalLength(data)));
      }
    } catch (error) {
      // A host would ignore a malformed descriptor too.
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

  private observeSelection({ bRequest, wValue, wIndex }: Setup, status: number): number[] {
    const [value, number] = [wValue & 0xff, wIndex & 0xff];
    const isConfiguration = bRequest === Request.SET_CONFIGURATION;
    if (isConfiguration && status === Status.Ok) this.select(value);
    const settings = this.settingsOf(this.selected).filter((one) => isConfiguration || one.bInterfaceNumber === number);
    if (status === Status.Ok) {
      const named = settings.flatMap(({ endpoints }) => endpoints.map(({ bEndpointAddress }) => bEndpointAddress));
      return isConfiguration ? named : this.selectSetting(number, wValue, named);
    }
    // A request for a setting that does not exist changes nothing. An interface with one setting may stall it (9.4.10).
    const disables = isConfiguration
      ? value === 0 || this.settingsOf(value).length > 0
      : settings.some((one) => one.bAlternateSetting === wValue) && (status !== Status.Stall || settings.length > 1);
    if (disables) for (const { bInterfaceNumber } of settings) this.disabled.add(bInterfaceNumber);
    return [];
  }

  /** Returns the `addresses` whose toggles are reset: all except those that remain with another interface. */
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
   * Returns the current setting of each interface. The default is setting 0, or as in Linux the first if there is no 0.
   * The most recently selected comes first, so that it owns an endpoint which two interfaces declare.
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
    // Keep the known descriptor if the new answer is only a prefix of it.
    if (index >= MAX_CONFIGURATIONS || (before && bytes.every((byte, at) => byte === before[at]))) return;
    this.known.set(index, { bytes, fields: parseConfiguration(bytes) });
  }
}

function endpointOf(settings: readonly InterfaceDescriptor[], address: number): EndpointDescriptor | undefined {
  for (const { endpoints } of settings) for (const endpoint of endpoints) if (isAt(endpoint, address)) return endpoint;
  return undefined;
}
