/**
 * Passes firmware to the machines' threads. Its symbols, lines and sources take more memory than a machine does, and
 * only a debugger or a recording reads them. So all threads share one serialised copy, which is parsed on first use.
 */
import { deserialize, serialize } from 'node:v8';
import type { Firmware } from '../../firmware/firmware.js';

export interface SharedFirmware extends Pick<Firmware, 'name' | 'image'> {
  /** The whole firmware, in a SharedArrayBuffer. */
  readonly serialised: Uint8Array;
}

const alreadyShared = new WeakMap<Firmware, SharedFirmware>();

export function shareFirmware(firmware: Firmware): SharedFirmware {
  let shared = alreadyShared.get(firmware);
  if (!shared) {
    const bytes = serialize(firmware);
    const serialised = new Uint8Array(new SharedArrayBuffer(bytes.length));
    serialised.set(bytes);
    shared = { name: firmware.name, image: firmware.image, serialised };
    alreadyShared.set(firmware, shared);
  }
  return shared;
}

export function openFirmware({ name, image, serialised }: SharedFirmware): Firmware {
  let parsed: Firmware | undefined;
  const whole = (): Firmware => (parsed ??= deserialize(serialised) as Firmware);
  return {
    name,
    image,
    get symbols() {
      return whole().symbols;
    },
    get spans() {
      return whole().spans;
    },
    get sources() {
      return whole().sources;
    },
    get warnings() {
      return whole().warnings;
    },
  };
}
