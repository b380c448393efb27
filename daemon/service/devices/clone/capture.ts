/** Learns an original from a usbmon capture, which may have several devices to choose among. */
import { UserError } from '../../../../common/errors.js';
import { quote } from '../../../../common/text.js';
import { HUB_CLASS } from '../../../../descriptors/hub.js';
import { MAX_CONFIGURATIONS, parseString, totalLength } from '../../../../descriptors/parse.js';
import { idOf } from '../../../../descriptors/print.js';
import { DescriptorType } from '../../../../descriptors/setup.js';
import { concatenate } from '../../../../descriptors/transfer.js';
import { type CapturedDevice, descriptorKey, devicesOf } from './captured-devices.js';
import type { Original } from './original.js';
import type { Packet } from './pcap.js';
import { possibleSpeeds } from './speed.js';
import { HOW_TO_CAPTURE, transfersOf, TRUNCATED } from './usbmon.js';

const MAX_LISTED_DEVICES = 32;

function stringsOf({ descriptors }: CapturedDevice): Record<number, string> {
  // String 0 is the list of languages.
  const strings = [...descriptors].filter(([key]) => key > descriptorKey(DescriptorType.STRING));
  return Object.fromEntries(strings.map(([key, bytes]) => [key & 0xff, parseString(bytes)]));
}

/** Lists some of the devices, each with its number among them all. */
function listOf(listed: readonly CapturedDevice[], all: readonly CapturedDevice[]): string {
  const entries = listed.slice(0, MAX_LISTED_DEVICES).map((device) => {
    const { descriptor, bus, address } = device;
    const strings = stringsOf(device);
    const names = [strings[descriptor.iProduct], strings[descriptor.iSerialNumber]].filter(Boolean).map(quote);
    const kind = descriptor.bDeviceClass === HUB_CLASS ? ['hub'] : [];
    return [`${all.indexOf(device) + 1} is`, ...kind, idOf(descriptor), ...names, `at ${bus}.${address}`].join(' ');
  });
  return [...entries, ...(listed.length > entries.length ? ['and more'] : [])].join(', ');
}

/** `wanted` is a VID:PID, or a number from the list. */
function choose(devices: readonly CapturedDevice[], wanted: string | undefined): CapturedDevice {
  const id = wanted?.toLowerCase().replaceAll('0x', '');
  const matches = devices.filter(({ descriptor }, index) => {
    return id === undefined ? descriptor.bDeviceClass !== HUB_CLASS : [idOf(descriptor), `${index + 1}`].includes(id);
  });
  if (matches.length === 1) return matches[0];
  const cure = 'choose with ?device=VID:PID or ?device=NUMBER';
  if (matches.length > 1) throw new UserError(`has several devices; ${cure}: ${listOf(matches, devices)}`);
  if (wanted !== undefined)
    throw new UserError(`has no enumeration of a device ${quote(wanted)}; ${cure}: ${listOf(devices, devices)}`);
  throw new UserError(`has the descriptors of hubs only; ${HOW_TO_CAPTURE}, or ${cure}: ${listOf(devices, devices)}`);
}

function configurationsOf({ descriptor, descriptors }: CapturedDevice): Uint8Array[] {
  return Array.from({ length: Math.min(descriptor.bNumConfigurations, MAX_CONFIGURATIONS) }, (_, index) => {
    const bytes = descriptors.get(descriptorKey(DescriptorType.CONFIGURATION, index));
    if (bytes) return bytes.subarray(0, totalLength(bytes));
    throw new UserError(`has no whole read of configuration ${index + 1} of ${idOf(descriptor)}; ${HOW_TO_CAPTURE}`);
  });
}

export function originalInCapture(packets: Iterable<Packet>, wanted: string | undefined): Original {
  const all = [...transfersOf(packets)];
  const devices = devicesOf(all);
  if (devices.length === 0) {
    if (all.some(({ truncated }) => truncated)) throw new UserError(TRUNCATED);
    throw new UserError(`has no enumeration, so no device's descriptors are in it; ${HOW_TO_CAPTURE}`);
  }
  const device = choose(devices, wanted);
  const { transfers } = device;
  if (transfers.some(({ truncated }) => truncated)) throw new UserError(TRUNCATED);
  const configurations = configurationsOf(device);
  const mayBeFullSpeed = possibleSpeeds(device.descriptor, configurations).includes('full');
  return {
    descriptors: concatenate([device.descriptors.get(descriptorKey(DescriptorType.DEVICE))!, ...configurations]),
    strings: stringsOf(device),
    // In m8hub's own captures the hub is a USB 1.1 hub, which reports a high-speed device as a full-speed one.
    speed: device.speed === 'full' && !mayBeFullSpeed ? 'high' : device.speed,
    exchanges: transfers.flatMap(({ setup, stalled, data }) =>
      setup ? [{ setup, answer: stalled ? undefined : data }] : [],
    ),
    reports: transfers.flatMap(({ setup, endpoint, data, waitMs }) => (setup ? [] : [{ endpoint, data, waitMs }])),
  };
}
