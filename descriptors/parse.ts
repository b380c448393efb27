/**
 * Parses the standard descriptors (USB 1.1, 9.6). They come from firmware and remote devices, so no length is trusted.
 * This parser tolerates the mistakes that Linux tolerates (`drivers/usb/core/config.c`); check.ts is the strict one.
 */
import { DescriptorType, DIRECTION_IN } from './setup.js';
import type { TransferType } from './transfer.js';

export class DescriptorError extends Error {}

export interface DeviceDescriptor {
  readonly bcdUSB: number;
  readonly bDeviceClass: number;
  readonly bDeviceSubClass: number;
  readonly bDeviceProtocol: number;
  readonly bMaxPacketSize0: number;
  readonly idVendor: number;
  readonly idProduct: number;
  readonly bcdDevice: number;
  readonly iManufacturer: number;
  readonly iProduct: number;
  readonly iSerialNumber: number;
  readonly bNumConfigurations: number;
}

export interface EndpointDescriptor {
  readonly bEndpointAddress: number;
  readonly type: TransferType;
  readonly wMaxPacketSize: number;
  readonly bInterval: number;
  /** The offset of this descriptor in its configuration. */
  readonly offset: number;
}

/** One alternate setting of an interface. */
export interface InterfaceDescriptor {
  readonly bInterfaceNumber: number;
  readonly bAlternateSetting: number;
  readonly bNumEndpoints: number;
  readonly bInterfaceClass: number;
  readonly bInterfaceSubClass: number;
  readonly bInterfaceProtocol: number;
  readonly iInterface: number;
  readonly endpoints: EndpointDescriptor[];
}

export interface Configuration {
  readonly wTotalLength: number;
  readonly bNumInterfaces: number;
  readonly bConfigurationValue: number;
  readonly iConfiguration: number;
  readonly bmAttributes: number;
  readonly bMaxPower: number;
  readonly interfaces: InterfaceDescriptor[];
  /** Describes the first wrong length, if any. Part of the configuration may then have been skipped. */
  readonly damage?: string;
}

export const DEVICE_BYTES = 18;
export const CONFIGURATION_BYTES = 9;
export const INTERFACE_BYTES = 9;
export const ENDPOINT_BYTES = 7;

/** The valid packet sizes of a full-speed control or bulk endpoint. */
export const PACKET_SIZES = [8, 16, 32, 64];
/** Linux's USB_MAXCONFIG. Linux ignores any further configurations. */
export const MAX_CONFIGURATIONS = 8;

const ENDPOINT_NUMBER = 0x0f;

/** Bits of a configuration's `bmAttributes`. */
export const Attribute = { REMOTE_WAKEUP: 0x20, SELF_POWERED: 0x40 } as const;

/** Indexed by bits 1:0 of an endpoint's `bmAttributes`. */
export const TRANSFER_TYPES: readonly TransferType[] = ['control', 'isochronous', 'bulk', 'interrupt'];

function word(bytes: Uint8Array, at: number): number {
  return bytes[at] | (bytes[at + 1] << 8);
}

function expectHeader(bytes: Uint8Array, name: string, type: number, size: number): void {
  if (bytes.length < size) throw new DescriptorError(`the ${name} descriptor has ${bytes.length} bytes, not ${size}`);
  if (bytes[1] !== type) throw new DescriptorError(`the ${name} descriptor has type ${bytes[1]}, not ${type}`);
}

export function parseDevice(bytes: Uint8Array): DeviceDescriptor {
  expectHeader(bytes, 'device', DescriptorType.DEVICE, DEVICE_BYTES);
  return {
    bcdUSB: word(bytes, 2),
    bDeviceClass: bytes[4],
    bDeviceSubClass: bytes[5],
    bDeviceProtocol: bytes[6],
    bMaxPacketSize0: bytes[7],
    idVendor: word(bytes, 8),
    idProduct: word(bytes, 10),
    bcdDevice: word(bytes, 12),
    iManufacturer: bytes[14],
    iProduct: bytes[15],
    iSerialNumber: bytes[16],
    bNumConfigurations: bytes[17],
  };
}

/** The number of bytes that a host reads of a configuration: `wTotalLength`, but at least 9. Needs four bytes. */
export function totalLength(bytes: Uint8Array): number {
  expectHeader(bytes, 'configuration', DescriptorType.CONFIGURATION, 4);
  return Math.max(word(bytes, 2), CONFIGURATION_BYTES);
}

function parseInterface(bytes: Uint8Array): InterfaceDescriptor {
  return {
    bInterfaceNumber: bytes[2],
    bAlternateSetting: bytes[3],
    bNumEndpoints: bytes[4],
    bInterfaceClass: bytes[5],
    bInterfaceSubClass: bytes[6],
    bInterfaceProtocol: bytes[7],
    iInterface: bytes[8],
    endpoints: [],
  };
}

function parseEndpoint(bytes: Uint8Array, offset: number): EndpointDescriptor {
  const bEndpointAddress = bytes[2] & (DIRECTION_IN | ENDPOINT_NUMBER);
  const type = TRANSFER_TYPES[bytes[3] & 3];
  return { bEndpointAddress, type, wMaxPacketSize: word(bytes, 4), bInterval: bytes[6], offset };
}

/** Whether the endpoint has this address. A control endpoint matches in both directions. */
export function isAt({ bEndpointAddress, type }: EndpointDescriptor, address: number): boolean {
  return ((bEndpointAddress ^ address) & (type === 'control' ? ENDPOINT_NUMBER : 0xff)) === 0;
}

/** Adds a setting and returns it. A duplicate of an earlier setting is ignored. */
function addSetting(settings: InterfaceDescriptor[], setting: InterfaceDescriptor): InterfaceDescriptor | undefined {
  const { bInterfaceNumber, bAlternateSetting } = setting;
  if (settings.some((one) => one.bInterfaceNumber === bInterfaceNumber && one.bAlternateSetting === bAlternateSetting))
    return undefined;
  settings.push(setting);
  return setting;
}

/**
 * Ignores endpoint 0, endpoints beyond `bNumEndpoints`, and duplicates within the setting. An endpoint that another
 * interface also declares is kept, since Linux chooses between the two by its quirks for the device.
 */
function addEndpoint({ endpoints, bNumEndpoints }: InterfaceDescriptor, added: EndpointDescriptor): void {
  const address = added.bEndpointAddress;
  if ((address & ENDPOINT_NUMBER) === 0 || endpoints.length === bNumEndpoints) return;
  if (!endpoints.some((other) => isAt(other, address) || isAt(added, other.bEndpointAddress))) endpoints.push(added);
}

/** Parses a configuration up to the first bad length, and skips class and vendor descriptors. */
export function parseConfiguration(bytes: Uint8Array): Configuration {
  expectHeader(bytes, 'configuration', DescriptorType.CONFIGURATION, CONFIGURATION_BYTES);
  const wTotalLength = word(bytes, 2);
  const end = Math.min(totalLength(bytes), bytes.length);
  if (bytes[0] < CONFIGURATION_BYTES || bytes[0] > end) {
    throw new DescriptorError(`the configuration descriptor has bLength ${bytes[0]}, not ${CONFIGURATION_BYTES}`);
  }
  let damage: string | undefined;
  if (end !== wTotalLength)
    damage = `the configuration has ${bytes.length} bytes, but its wTotalLength is ${wTotalLength}`;
  const isWhole = (part: Uint8Array, name: string, size: number): boolean => {
    if (part.length < size) damage ??= `the ${name} descriptor has ${part.length} bytes, not ${size}`;
    return part.length >= size;
  };
  const interfaces: InterfaceDescriptor[] = [];
  let setting: InterfaceDescriptor | undefined;
  for (let offset = bytes[0]; offset < end; offset += bytes[offset]) {
    const bLength = bytes[offset];
    if (bLength < 2 || offset + bLength > end) {
      damage ??= `the descriptor at byte ${offset} of the configuration has a bad bLength, ${bLength}`;
      break;
    }
    const part = bytes.subarray(offset, offset + bLength);
    if (part[1] === DescriptorType.INTERFACE) {
      setting = isWhole(part, 'interface', INTERFACE_BYTES) ? addSetting(interfaces, parseInterface(part)) : undefined;
    } else if (part[1] === DescriptorType.ENDPOINT && isWhole(part, 'endpoint', ENDPOINT_BYTES) && setting) {
      addEndpoint(setting, parseEndpoint(part, offset));
    }
  }
  return {
    wTotalLength,
    bNumInterfaces: bytes[4],
    bConfigurationValue: bytes[5],
    iConfiguration: bytes[6],
    bmAttributes: bytes[7],
    bMaxPower: bytes[8],
    interfaces,
    ...(damage && { damage }),
  };
}

/** Like `parseConfiguration`, but throws if any length is wrong. */
export function parseIntactConfiguration(bytes: Uint8Array): Configuration {
  const configuration = parseConfiguration(bytes);
  if (configuration.damage) throw new DescriptorError(configuration.damage);
  return configuration;
}

export function parseString(bytes: Uint8Array): string {
  expectHeader(bytes, 'string', DescriptorType.STRING, 2);
  const characters = (Math.min(bytes[0], bytes.length) >> 1) - 1;
  return String.fromCharCode(...Array.from({ length: characters }, (_, index) => word(bytes, 2 + 2 * index)));
}

/** Cuts up a device descriptor that is followed by each of its configurations, as in Linux's `descriptors` file. */
export function splitDescriptors(bytes: Uint8Array): { device: Uint8Array; configurations: Uint8Array[] } {
  const { bMaxPacketSize0 } = parseDevice(bytes);
  if (!PACKET_SIZES.includes(bMaxPacketSize0)) {
    throw new DescriptorError(`bMaxPacketSize0 is ${bMaxPacketSize0}, not 8, 16, 32 or 64`);
  }
  const configurations: Uint8Array[] = [];
  for (let rest = bytes.subarray(DEVICE_BYTES); rest.length > 0;) {
    const configuration = rest.slice(0, totalLength(rest));
    parseConfiguration(configuration);
    configurations.push(configuration);
    rest = rest.subarray(configuration.length);
  }
  if (configurations.length === 0) throw new DescriptorError('no configuration follows the device descriptor');
  return { device: bytes.slice(0, DEVICE_BYTES), configurations };
}
