/** What a device's descriptors show of its speed (USB 2.0, 5.5.3 to 5.8.3). */
import { MAX_FULL_SPEED_PACKET } from '../../../../descriptors/full-speed.js';
import { HUB_CLASS } from '../../../../descriptors/hub.js';
import { type DeviceDescriptor, type EndpointDescriptor, parseConfiguration } from '../../../../descriptors/parse.js';
import type { Speed } from '../../../../descriptors/transfer.js';

const LOW_SPEED_PACKET_BYTES = 8;
const MIN_LOW_SPEED_INTERVAL_MS = 10;
const HIGH_SPEED_CONTROL_PACKET_BYTES = 64;

function endpointsOf(configurations: readonly Uint8Array[]): EndpointDescriptor[] {
  return configurations.flatMap((bytes) => parseConfiguration(bytes).interfaces).flatMap(({ endpoints }) => endpoints);
}

function needsHighSpeed(configurations: readonly Uint8Array[]): boolean {
  return endpointsOf(configurations).some(({ type, wMaxPacketSize }) => wMaxPacketSize > MAX_FULL_SPEED_PACKET[type]);
}

function fitsLowSpeed({ type, wMaxPacketSize }: EndpointDescriptor): boolean {
  return type === 'interrupt' && wMaxPacketSize <= LOW_SPEED_PACKET_BYTES;
}

/** The speeds at which these descriptors are valid, the slowest first. There is always one. */
export function possibleSpeeds({ bMaxPacketSize0 }: DeviceDescriptor, configurations: readonly Uint8Array[]): Speed[] {
  if (bMaxPacketSize0 === HIGH_SPEED_CONTROL_PACKET_BYTES) {
    return needsHighSpeed(configurations) ? ['high'] : ['full', 'high'];
  }
  const mayBeLow = bMaxPacketSize0 === LOW_SPEED_PACKET_BYTES && endpointsOf(configurations).every(fitsLowSpeed);
  return mayBeLow ? ['low', 'full'] : ['full'];
}

/** The slowest speed that allows the packet sizes and the intervals. */
export function likelySpeed(descriptor: DeviceDescriptor, configurations: readonly Uint8Array[]): Speed {
  // A hub is never a low-speed device, and has a transaction translator only at high speed (11.23.1).
  if (descriptor.bDeviceClass === HUB_CLASS) return descriptor.bDeviceProtocol === 0 ? 'full' : 'high';
  const [slowest] = possibleSpeeds(descriptor, configurations);
  const pollsOften = endpointsOf(configurations).some(({ bInterval }) => bInterval < MIN_LOW_SPEED_INTERVAL_MS);
  return slowest === 'low' && pollsOften ? 'full' : slowest;
}
