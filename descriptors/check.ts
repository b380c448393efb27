/** Checks descriptors against USB 1.1, field by field, for `m8hub check`. The input may be arbitrary bytes. */
import { hex, lowerHex } from '../common/hex.js';
import { HUB_CLASS } from './hub.js';
import {
  CONFIGURATION_BYTES,
  DEVICE_BYTES,
  ENDPOINT_BYTES,
  INTERFACE_BYTES,
  PACKET_SIZES,
  TRANSFER_TYPES,
} from './parse.js';
import { DescriptorType, DIRECTION_IN } from './setup.js';

export interface Flaw {
  /** The offset of the faulty field in the checked bytes. */
  readonly offset: number;
  readonly expected: string;
  readonly seen: string;
  /** Hosts tolerate the flaw, or another version of USB allows it. */
  readonly minor: boolean;
}

const HUB_FIXED_BYTES = 7;
const USB_1_1 = 0x0110;
const RELEASES = [0x0100, 0x0101, USB_1_1, 0x0200, 0x0201, 0x0210];

type Test = number | ((value: number) => boolean);

/**
 * Checks the fields of one descriptor, and collects the flaws: `must` adds an error and `should` a minor flaw. A field
 * has 16 bits if its name begins with `w` or `bcd`, as in the specification.
 */
class Fields {
  constructor(
    private readonly flaws: Flaw[],
    private readonly bytes: Uint8Array,
    readonly start = 0,
  ) {}

  byte(offset: number): number {
    return this.bytes.at(this.start + offset) ?? 0;
  }

  must(name: string, offset: number, test: Test, expected = `${test as number}`, minor = false): boolean {
    const isWord = /^(w|bcd)/.test(name);
    const value = this.byte(offset) | (isWord ? this.byte(offset + 1) << 8 : 0);
    if (typeof test === 'number' ? value === test : test(value)) return true;
    const digits = isWord ? 4 : 2;
    const inHex = /^(bcd|bm|wHub|bEndpoint|bDescriptorType|Device|Port)/.test(name);
    const seen = inHex ? hex(value, digits) : `${value}`;
    this.flaws.push({ offset: this.start + offset, expected: `${name} ${expected}`, seen, minor });
    return false;
  }

  should(name: string, offset: number, test: Test, expected?: string): void {
    this.must(name, offset, test, expected, true);
  }

  /** Checks the type and the length. Returns false if the other fields are not worth checking. */
  begins(type: number, size: number): boolean {
    const { length } = this.bytes;
    if (length >= 2 && !this.must('bDescriptorType', 1, type, lowerHex(type, 2))) return false;
    if (length >= 1 && !this.must('bLength', 0, size)) return false;
    if (length < size) this.flaws.push({ offset: 0, expected: `${size} bytes`, seen: `${length}`, minor: false });
    return length >= size;
  }
}

/** Calls `check` with the first descriptor and a function that lists all descriptors. Returns the flaws found. */
function inspect(bytes: Uint8Array, check: (first: Fields, all: (type?: number) => Fields[]) => void): Flaw[] {
  const flaws: Flaw[] = [];
  const parts: Fields[] = [];
  // A bLength below 2 ends the list.
  for (let at = 0; at < bytes.length; at += bytes[at] < 2 ? Infinity : bytes[at]) {
    parts.push(new Fields(flaws, bytes, at));
  }
  check(new Fields(flaws, bytes), (type) => parts.filter((part) => part.byte(1) === (type ?? part.byte(1))));
  return flaws;
}

/** Each interface descriptor, with the endpoint descriptors that follow it. */
function settingsOf(parts: readonly Fields[]): { setting: Fields; endpoints: Fields[] }[] {
  const settings: { setting: Fields; endpoints: Fields[] }[] = [];
  for (const part of parts) {
    if (part.byte(1) === DescriptorType.INTERFACE) settings.push({ setting: part, endpoints: [] });
    if (part.byte(1) === DescriptorType.ENDPOINT) settings.at(-1)?.endpoints.push(part);
  }
  return settings;
}

const isDecimal = (value: number): boolean => /^\d+$/.test(value.toString(16));
const within = (min: number, max: number) => (value: number) => value >= min && value <= max;

/** Checks a device descriptor (9.6.1). */
export function checkDevice(bytes: Uint8Array): Flaw[] {
  return inspect(bytes, (device) => {
    if (!device.begins(DescriptorType.DEVICE, DEVICE_BYTES)) return;
    if (device.must('bcdUSB', 2, (value) => isDecimal(value) && within(0x100, 0x210)(value), 'such as 0x0110')) {
      device.should('bcdUSB', 2, (value) => RELEASES.includes(value), 'of a release of USB, such as 0x0110');
    }
    if (device.byte(4) === HUB_CLASS) {
      device.should('bDeviceSubClass', 5, 0, '0 for a hub');
      device.should('bDeviceProtocol', 6, 0, '0 for a full-speed hub');
    }
    if (device.byte(4) === 0) device.must('bDeviceSubClass', 5, 0, '0, since bDeviceClass is 0');
    device.must('bMaxPacketSize0', 7, (value) => PACKET_SIZES.includes(value), '8, 16, 32 or 64');
    device.should('bcdDevice', 12, isDecimal, 'in decimal digits');
    device.must('bNumConfigurations', 17, within(1, 255), '1 or more');
  });
}

/** Checks a configuration descriptor (9.6.2), and that the descriptors after it add up to wTotalLength. */
export function checkConfiguration(bytes: Uint8Array, bcdUSB: number): Flaw[] {
  return inspect(bytes, (configuration, all) => {
    if (!configuration.begins(DescriptorType.CONFIGURATION, CONFIGURATION_BYTES)) return;
    if (!configuration.must('wTotalLength', 2, bytes.length, `${bytes.length}, the number of bytes sent`)) return;
    const last = all().at(-1)!;
    const stray = `${last.start}, where the last whole descriptor ends`;
    if (last.start + last.byte(0) !== bytes.length || last.byte(0) < 2) {
      configuration.must('wTotalLength', 2, last.start, stray);
      return;
    }
    const count = new Set(all(DescriptorType.INTERFACE).map((setting) => setting.byte(2))).size;
    configuration.must('bNumInterfaces', 4, count, `${count}, as many as follow`);
    configuration.must('bConfigurationValue', 5, within(1, 255), 'other than 0, which means unconfigured');
    // In USB 1.0, bit 7 meant bus-powered.
    if (bcdUSB >= USB_1_1) configuration.should('bmAttributes', 7, (value) => value >= 0x80, 'with bit 7 set');
    configuration.must('bmAttributes', 7, (value) => (value & 0x1f) === 0, 'with bits 4 to 0 clear');
    configuration.must('MaxPower', 8, within(0, 250), 'at most 250, which is 500 mA');
  });
}

/** Checks the interface descriptors of a configuration (9.6.3). */
export function checkInterfaces(bytes: Uint8Array): Flaw[] {
  return inspect(bytes, (_, all) => {
    const settings = settingsOf(all());
    const count = new Set(settings.map(({ setting }) => setting.byte(2))).size;
    const seen = new Map<number, Set<number>>();
    for (const { setting, endpoints } of settings) {
      if (!setting.must('bLength', 0, within(INTERFACE_BYTES, 255), `${INTERFACE_BYTES}`)) return;
      const alternates = seen.get(setting.byte(2)) ?? new Set();
      const total = settings.filter((other) => other.setting.byte(2) === setting.byte(2)).length;
      const isNew = (value: number): boolean => value < total && !alternates.has(value);
      setting.must('bInterfaceNumber', 2, within(0, count - 1), `below ${count}, since they count from 0`);
      setting.must('bAlternateSetting', 3, isNew, `below ${total}, and each once`);
      seen.set(setting.byte(2), alternates.add(setting.byte(3)));
      setting.must('bNumEndpoints', 4, endpoints.length, `${endpoints.length}, as many as follow`);
      setting.should('bInterfaceClass', 5, within(1, 255), 'other than 0, which is reserved');
    }
  });
}

/** Checks the endpoint descriptors of a full-speed configuration (9.6.4, and the packet sizes of chapter 5). */
export function checkEndpoints(bytes: Uint8Array): Flaw[] {
  return inspect(bytes, (_, all) => {
    /** For each endpoint address, the last interface setting that declared it. */
    const owners = new Map<number, Fields>();
    for (const { setting, endpoints } of settingsOf(all())) {
      for (const endpoint of endpoints) {
        if (!endpoint.must('bLength', 0, within(ENDPOINT_BYTES, 255), `${ENDPOINT_BYTES}`)) return;
        const owner = owners.get(endpoint.byte(2));
        const isFree = !owner || (owner !== setting && owner.byte(2) === setting.byte(2));
        owners.set(endpoint.byte(2), setting);
        endpoint.must('bEndpointAddress', 2, (value) => within(1, 15)(value & ~DIRECTION_IN), 'of endpoint 1 to 15');
        endpoint.must('bEndpointAddress', 2, () => isFree, 'that no other endpoint has');
        checkTransferType(endpoint);
      }
    }
  });
}

function checkTransferType(endpoint: Fields): void {
  const type = TRANSFER_TYPES[endpoint.byte(3) & 3];
  if (type === 'isochronous') {
    endpoint.must('wMaxPacketSize', 4, within(0, 1023), 'at most 1023');
    endpoint.should('bInterval', 6, 1);
  } else if (type === 'interrupt') {
    endpoint.must('wMaxPacketSize', 4, within(0, 64), 'at most 64');
    endpoint.must('bInterval', 6, within(1, 255), 'from 1 to 255');
  } else {
    endpoint.must('wMaxPacketSize', 4, (value) => PACKET_SIZES.includes(value), '8, 16, 32 or 64');
  }
}

/** Checks a string descriptor (9.6.5). String 0 lists the languages. */
export function checkString(bytes: Uint8Array, index: number): Flaw[] {
  return inspect(bytes, (string) => {
    if (!string.must('bDescriptorType', 1, DescriptorType.STRING, '0x03')) return;
    string.must('bLength', 0, bytes.length, `${bytes.length}, the number of bytes sent`);
    string.must('bLength', 0, (value) => value % 2 === 0, 'even, since characters have two bytes');
    if (index === 0) string.must('bLength', 0, within(4, 255), '4 or more, for one language');
  });
}

/** Checks the fields of a configuration whose values the hub class prescribes (11.15.1). */
export function checkHubConfiguration(bytes: Uint8Array, portCount: number): Flaw[] {
  return inspect(bytes, (configuration, all) => {
    configuration.must('bNumInterfaces', 4, 1);
    for (const { setting, endpoints } of settingsOf(all())) {
      setting.must('bNumEndpoints', 4, 1);
      setting.must('bInterfaceClass', 5, HUB_CLASS);
      // Linux accepts subclass 1, which some USB 1.0 hubs have.
      if (setting.must('bInterfaceSubClass', 6, within(0, 1), '0')) setting.should('bInterfaceSubClass', 6, 0);
      setting.should('bInterfaceProtocol', 7, 0);
      for (const endpoint of endpoints) {
        const size = bitmapBytes(portCount);
        endpoint.must('bEndpointAddress', 2, (value) => value >= DIRECTION_IN, 'of an IN endpoint');
        endpoint.must('bmAttributes', 3, (value) => TRANSFER_TYPES[value & 3] === 'interrupt', '0x03, interrupt');
        endpoint.must('wMaxPacketSize', 4, within(size, 64), `${size} or more, for the change bitmap`);
        endpoint.should('bInterval', 6, 255);
      }
    }
  });
}

/** Checks a hub descriptor (11.15.2.1). */
export function checkHub(bytes: Uint8Array): Flaw[] {
  return inspect(bytes, (hub) => {
    const size = bitmapBytes(hub.byte(2));
    if (bytes.length > 2 && !hub.must('bNbrPorts', 2, within(1, 31), 'from 1 to 31, the most that Linux takes')) return;
    if (!hub.begins(DescriptorType.HUB, HUB_FIXED_BYTES + 2 * size)) return;
    const hasFixedPort = bytes
      .subarray(HUB_FIXED_BYTES, HUB_FIXED_BYTES + size)
      .some((bits, at) => bits > (at ? 0 : 1));
    const saysCompound = (value: number): boolean => (value & 0x04) !== 0;
    hub.should('wHubCharacteristics', 3, within(0, 0x1f), 'with bits 15 to 5 clear');
    if (hasFixedPort) hub.should('wHubCharacteristics', 3, saysCompound, 'with bit 2 set, since a device is fixed');
    else if (saysCompound(hub.byte(3)))
      hub.should('DeviceRemovable', 7, () => false, 'with a fixed port, since the hub is compound');
    for (let at = HUB_FIXED_BYTES + size; at < HUB_FIXED_BYTES + 2 * size; at++) {
      hub.should('PortPwrCtrlMask', at, 0xff, '0xFF');
    }
  });
}

/** The size of a bitmap with a bit for the hub and one for each port. */
export function bitmapBytes(portCount: number): number {
  return (portCount >> 3) + 1;
}
