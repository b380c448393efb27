/** Writes the standard descriptors (USB 1.1, 9.6) for a device with one configuration. */
import { CONFIGURATION_BYTES, DEVICE_BYTES, TRANSFER_TYPES } from './parse.js';
import { DescriptorType } from './setup.js';
import type { TransferType } from './transfer.js';

export interface EndpointOutline {
  /** With bit 7 set for IN. */
  readonly address: number;
  readonly type: TransferType;
  readonly packetSize: number;
  /** `bInterval`, for an interrupt or isochronous endpoint. The default is 1. */
  readonly interval?: number;
}

export interface InterfaceOutline {
  /** Class, subclass and protocol. The default is vendor-specific. */
  readonly class?: readonly [number, number, number];
  /** Class-specific descriptors, which are placed before the endpoint descriptors. */
  readonly extra?: readonly number[];
  readonly endpoints: readonly EndpointOutline[];
}

export interface DeviceOutline {
  readonly idVendor: number;
  readonly idProduct: number;
  readonly bDeviceClass?: number;
  readonly manufacturer?: string;
  readonly product?: string;
  readonly interfaces: readonly InterfaceOutline[];
}

const US_ENGLISH = 0x0409;
const SELF_POWERED = 0xc0;
export const MAX_STRING_LENGTH = 126;

function word(value: number): number[] {
  return [value & 0xff, value >> 8];
}

export function buildDevice(outline: DeviceOutline, bMaxPacketSize0: number): Uint8Array {
  const { idVendor, idProduct, bDeviceClass = 0, manufacturer, product } = outline;
  return Uint8Array.from([
    ...[DEVICE_BYTES, DescriptorType.DEVICE, ...word(0x0110), bDeviceClass, 0, 0, bMaxPacketSize0],
    ...[idVendor, idProduct, 0x0100].flatMap(word),
    ...[manufacturer ? 1 : 0, product ? 2 : 0, 0, 1],
  ]);
}

export function buildConfiguration({ interfaces }: DeviceOutline): Uint8Array {
  const body = interfaces.flatMap(({ class: codes = [0xff, 0, 0], extra = [], endpoints }, number) => [
    ...[9, DescriptorType.INTERFACE, number, 0, endpoints.length, ...codes, 0],
    ...extra,
    ...endpoints.flatMap(({ address, type, packetSize, interval = type === 'bulk' ? 0 : 1 }) => [
      ...[7, DescriptorType.ENDPOINT, address, TRANSFER_TYPES.indexOf(type), ...word(packetSize), interval],
    ]),
  ]);
  const header = [CONFIGURATION_BYTES, DescriptorType.CONFIGURATION, ...word(CONFIGURATION_BYTES + body.length)];
  return Uint8Array.from([...header, interfaces.length, 1, 0, SELF_POWERED, 0, ...body]);
}

/** String 0 lists the languages; 1 and 2 are the manufacturer and the product. */
export function buildString({ manufacturer, product }: DeviceOutline, index: number): Uint8Array | undefined {
  const text = [String.fromCharCode(US_ENGLISH), manufacturer, product].at(index)?.slice(0, MAX_STRING_LENGTH);
  if (!text) return undefined;
  const units = text.split('').flatMap((unit) => word(unit.charCodeAt(0)));
  return Uint8Array.from([2 + units.length, DescriptorType.STRING, ...units]);
}
