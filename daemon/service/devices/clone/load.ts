/** Finds out what kind of file a clone is given, by its content, and learns the original from it. */
import { isUtf8 } from 'node:buffer';
import { existsSync, realpathSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { UserError } from '../../../../common/errors.js';
import { decodeText, utf16Order } from '../../../../common/text.js';
import { DEVICE_BYTES } from '../../../../descriptors/parse.js';
import { DescriptorType } from '../../../../descriptors/setup.js';
import { originalInCapture } from './capture.js';
import type { Original } from './original.js';
import { packetsOf } from './pcap.js';
import { readWhole } from './read.js';
import { originalInSysfs } from './sysfs.js';
import { HOW_TO_CAPTURE } from './usbmon.js';

const DESCRIPTORS = 'descriptors';
const SNIFF_BYTES = 4096;
const HOW_TO_COPY = 'copy the folder of the device with cp -r /sys/bus/usb/devices/BUSID/ FOLDER, and name that';

/** Files that are mistaken for one that can be cloned, by how they begin as text. */
const OTHER_KINDS: readonly (readonly [RegExp, string])[] = [
  [/^Bus \d+ Device \d+: ID |^\s*Device Descriptor:/m, `is the text of lsusb, which lacks bytes; ${HOW_TO_COPY}`],
  [/^[\da-f]+ \d+ [SCE] [CZIB][io]:/m, `is usbmon's text, which cuts data off at 32 bytes; ${HOW_TO_CAPTURE}`],
  [/^P: \/devices\//m, 'is a description for umockdev; under umockdev-run, ' + HOW_TO_COPY],
  [/^(PK\p{Cc}{2}|\xfd7zXZ|\(\xb5\/\xfd|BZh|.{257}ustar)/su, 'is an archive, or compressed but not by gzip; unpack it'],
];

function whyNot(file: Buffer): string {
  if (file.length === 0) return `is empty; ${HOW_TO_COPY}`;
  const start = file.subarray(0, SNIFF_BYTES);
  const text = utf16Order(start) || isUtf8(start) ? decodeText(start).replace(/^\ufeff/, '') : start.toString('latin1');
  const known = OTHER_KINDS.find(([pattern]) => pattern.test(text));
  return known?.[1] ?? `is neither the binary file descriptors of sysfs nor a pcap or pcapng capture; ${HOW_TO_COPY}`;
}

/** `device` chooses among the devices of a capture. */
export function loadOriginal(path: string, device: string | undefined): Original {
  const isFolder = statSync(path).isDirectory();
  if (isFolder && !existsSync(join(path, DESCRIPTORS))) {
    const cure = "name a device's own folder, such as /sys/bus/usb/devices/1-2, or a copy of it";
    throw new UserError(`is a folder with no file named ${DESCRIPTORS}; ${cure}`);
  }
  const filePath = isFolder ? join(path, DESCRIPTORS) : path;
  const file = readWhole(filePath);
  const packets = packetsOf(file);
  if (packets) return originalInCapture(packets, device);
  if (file[0] !== DEVICE_BYTES || file[1] !== DescriptorType.DEVICE) throw new UserError(whyNot(file));
  if (device !== undefined) throw new UserError('is not a capture, and has one device only; leave ?device= out');
  // The files beside a copy of another name may have nothing to do with it.
  const original = basename(filePath) === DESCRIPTORS ? filePath : realpathSync(filePath);
  return originalInSysfs(file, basename(original) === DESCRIPTORS ? dirname(original) : undefined);
}
