/** The table of the built-in devices: from a source to its script. */
import type { Log } from '../../../common/log.js';
import type { BuiltinSource } from '../../base/builtin-source.js';
import type { Script } from '../../machine/devices/script.js';
import { clone } from './clone/clone.js';
import { disk } from './disk.js';
import { keyboard } from './keyboard.js';
import { mouse } from './mouse.js';
import { serial } from './serial.js';

const NO_LOG: Log = { error() {}, warn() {}, info() {}, debug() {} };

/** The digits that begin a serial number, so that two kinds of device on one port differ. */
const KIND_DIGITS = { keyboard: 'A', mouse: 'B', serial: 'C', disk: 'D', clone: 'E' } as const;

/**
 * Makes the script of a built-in device for the port whose lane has this bus id, such as `1-1.2`. Throws a UserError
 * for a file that will not do. A script holds nothing open and starts nothing before its `onStart`, so the settings
 * are checked by making each script and dropping it.
 */
export function builtinScript(source: BuiltinSource, busid: string, log = NO_LOG): Script {
  const serialNumber = serialNumberOf(source, busid);
  switch (source.kind) {
    case 'keyboard':
      return keyboard({ serialNumber });

    case 'disk':
      return disk({ ...source, serialNumber });

    case 'serial':
      return serial({ ...source, serialNumber, log });

    case 'mouse':
      return mouse({ serialNumber });

    case 'clone':
      // A clone keeps the serial number of its original.
      return clone(source);
  }
}

/** Twelve hexadecimal digits, as mass storage requires: a disk on 1-1.2 has D00001001002. */
function serialNumberOf({ kind }: BuiltinSource, busid: string): string {
  const numbers = busid.split(/[-.]/).map((number) => number.padStart(3, '0'));
  return `${KIND_DIGITS[kind]}00${numbers.join('')}`;
}
