/** Reads a device's descriptors from endpoint 0, with the requests and the patience of Linux's `usb_get_configuration`. */
import {
  CONFIGURATION_BYTES,
  DescriptorError,
  DEVICE_BYTES,
  type DeviceDescriptor,
  MAX_CONFIGURATIONS,
  PACKET_SIZES,
  parseConfiguration,
  parseDevice,
  totalLength,
} from './parse.js';
import { DescriptorType, getDescriptor, type Setup } from './setup.js';
import { describeStatus, type Result, Status } from './transfer.js';

export interface Description {
  readonly descriptor: DeviceDescriptor;
  /** As the device sent them. */
  readonly configurations: readonly Uint8Array[];
}

/** It yields each request and is given the result, so that it serves in emulated time and in real time alike. */
export type Reading<T> = Generator<Setup, T, Result>;

const TRIES = 3;

function* ask(type: number, index: number, length: number): Reading<Result> {
  for (let tries = 1; ; tries++) {
    const result = yield getDescriptor(type, index, length);
    const { status, data } = result;
    if (tries === TRIES || status === Status.TimedOut || (status === Status.Ok && data[1] === type)) return result;
  }
}

function dataOf({ status, data }: Result, name: string): Uint8Array {
  if (status !== Status.Ok) throw new DescriptorError(`cannot read ${name}: ${describeStatus(status)}`);
  return data;
}

/** Throws a `DescriptorError`, about the last request, where Linux would give the device up. */
export function* describeDevice(): Reading<Description> {
  const descriptor = parseDevice(dataOf(yield* ask(DescriptorType.DEVICE, 0, DEVICE_BYTES), 'the device descriptor'));
  const { bMaxPacketSize0, bNumConfigurations } = descriptor;
  if (!PACKET_SIZES.includes(bMaxPacketSize0)) {
    throw new DescriptorError(`bMaxPacketSize0 is ${bMaxPacketSize0}, not 8, 16, 32 or 64`);
  }
  if (bNumConfigurations === 0) throw new DescriptorError('bNumConfigurations is 0');
  const configurations: Uint8Array[] = [];
  for (let index = 0; index < Math.min(bNumConfigurations, MAX_CONFIGURATIONS); index++) {
    const name = `configuration descriptor ${index}`;
    const head = yield* ask(DescriptorType.CONFIGURATION, index, CONFIGURATION_BYTES);
    // The device is taken to have no more than those before.
    if (head.status === Status.Stall) break;
    const length = totalLength(dataOf(head, name));
    const bytes = dataOf(yield* ask(DescriptorType.CONFIGURATION, index, length), name);
    parseConfiguration(bytes);
    configurations.push(bytes);
  }
  return { descriptor, configurations };
}
