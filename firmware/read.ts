/** Reads firmware files. It accepts only regular files of a bounded size, and resolves paths written for Windows. */
import { closeSync, constants, existsSync, openSync, readSync, readdirSync, statSync } from 'node:fs';
import { basename, dirname, join, parse, resolve } from 'node:path';
import { systemCause } from '../common/errors.js';
import { FirmwareError } from './firmware.js';
import { decodeText, printable } from '../common/text.js';

/** File contents by path, which are used in place of the disk. The files need not exist. */
export type FileTexts = Readonly<Record<string, string>>;

const MAX_FILE_MIB = 4;

export function readBytes(path: string): Buffer {
  const refuse = (cause: string): FirmwareError => new FirmwareError(`${printable(path)}: ${cause}`);
  let descriptor: number | undefined;
  try {
    // Checked before opening, since opening a FIFO waits for a writer and opening a device may disturb it.
    const stats = statSync(path);
    if (stats.isDirectory()) throw refuse('is a directory; name a file in it');
    if (!stats.isFile()) throw refuse('is a pipe, socket or device; save the firmware in a regular file');
    if (stats.size > MAX_FILE_MIB << 20) throw refuse(`is over ${MAX_FILE_MIB} MiB, too large to be M8 firmware`);
    descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const bytes = Buffer.alloc(stats.size);
    return bytes.subarray(0, readSync(descriptor, bytes));
  } catch (error) {
    throw error instanceof FirmwareError ? error : refuse(`cannot be read: ${systemCause(error)}`);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** The text files of one assembly. The caller's overrides come before the disk, and each file is read only once. */
export class TextFiles {
  private readonly texts: Map<string, string>;
  private readonly found = new Map<string, string | undefined>();

  constructor(overrides: FileTexts = {}) {
    this.texts = new Map(Object.entries(overrides).map(([path, text]) => [resolve(path), text]));
  }

  read(path: string): string {
    const text = this.texts.get(resolve(path)) ?? decodeText(readBytes(path));
    this.texts.set(resolve(path), text);
    return text;
  }

  /** Finds `name` from `directory` as Windows would: with either slash, and in any case if no name is exact. */
  find(directory: string, name: string): string | undefined {
    const key = `${directory}\0${name}`;
    if (!this.found.has(key)) this.found.set(key, this.search(directory, name));
    return this.found.get(key);
  }

  private search(directory: string, name: string): string | undefined {
    const slashed = name.replaceAll('\\', '/');
    // The root is a slash, or on Windows also a drive or a share.
    const { root } = parse(slashed);
    const start = root || directory;
    const rest = slashed.slice(root.length);
    const exact = join(start, rest);
    if (this.texts.has(resolve(exact)) || existsSync(exact)) return exact;

    let path = start;
    for (const part of rest.split('/')) {
      const entries = ['', '.', '..'].includes(part) ? [part] : this.entries(path);
      const matches = entries.includes(part) ? [part] : entries.filter((e) => e.toLowerCase() === part.toLowerCase());
      if (matches.length === 0) return undefined;
      if (matches.length > 1) {
        throw new FirmwareError(printable(`${name} could be ${matches.sort().join(' or ')}; use its exact case`));
      }
      path = join(path, matches[0]);
    }
    return path;
  }

  private entries(directory: string): string[] {
    const names = new Set<string>();
    for (let path of this.texts.keys()) {
      for (; path !== dirname(path); path = dirname(path)) {
        if (dirname(path) === resolve(directory)) names.add(basename(path));
      }
    }
    try {
      for (const name of readdirSync(directory)) names.add(name);
    } catch {
      // A directory that cannot be listed offers no match, which the caller reports.
    }
    return [...names];
  }
}
