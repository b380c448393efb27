/**
 * Sorts the transfers of a capture by device. An address does not identify one: a device gets a new address when it is
 * plugged in again, and another device may get its old one.
 */
import { UserError } from '../../../../common/errors.js';
import { isGetPortStatus, isPortReset, parsePortStatus } from '../../../../descriptors/hub.js';
import {
  CONFIGURATION_BYTES,
  DEVICE_BYTES,
  type DeviceDescriptor,
  parseDevice,
} from '../../../../descriptors/parse.js';
import { asksFor, DescriptorType } from '../../../../descriptors/setup.js';
import type { Speed } from '../../../../descriptors/transfer.js';
import type { CapturedTransfer } from './usbmon.js';

const MAX_ENUMERATIONS = 4096;
/** Bit 10 of wPortStatus (USB 2.0, table 11-21), as a bit of its second byte. */
const PORT_HIGH_SPEED = 0x04;

export interface CapturedDevice {
  readonly interfaceId: number;
  readonly bus: number;
  /** The latest that it had. */
  address: number;
  readonly descriptor: DeviceDescriptor;
  /** Its device descriptor, configurations and strings that were read whole, by the wValue of GET_DESCRIPTOR. */
  readonly descriptors: Map<number, Uint8Array>;
  /** As its hub reported it, if the capture has that. */
  speed: Speed | undefined;
  readonly transfers: CapturedTransfer[];
  /** The numbers in the capture of the transfer that read its device descriptor, and of its last transfer. */
  readonly first: number;
  last: number;
}

export function descriptorKey(type: number, index = 0): number {
  return (type << 8) | index;
}

/** Whether this reads a device descriptor, a configuration or a string to its end. */
function readsWholeDescriptor({ setup, data, truncated }: CapturedTransfer): boolean {
  if (!setup || truncated || data.length < 2 || !asksFor(setup, data[1])) return false;
  if (data[1] === DescriptorType.DEVICE) return data.length >= DEVICE_BYTES;
  if (data[1] === DescriptorType.STRING) return data.length >= data[0] || data.length < setup.wLength;
  if (data[1] !== DescriptorType.CONFIGURATION || data.length < CONFIGURATION_BYTES) return false;
  return data.length >= (data[2] | (data[3] << 8));
}

/** Follows the hubs of one bus. Linux enumerates one device at a time there, right after the reset of its port. */
class PortResets {
  private port: string | undefined;
  private speed: Speed | undefined;

  observe({ address, setup, data }: CapturedTransfer): void {
    const port = `${address} ${setup?.wIndex}`;
    if (isPortReset(setup)) {
      this.port = port;
      this.speed = undefined;
    } else if (isGetPortStatus(setup) && port === this.port) {
      const status = parsePortStatus(data);
      if (!status.includes('PORT_ENABLE')) this.speed = undefined;
      else if (status.includes('PORT_LOW_SPEED')) this.speed = 'low';
      else this.speed = data[1] & PORT_HIGH_SPEED ? 'high' : 'full';
    }
  }

  /** Gives the speed of the port that was reset last, once. */
  takeSpeed(): Speed | undefined {
    const { speed } = this;
    this.port = this.speed = undefined;
    return speed;
  }
}

/** Cuts the traffic of each address into parts, each of which begins where the device descriptor is read. */
function enumerationsOf(transfers: Iterable<CapturedTransfer>): CapturedDevice[] {
  const enumerations: CapturedDevice[] = [];
  const latest = new Map<string, CapturedDevice>();
  /** The transfers of addresses whose device descriptor has not been read yet. */
  const early = new Map<string, CapturedTransfer[]>();
  const resets = new Map<string, PortResets>();
  let number = 0;
  for (const transfer of transfers) {
    const { interfaceId, bus, address, setup, data } = transfer;
    number++;
    if (address === 0) continue;
    const busKey = `${interfaceId} ${bus}`;
    const key = `${busKey} ${address}`;
    const portResets = resets.get(busKey) ?? new PortResets();
    resets.set(busKey, portResets);
    portResets.observe(transfer);

    const isWhole = readsWholeDescriptor(transfer);
    if (isWhole && asksFor(setup, DescriptorType.DEVICE)) {
      const begun: CapturedDevice = {
        ...{ interfaceId, bus, address, first: number, last: number },
        descriptor: parseDevice(data),
        descriptors: new Map([[descriptorKey(DescriptorType.DEVICE), data.subarray(0, DEVICE_BYTES)]]),
        speed: portResets.takeSpeed(),
        transfers: early.get(key) ?? [],
      };
      early.delete(key);
      latest.set(key, begun);
      if (enumerations.push(begun) > MAX_ENUMERATIONS) {
        throw new UserError(
          `has over ${MAX_ENUMERATIONS} reads of device descriptors; keep a part of it, with editcap`,
        );
      }
    }
    const device = latest.get(key);
    if (!device) {
      if (!early.has(key)) early.set(key, []);
      early.get(key)!.push(transfer);
      continue;
    }
    device.transfers.push(transfer);
    device.last = number;
    if (isWhole && !device.descriptors.has(setup!.wValue)) device.descriptors.set(setup!.wValue, data);
  }
  return enumerations;
}

/** Whether nothing that was read of both tells them apart. Other strings than the serial number may change. */
function areAlike(one: CapturedDevice, other: CapturedDevice): boolean {
  const serialNumber = descriptorKey(DescriptorType.STRING, one.descriptor.iSerialNumber);
  return [...one.descriptors].every(([key, bytes]) => {
    if (key >> 8 === DescriptorType.STRING && key !== serialNumber) return true;
    return Buffer.compare(bytes, other.descriptors.get(key) ?? bytes) === 0;
  });
}

function append(device: CapturedDevice, later: CapturedDevice): void {
  for (const [key, bytes] of later.descriptors) if (!device.descriptors.has(key)) device.descriptors.set(key, bytes);
  for (const transfer of later.transfers) device.transfers.push(transfer);
  device.speed ??= later.speed;
  device.address = later.address;
  device.last = later.last;
}

/** Gives each device once, with the transfers of all its enumerations. */
export function devicesOf(transfers: Iterable<CapturedTransfer>): CapturedDevice[] {
  const devices: CapturedDevice[] = [];
  for (const next of enumerationsOf(transfers)) {
    const alike = devices.filter((device) => areAlike(device, next));
    const sameAddress = alike.findLast(({ bus, address }) => bus === next.bus && address === next.address);
    // usbmon0 has the traffic of every bus, so a capture on several interfaces may have a device twice.
    if (sameAddress && sameAddress.interfaceId !== next.interfaceId) continue;
    // Two devices that are at work at the same time are two, however alike they are.
    const earlier = sameAddress ?? alike.findLast(({ last }) => last < next.first);
    if (earlier) append(earlier, next);
    else devices.push(next);
  }
  return devices;
}
