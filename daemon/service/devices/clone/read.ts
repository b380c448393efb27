/** Reads the files of a clone within a bound. Files in sysfs state a size that is more than their length. */
import { closeSync, constants, openSync, readSync, statSync } from 'node:fs';
import { constants as zlib, gunzipSync } from 'node:zlib';
import { codeOf, messageOf, UserError } from '../../../../common/errors.js';

const MAX_FILE_BYTES = 256 * 2 ** 20;
const GZIP_MAGIC = Buffer.of(0x1f, 0x8b);
const TOO_LARGE =
  `holds over ${MAX_FILE_BYTES / 2 ** 20} MiB; keep only what a clone uses, with: ` +
  "tshark -r FILE -Y 'usb.transfer_type in {1,2}' -w SMALLER";

/** Reads a regular file to its end, but no further than `maxBytes`. */
export function readStart(path: string, maxBytes: number): Buffer {
  // This is checked before opening, since opening a FIFO waits for a writer and opening a device may disturb it.
  const stats = statSync(path);
  if (!stats.isFile()) {
    throw new UserError("is not a regular file; name a saved capture, or the device's folder in /sys/bus/usb/devices");
  }
  const descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    const bytes = Buffer.alloc(Math.min(stats.size, maxBytes));
    let length = 0;
    while (length < bytes.length) {
      const count = readSync(descriptor, bytes, length, bytes.length - length, null);
      if (count === 0) break;
      length += count;
    }
    return bytes.subarray(0, length);
  } finally {
    closeSync(descriptor);
  }
}

/** Reads a whole file, and decompresses it if it is in gzip's format. */
export function readWhole(path: string): Buffer {
  if (statSync(path).size > MAX_FILE_BYTES) throw new UserError(TOO_LARGE);
  const bytes = readStart(path, MAX_FILE_BYTES);
  if (!bytes.subarray(0, GZIP_MAGIC.length).equals(GZIP_MAGIC)) return bytes;
  try {
    // Z_SYNC_FLUSH accepts a file whose end is cut off.
    return gunzipSync(bytes, { maxOutputLength: MAX_FILE_BYTES, finishFlush: zlib.Z_SYNC_FLUSH });
  } catch (error) {
    if (codeOf(error) === 'ERR_BUFFER_TOO_LARGE') throw new UserError(TOO_LARGE);
    throw new UserError(`is a damaged gzip file (${messageOf(error)}); copy it again`);
  }
}
