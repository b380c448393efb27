/** How USB/IP describes a device in a list and an import: `struct usbip_usb_device` of Linux's tools. */
import type { Configuration, DeviceDescriptor, InterfaceDescriptor } from '../descriptors/parse.js';
import type { Parser } from './reader.js';

/** Linux's `enum usb_device_speed`, in numerical order. */
export const SPEEDS = ['unknown', 'low', 'full', 'high', 'wireless', 'super', 'super-plus'] as const;

type InterfaceRecord = Pick<InterfaceDescriptor, 'bInterfaceClass' | 'bInterfaceSubClass' | 'bInterfaceProtocol'>;

/** Where a device is on its exporter. */
export interface Place {
  readonly busid: string;
  readonly busnum: number;
  readonly devnum: number;
  readonly speed: (typeof SPEEDS)[number];
}

/** An exporter can put any text in `path` and `busid`, so pass them through `quoteAscii` before showing them. */
export interface DeviceRecord extends Place {
  readonly path: string;
  readonly idVendor: number;
  readonly idProduct: number;
  readonly bcdDevice: number;
  readonly bDeviceClass: number;
  readonly bDeviceSubClass: number;
  readonly bDeviceProtocol: number;
  readonly bConfigurationValue: number;
  readonly bNumConfigurations: number;
  readonly bNumInterfaces: number;
  /** Present in a device list, and empty in the reply to an import. */
  readonly interfaces: readonly InterfaceRecord[];
}

const PATH_BYTES = 256;
export const BUSID_BYTES = 32;
const RECORD_BYTES = 312;
const INTERFACE_BYTES = 4;

export function recordOf(place: Place, device: DeviceDescriptor, configuration: Configuration): DeviceRecord {
  const { busid, busnum, devnum, speed } = place;
  const interfaces = configuration.interfaces
    .filter(({ bAlternateSetting }) => bAlternateSetting === 0)
    .slice(0, configuration.bNumInterfaces)
    .map(({ bInterfaceClass, bInterfaceSubClass, bInterfaceProtocol }) => ({
      bInterfaceClass,
      bInterfaceSubClass,
      bInterfaceProtocol,
    }));
  return {
    path: `/m8hub/usb${busnum}/${busid}`,
    busid,
    busnum,
    devnum,
    speed,
    idVendor: device.idVendor,
    idProduct: device.idProduct,
    bcdDevice: device.bcdDevice,
    bDeviceClass: device.bDeviceClass,
    bDeviceSubClass: device.bDeviceSubClass,
    bDeviceProtocol: device.bDeviceProtocol,
    bConfigurationValue: configuration.bConfigurationValue,
    bNumConfigurations: device.bNumConfigurations,
    bNumInterfaces: interfaces.length,
    interfaces,
  };
}

/** The `devid` with which commands address the device. */
export function devidOf({ busnum, devnum }: Place): number {
  return ((busnum << 16) | devnum) >>> 0;
}

/** A C string in a field of `size` bytes. */
export function encodeText(text: string, size: number): Buffer {
  const field = Buffer.alloc(size);
  field.write(text, 0, size - 1);
  return field;
}

export function* readText(size: number): Parser<string> {
  return (yield size).toString().split('\0', 1)[0];
}

export function encodeRecord(record: DeviceRecord): Buffer {
  const fields = Buffer.alloc(RECORD_BYTES - PATH_BYTES - BUSID_BYTES);
  fields.writeUInt32BE(record.busnum, 0);
  fields.writeUInt32BE(record.devnum, 4);
  fields.writeUInt32BE(SPEEDS.indexOf(record.speed), 8);
  fields.writeUInt16BE(record.idVendor, 12);
  fields.writeUInt16BE(record.idProduct, 14);
  fields.writeUInt16BE(record.bcdDevice, 16);
  fields[18] = record.bDeviceClass;
  fields[19] = record.bDeviceSubClass;
  fields[20] = record.bDeviceProtocol;
  fields[21] = record.bConfigurationValue;
  fields[22] = record.bNumConfigurations;
  fields[23] = record.bNumInterfaces;
  return Buffer.concat([encodeText(record.path, PATH_BYTES), encodeText(record.busid, BUSID_BYTES), fields]);
}

export function* readRecord(): Parser<DeviceRecord> {
  const path = yield* readText(PATH_BYTES);
  const busid = yield* readText(BUSID_BYTES);
  const fields = yield RECORD_BYTES - PATH_BYTES - BUSID_BYTES;
  return {
    path,
    busid,
    busnum: fields.readUInt32BE(0),
    devnum: fields.readUInt32BE(4),
    speed: SPEEDS[fields.readUInt32BE(8)] ?? 'unknown',
    idVendor: fields.readUInt16BE(12),
    idProduct: fields.readUInt16BE(14),
    bcdDevice: fields.readUInt16BE(16),
    bDeviceClass: fields[18],
    bDeviceSubClass: fields[19],
    bDeviceProtocol: fields[20],
    bConfigurationValue: fields[21],
    bNumConfigurations: fields[22],
    bNumInterfaces: fields[23],
    interfaces: [],
  };
}

/** Encodes a record for a list. It always has `bNumInterfaces` interfaces, since readers rely on that count. */
export function encodeListed(record: DeviceRecord): Buffer {
  const interfaces = record.interfaces.map((one) =>
    Uint8Array.of(one.bInterfaceClass, one.bInterfaceSubClass, one.bInterfaceProtocol, 0),
  );
  return Buffer.concat([encodeRecord(record), ...interfaces], RECORD_BYTES + INTERFACE_BYTES * record.bNumInterfaces);
}

export function* readListed(): Parser<DeviceRecord> {
  const record = yield* readRecord();
  const interfaces: InterfaceRecord[] = [];
  while (interfaces.length < record.bNumInterfaces) {
    const [bInterfaceClass, bInterfaceSubClass, bInterfaceProtocol] = yield INTERFACE_BYTES;
    interfaces.push({ bInterfaceClass, bInterfaceSubClass, bInterfaceProtocol });
  }
  return { ...record, interfaces };
}
