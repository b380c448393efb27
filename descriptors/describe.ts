/** Reads a device's descriptors, with the same requests and retries as Linux's `usb_get_configuration`. */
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
  /** The configuration descriptors, exactly as the device sent them. */
  readonly configurations: readonly Uint8Array[];
}

/** Yields each request and is resumed with its result, so that it can run in emulated time or in real time. */
export type Requests<T> = Generator<Setup, T, Result>;

const MAX_TRIES = 3;

function* readDescriptor(type: number, index: number, length: number): Requests<Result> {
  for (let tries = 1; ; tries++) {
    const result = yield getDescriptor(type, index, length);
    const { status, data } = result;
    if (tries === MAX_TRIES || status === Status.TimedOut || (status === Status.Ok && data[1] === type)) return result;
  }
}

function dataOf({ status, data }: Result, name: string): Uint8Array {
  if (status !== Status.Ok) throw new DescriptorError(`cannot read ${name}: ${describeStatus(status)}`);
  return data;
}

/** Throws a `DescriptorError` wherever Linux would give up on the device. */
export function* describeDevice(): Requests<Description> {
  const descriptor = parseDevice(
    dataOf(yield* readDescriptor(DescriptorType.DEVICE, 0, DEVICE_BYTES), 'the device descriptor'),
  );
  const { bMaxPacketSize0, bNumConfigurations } = descriptor;
  if (!PACKET_SIZES.includes(bMaxPacketSize0)) {
    throw new DescriptorError(`bMaxPacketSize0 is ${bMaxPacketSize0}, not 8, 16, 32 or 64`);
  }
  if (bNumConfigurations === 0) throw new DescriptorError('bNumConfigurations is 0');
  const configurations: Uint8Array[] = [];
  for (let index = 0; index < Math.min(bNumConfigurations, MAX_CONFIGURATIONS); index++) {
    const name = `configuration descriptor ${index}`;
    const head = yield* readDescriptor(DescriptorType.CONFIGURATION, index, CONFIGURATION_BYTES);
    // After a stall, assume that the device has only the configurations read so far.
    if (head.status === Status.Stall) break;
    const length = totalLength(dataOf(head, name));
    const bytes = dataOf(yield* readDescriptor(DescriptorType.CONFIGURATION, index, length), name);
    parseConfiguration(bytes);
    configurations.push(bytes);
  }
  return { descriptor, configurations };
}
