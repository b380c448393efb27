/** A device's state by chapter 9 of USB 2.0, and its answers to the standard requests. */
import { buildQualifier, buildString, type Descriptors } from '../../../descriptors/build.js';
import { toFullSpeed } from '../../../descriptors/full-speed.js';
import {
  Attribute,
  type Configuration,
  type InterfaceDescriptor,
  isAt,
  parseConfiguration,
} from '../../../descriptors/parse.js';
import {
  DescriptorType,
  Feature,
  Kind,
  KIND_MASK,
  Recipient,
  RECIPIENT_MASK,
  Request,
  type Setup,
} from '../../../descriptors/setup.js';
import { NO_DATA, type Speed } from '../../../descriptors/transfer.js';

/** Bits of the answers to GET_STATUS (9.4.5). */
const StatusBit = { SELF_POWERED: 1, REMOTE_WAKEUP: 2, HALT: 1 } as const;

export interface StateListener {
  /** These endpoints start afresh, since their setting was selected or left. */
  restarted(addresses: readonly number[]): void;
  configured(value: number): void;
  settingSelected(interfaceNumber: number, alternateSetting: number): void;
  haltCleared(address: number): void;
}

export class StandardRequests {
  remoteWakeupEnabled = false;
  /** The addresses of the endpoints that are halted. */
  readonly halted = new Set<number>();
  private readonly configurations: readonly Configuration[];
  private selected: Configuration | undefined;
  /** The selected setting of each interface, by the interface's number. */
  private readonly settings = new Map<number, InterfaceDescriptor>();

  constructor(
    private readonly descriptors: Descriptors,
    private readonly speed: Speed,
    private readonly listener: StateListener,
  ) {
    this.configurations = descriptors.configurations.map(parseConfiguration);
  }

  get isConfigured(): boolean {
    return this.selected !== undefined;
  }

  /** Whether a selected setting has this endpoint. */
  hasEndpoint(address: number): boolean {
    return [...this.settings.values()].some(({ endpoints }) => endpoints.some((endpoint) => isAt(endpoint, address)));
  }

  reset(): void {
    this.remoteWakeupEnabled = false;
    this.configure(0);
  }

  /** Gives nothing for a request that is not standard, or that the descriptors cannot meet. */
  answer(setup: Setup): Uint8Array | undefined {
    const { bmRequestType, bRequest, wValue } = setup;
    if ((bmRequestType & KIND_MASK) !== Kind.Standard) return undefined;
    const recipient = bmRequestType & RECIPIENT_MASK;
    const index = setup.wIndex & 0xff;
    switch (bRequest) {
      case Request.GET_DESCRIPTOR:
        return recipient === Recipient.Device ? this.describe(wValue >> 8, wValue & 0xff) : undefined;
      case Request.GET_STATUS:
        return Uint8Array.of(this.statusOf(recipient, index), 0);
      case Request.GET_CONFIGURATION:
        return Uint8Array.of(this.selected?.bConfigurationValue ?? 0);
      case Request.GET_INTERFACE:
        return Uint8Array.of(this.settings.get(index)?.bAlternateSetting ?? 0);
      case Request.SET_ADDRESS:
        return NO_DATA;
      case Request.SET_CONFIGURATION:
        return this.configure(wValue);
      case Request.SET_INTERFACE:
        return this.selectSetting(index, wValue);
      case Request.SET_FEATURE:
      case Request.CLEAR_FEATURE:
        return this.setFeature(recipient, wValue, index, bRequest === Request.SET_FEATURE);
      default:
        return undefined;
    }
  }

  private get attributes(): number {
    return (this.selected ?? this.configurations[0]).bmAttributes;
  }

  private describe(type: number, index: number): Uint8Array | undefined {
    const { device, configurations, strings } = this.descriptors;
    const configuration = configurations.at(index);
    if (type === DescriptorType.DEVICE) return device;
    if (type === DescriptorType.CONFIGURATION) return configuration;
    if (type === DescriptorType.STRING) return buildString(strings, index);
    if (this.speed !== 'high') return undefined;
    if (type === DescriptorType.DEVICE_QUALIFIER) return buildQualifier(device);
    if (type !== DescriptorType.OTHER_SPEED_CONFIGURATION) return undefined;
    return configuration && toFullSpeed(configuration).bytes.with(1, type);
  }

  private statusOf(recipient: number, address: number): number {
    if (recipient === Recipient.Endpoint) return this.halted.has(address) ? StatusBit.HALT : 0;
    if (recipient !== Recipient.Device) return 0;
    const power = this.attributes & Attribute.SELF_POWERED ? StatusBit.SELF_POWERED : 0;
    return power | (this.remoteWakeupEnabled ? StatusBit.REMOTE_WAKEUP : 0);
  }

  private configure(value: number): Uint8Array | undefined {
    const chosen = this.configurations.find(({ bConfigurationValue }) => bConfigurationValue === value);
    if (value !== 0 && !chosen) return undefined;
    this.selected = value === 0 ? undefined : chosen;
    this.settings.forEach((setting) => this.restart(setting));
    this.settings.clear();
    for (const setting of this.selected?.interfaces ?? []) {
      const { bInterfaceNumber, bAlternateSetting } = setting;
      if (bAlternateSetting === 0 || !this.settings.has(bInterfaceNumber)) this.settings.set(bInterfaceNumber, setting);
    }
    this.listener.configured(value);
    return NO_DATA;
  }

  private selectSetting(number: number, alternate: number): Uint8Array | undefined {
    const chosen = this.selected?.interfaces.find(
      ({ bInterfaceNumber, bAlternateSetting }) => bInterfaceNumber === number && bAlternateSetting === alternate,
    );
    if (!chosen) return alternate === 0 ? NO_DATA : undefined;
    this.restart(this.settings.get(number)!);
    this.settings.set(number, chosen);
    this.listener.settingSelected(number, alternate);
    return NO_DATA;
  }

  /** Selecting a setting clears the halts of its interface (9.4.5). */
  private restart({ endpoints }: InterfaceDescriptor): void {
    const addresses = endpoints.map(({ bEndpointAddress }) => bEndpointAddress);
    for (const address of addresses) this.halted.delete(address);
    this.listener.restarted(addresses);
  }

  private setFeature(recipient: number, feature: number, address: number, on: boolean): Uint8Array | undefined {
    if (recipient === Recipient.Device && feature === Feature.DEVICE_REMOTE_WAKEUP) {
      if (!(this.attributes & Attribute.REMOTE_WAKEUP)) return undefined;
      this.remoteWakeupEnabled = on;
      return NO_DATA;
    }
    if (feature !== Feature.ENDPOINT_HALT) return undefined;
    if (recipient !== Recipient.Endpoint || !this.hasEndpoint(address)) return on ? undefined : NO_DATA;
    if (on) this.halted.add(address);
    else if (this.halted.delete(address)) this.listener.haltCleared(address);
    return NO_DATA;
  }
}
