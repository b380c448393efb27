/** The built-in device `clone:FILE`. It has a real device's descriptors, and repeats what that did in a capture. */
import { codeOf, systemCause, UserError } from '../../../../common/errors.js';
import { printable } from '../../../../common/text.js';
import { HUB_CLASS } from '../../../../descriptors/hub.js';
import { DescriptorError, parseDevice, splitDescriptors } from '../../../../descriptors/parse.js';
import type { Speed } from '../../../../descriptors/transfer.js';
import type { Script } from '../../../machine/devices/script.js';
import { loadOriginal } from './load.js';
import type { Original } from './original.js';
import { playback } from './playback.js';
import { likelySpeed, possibleSpeeds } from './speed.js';

export interface CloneOptions {
  /** A `descriptors` file of sysfs, a folder that has one, or a usbmon capture. */
  readonly path: string;
  /** Chooses among the devices of a capture: a VID:PID, or a number from the list in the error. */
  readonly device?: string;
  /** In place of the original's. */
  readonly speed?: Speed;
  /** In place of the original's. */
  readonly serialNumber?: string;
}

/** At SuperSpeed, bMaxPacketSize0 is the exponent of 512. */
const SUPERSPEED_PACKET_EXPONENT = 9;

function scriptOf(original: Original, { speed, serialNumber }: CloneOptions): Script {
  const { descriptors } = original;
  const descriptor = parseDevice(descriptors);
  if (descriptor.bMaxPacketSize0 === SUPERSPEED_PACKET_EXPONENT) {
    const cure = 'plug it into a USB 2 port or hub, and clone what it is there';
    throw new UserError(`is of a device at SuperSpeed, whose descriptors are valid at no other speed; ${cure}`);
  }
  const { configurations } = splitDescriptors(descriptors);
  const speeds = possibleSpeeds(descriptor, configurations);
  if (speed && !speeds.includes(speed)) {
    throw new UserError(`has descriptors for ${speeds.join(' or ')} speed, and not for ${speed}; leave ?speed= out`);
  }
  if (serialNumber !== undefined && descriptor.iSerialNumber === 0) {
    throw new UserError('has descriptors with no place for a serial number, so its clone can have none');
  }
  return {
    descriptors,
    strings: { ...original.strings, ...(serialNumber !== undefined && { [descriptor.iSerialNumber]: serialNumber }) },
    speed: speed ?? original.speed ?? likelySpeed(descriptor, configurations),
    // If a hub's answers showed a device on its port N, the host would look for that device down lane N.
    ...(descriptor.bDeviceClass !== HUB_CLASS && playback(original)),
  };
}

function causeOf(error: unknown): string {
  if (error instanceof UserError) return error.message;
  if (error instanceof DescriptorError) return `has descriptors that no host could use: ${error.message}`;
  if (codeOf(error)) return `cannot be read: ${systemCause(error)}`;
  throw error;
}

export function clone(options: CloneOptions): Script {
  try {
    return scriptOf(loadOriginal(options.path, options.device), options);
  } catch (error) {
    throw new UserError(`${printable(options.path)}: ${causeOf(error)}`, { cause: error });
  }
}
