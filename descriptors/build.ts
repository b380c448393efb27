/** Writes a device's standard descriptors (USB 2.0, 9.6) from an outline of them. */
import {
  Attribute,
  CONFIGURATION_BYTES,
  DEVICE_BYTES,
  ENDPOINT_BYTES,
  INTERFACE_BYTES,
  TRANSFER_TYPES,
} from './parse.js';
import { DescriptorType } from './setup.js';
import type { Speed, TransferType } from './transfer.js';

export type Bytes = Uint8Array | readonly number[];

export interface EndpointOutline {
  /** With bit 7 set for IN. */
  readonly address: number;
  readonly type: TransferType;
  readonly packetSize: number;
  /** `bInterval`, for an interrupt or isochronous endpoint. The default is 1. */
  readonly interval?: number;
}

export interface SettingOutline {
  /** Class, subclass and protocol. The default is vendor-specific, and for an alternate setting its interface's. */
  readonly class?: readonly [number, number, number];
  readonly name?: string;
  /** Class descriptors, which go before the endpoints'. */
  readonly extra?: Bytes;
  readonly endpoints?: readonly EndpointOutline[];
}

/** An interface in its default setting. */
export interface InterfaceOutline extends SettingOutline {
  /** Its settings from 1 on. */
  readonly alternates?: readonly SettingOutline[];
}

export interface ConfigurationOutline {
  readonly name?: string;
  readonly remoteWakeup?: boolean;
  /** What it draws from the bus. Without this it is self-powered. */
  readonly maxPowerMa?: number;
  readonly interfaces?: readonly InterfaceOutline[];
}

/** The keys of a configuration stand for the only one, unless `configurations` is given. */
export interface DeviceOutline extends Omit<ConfigurationOutline, 'name'> {
  readonly idVendor: number;
  readonly idProduct: number;
  readonly bcdDevice?: number;
  readonly bDeviceClass?: number;
  readonly bDeviceSubClass?: number;
  readonly bDeviceProtocol?: number;
  readonly manufacturer?: string;
  readonly product?: string;
  readonly serialNumber?: string;
  /** Further strings by their indexes, for class descriptors to refer to. */
  readonly strings?: Readonly<Record<number, string>>;
  /** They are numbered from 1. */
  readonly configurations?: readonly ConfigurationOutline[];
}

/** All that a device describes itself with. */
export interface Descriptors {
  readonly device: Uint8Array;
  readonly configurations: readonly Uint8Array[];
  readonly strings: ReadonlyMap<number, string>;
}

export const MAX_STRING_LENGTH = 126;
const US_ENGLISH = 0x0409;
const StringIndex = { MANUFACTURER: 1, PRODUCT: 2, SERIAL_NUMBER: 3 } as const;
/** Bit 7 of a configuration's `bmAttributes` is always set. */
const RESERVED_ATTRIBUTE = 0x80;
const VENDOR_SPECIFIC = [0xff, 0, 0] as const;

/** Gives the index of a name, or 0 for none. */
type IndexOf = (name: string | undefined) => number;

function word(value: number): number[] {
  return [value & 0xff, value >> 8];
}

export function buildDescriptors(outline: DeviceOutline, speed: Speed): Descriptors {
  const strings = stringsOf({
    [StringIndex.MANUFACTURER]: outline.manufacturer,
    [StringIndex.PRODUCT]: outline.product,
    [StringIndex.SERIAL_NUMBER]: outline.serialNumber,
    ...outline.strings,
  });
  const indexOf: IndexOf = (name) => {
    if (!name) return 0;
    let index = StringIndex.SERIAL_NUMBER + 1;
    while (strings.has(index)) index++;
    strings.set(index, name);
    return index;
  };
  const configurations = (outline.configurations ?? [outline]).map((configuration, index) =>
    buildConfiguration(configuration, index + 1, indexOf),
  );
  return { device: buildDevice(outline, speed), configurations, strings };
}

/** An empty string is no string. */
export function stringsOf(texts: Readonly<Record<number, string | undefined>> = {}): Map<number, string> {
  return new Map(Object.entries(texts).flatMap(([index, text]) => (text ? [[Number(index), text]] : [])));
}

export function buildDevice(outline: DeviceOutline, speed: Speed = 'full'): Uint8Array {
  const {
    idVendor,
    idProduct,
    bcdDevice = 0x0100,
    bDeviceClass = 0,
    bDeviceSubClass = 0,
    bDeviceProtocol = 0,
  } = outline;
  const bcdUSB = speed === 'high' ? 0x0200 : 0x0110;
  const bMaxPacketSize0 = speed === 'low' ? 8 : 64;
  return Uint8Array.from([
    ...[DEVICE_BYTES, DescriptorType.DEVICE, ...word(bcdUSB)],
    ...[bDeviceClass, bDeviceSubClass, bDeviceProtocol, bMaxPacketSize0],
    ...[idVendor, idProduct, bcdDevice].flatMap(word),
    outline.manufacturer ? StringIndex.MANUFACTURER : 0,
    outline.product ? StringIndex.PRODUCT : 0,
    outline.serialNumber ? StringIndex.SERIAL_NUMBER : 0,
    outline.configurations?.length ?? 1,
  ]);
}

export function buildConfiguration(outline: ConfigurationOutline, value = 1, indexOf: IndexOf = () => 0): Uint8Array {
  const { name, remoteWakeup, maxPowerMa, interfaces = [] } = outline;
  const iConfiguration = indexOf(name);
  const body = interfaces.flatMap((first, number) =>
    [first, ...(first.alternates ?? [])].flatMap((setting, alternate) => {
      const { extra = [], endpoints = [] } = setting;
      const codes = setting.class ?? first.class ?? VENDOR_SPECIFIC;
      const head = [INTERFACE_BYTES, DescriptorType.INTERFACE, number, alternate, endpoints.length];
      return [...head, ...codes, indexOf(setting.name), ...extra, ...endpoints.flatMap(buildEndpoint)];
    }),
  );
  const bmAttributes =
    RESERVED_ATTRIBUTE |
    (maxPowerMa === undefined ? Attribute.SELF_POWERED : 0) |
    (remoteWakeup ? Attribute.REMOTE_WAKEUP : 0);
  return Uint8Array.from([
    ...[CONFIGURATION_BYTES, DescriptorType.CONFIGURATION, ...word(CONFIGURATION_BYTES + body.length)],
    ...[interfaces.length, value, iConfiguration, bmAttributes, Math.ceil((maxPowerMa ?? 0) / 2)],
    ...body,
  ]);
}

function buildEndpoint({ address, type, packetSize, interval = type === 'bulk' ? 0 : 1 }: EndpointOutline): number[] {
  return [
    ENDPOINT_BYTES,
    DescriptorType.ENDPOINT,
    address,
    TRANSFER_TYPES.indexOf(type),
    ...word(packetSize),
    interval,
  ];
}

/** String 0 lists the languages. */
export function buildString(strings: Descriptors['strings'], index: number): Uint8Array | undefined {
  const text = index === 0 ? String.fromCharCode(US_ENGLISH) : strings.get(index)?.slice(0, MAX_STRING_LENGTH);
  if (!text) return undefined;
  const units = text.split('').flatMap((unit) => word(unit.charCodeAt(0)));
  return Uint8Array.from([2 + units.length, DescriptorType.STRING, ...units]);
}

/** What a high-speed device would be at full speed: the start of its device descriptor (USB 2.0, 9.6.2). */
export function buildQualifier(device: Uint8Array): Uint8Array {
  return Uint8Array.of(10, DescriptorType.DEVICE_QUALIFIER, ...device.subarray(2, 8), device[17], 0);
}
