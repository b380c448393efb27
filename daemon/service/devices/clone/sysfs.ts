/** Learns an original from its `descriptors` file in Linux's sysfs, and from the other files of its folder there. */
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { UserError } from '../../../../common/errors.js';
import { decodeText, quote } from '../../../../common/text.js';
import { MAX_STRING_LENGTH } from '../../../../descriptors/build.js';
import {
  type Configuration,
  CONFIGURATION_BYTES,
  DEVICE_BYTES,
  MAX_CONFIGURATIONS,
  parseConfiguration,
  parseDevice,
  totalLength,
} from '../../../../descriptors/parse.js';
import { DIRECTION_IN, getDescriptor, Recipient, Request, request } from '../../../../descriptors/setup.js';
import type { Speed } from '../../../../descriptors/transfer.js';
import type { Exchange, Original } from './original.js';
import { readStart } from './read.js';

const MAX_DESCRIPTOR_BYTES = 0xffff;
/** A text file of sysfs holds a page at most. */
const MAX_TEXT_BYTES = 4096;
const MAX_SUBFOLDERS = 256;
const HID_CLASS = 3;
const BOS_DESCRIPTOR = 0x0f;
const HID_REPORT_DESCRIPTOR = 0x22;
/** By the Mbit/s in the file `speed`. */
const SPEEDS = new Map<number, Speed>([
  [1.5, 'low'],
  [12, 'full'],
  [480, 'high'],
]);

function bytesIn(folder: string, name: string, maxBytes = MAX_DESCRIPTOR_BYTES): Buffer | undefined {
  const path = join(folder, name);
  if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return undefined;
  const bytes = readStart(path, maxBytes);
  return bytes.length > 0 ? bytes : undefined;
}

/** The kernel ends each text with a newline, and tar pads it with zeros to its stated size. Spaces are the device's own. */
function textIn(folder: string, name: string): string | undefined {
  const bytes = bytesIn(folder, name, MAX_TEXT_BYTES);
  if (!bytes) return undefined;
  const [line] = decodeText(bytes)
    .replace(/^\ufeff/, '')
    .split('\0');
  return line.replace(/[\r\n]\s*$/, '');
}

/** Links are not followed, since those of sysfs lead to other devices. */
function subfoldersOf(folder: string): string[] {
  const entries = readdirSync(folder, { withFileTypes: true }).filter((entry) => entry.isDirectory());
  if (entries.length > MAX_SUBFOLDERS) {
    throw new UserError(
      `has over ${MAX_SUBFOLDERS} folders beside it; put the device's files in a folder of their own`,
    );
  }
  return entries.map(({ name }) => join(folder, name));
}

/** Gives the configurations that the device descriptor announces. Only padding may follow them. */
function configurationsIn(file: Buffer): Buffer[] {
  const count = Math.min(parseDevice(file).bNumConfigurations, MAX_CONFIGURATIONS);
  const configurations: Buffer[] = [];
  let rest = file.subarray(DEVICE_BYTES);
  while (configurations.length < count) {
    if (rest.length < CONFIGURATION_BYTES || rest.length < totalLength(rest)) {
      throw new UserError(`ends before the end of configuration ${configurations.length + 1}; copy it again, with cp`);
    }
    configurations.push(rest.subarray(0, totalLength(rest)));
    rest = rest.subarray(totalLength(rest));
  }
  if (/[^\0\r\n]/.test(rest.toString('latin1'))) {
    throw new UserError(`has ${rest.length} bytes after its last configuration; copy it again, with cp`);
  }
  return configurations;
}

function speedIn(folder: string): Speed | undefined {
  const text = textIn(folder, 'speed')?.trim();
  if (!text || text === 'unknown') return undefined;
  const megabits = Number(text);
  // A SuperSpeed device is refused later, for its descriptors.
  if (SPEEDS.has(megabits) || megabits >= 5000) return SPEEDS.get(megabits);
  throw new UserError(`its file speed has ${quote(text)}; write 1.5, 12 or 480 there`);
}

/** Each string's index with the file that has its text. Only the selected configuration and settings have files. */
function stringsIn(folder: string, file: Buffer, selected: Configuration): Record<number, string> {
  const { iManufacturer, iProduct, iSerialNumber } = parseDevice(file);
  const places: [index: number, folder: string, name: string][] = [
    [iManufacturer, folder, 'manufacturer'],
    [iProduct, folder, 'product'],
    [iSerialNumber, folder, 'serial'],
    [selected.iConfiguration, folder, 'configuration'],
  ];
  for (const [number, path] of interfaceFoldersOf(folder)) {
    const alternate = Number(textIn(path, 'bAlternateSetting') ?? 0);
    const setting = selected.interfaces.find(
      (one) => one.bInterfaceNumber === number && one.bAlternateSetting === alternate,
    );
    if (setting) places.push([setting.iInterface, path, 'interface']);
  }
  const strings: Record<number, string> = {};
  for (const [index, path, name] of places) {
    const text = index === 0 ? undefined : textIn(path, name);
    if (!text) continue;
    if (text.length > MAX_STRING_LENGTH) {
      throw new UserError(`its file ${name} has over ${MAX_STRING_LENGTH} characters, too many for USB; shorten it`);
    }
    strings[index] ??= text;
  }
  return strings;
}

/** They are not known by their names, whose colon is lost in a copy on Windows. */
function interfaceFoldersOf(folder: string): [interfaceNumber: number, path: string][] {
  return subfoldersOf(folder).flatMap((path) => {
    const number = textIn(path, 'bInterfaceNumber');
    return number ? [[parseInt(number, 16), path]] : [];
  });
}

/** The kernel has the file one folder below the interface's. A lone HID interface's may be beside `descriptors`. */
function reportDescriptorsIn(folder: string, { interfaces }: Configuration): Exchange[] {
  const places = new Map(interfaceFoldersOf(folder).map(([number, path]) => [number, subfoldersOf(path)]));
  const numbers = new Set(
    interfaces.filter((one) => one.bInterfaceClass === HID_CLASS).map((one) => one.bInterfaceNumber),
  );
  return [...numbers].flatMap((number) => {
    const folders = [...(places.get(number) ?? []), ...(numbers.size === 1 ? [folder] : [])];
    const answer = folders.map((path) => bytesIn(path, 'report_descriptor')).find(Boolean);
    if (!answer) return [];
    const type = DIRECTION_IN | Recipient.Interface;
    return [
      { setup: request(type, Request.GET_DESCRIPTOR, HID_REPORT_DESCRIPTOR << 8, number, answer.length), answer },
    ];
  });
}

/** `file` has the bytes of `descriptors`. `folder` has the device's other files, if there is one. */
export function originalInSysfs(file: Buffer, folder: string | undefined): Original {
  const bytes = configurationsIn(file);
  const descriptors = Buffer.concat([file.subarray(0, DEVICE_BYTES), ...bytes]);
  const bare = { descriptors, strings: {}, speed: undefined, exchanges: [], reports: [] };
  if (folder === undefined || bytes.length === 0) return bare;
  const configurations = bytes.map(parseConfiguration);
  const value = Number(textIn(folder, 'bConfigurationValue'));
  const selected = configurations.find(({ bConfigurationValue }) => bConfigurationValue === value) ?? configurations[0];
  const exchanges = reportDescriptorsIn(folder, selected);
  const bos = bytesIn(folder, 'bos_descriptors');
  if (bos) exchanges.push({ setup: getDescriptor(BOS_DESCRIPTOR, 0, bos.length), answer: bos });
  return { ...bare, strings: stringsIn(folder, file, selected), speed: speedIn(folder), exchanges };
}
