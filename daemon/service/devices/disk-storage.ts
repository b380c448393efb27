/** Where a disk keeps its sectors: in an image file, or in memory. */
import * as fs from 'node:fs';
import { codeOf, systemCause, UserError } from '../../../common/errors.js';
import { closeLocked, isHeldElsewhere, isHeldHere, openLocked } from '../../../common/lock.js';
import { printable } from '../../../common/text.js';
import { foreignBinary, UNPACK } from '../../../firmware/images/foreign.js';

export const SECTOR_BYTES = 512;

/** `read` and `write` take places in bytes. They throw if they fail, with the code ENOSPC if there is no room. */
export interface Storage {
  readonly sectors: number;
  /** The disk is plugged in. Throws a UserError if the storage cannot be used. */
  open?(): void;
  close?(): void;
  read(position: number, length: number): Uint8Array;
  write(position: number, data: Uint8Array): void;
}

const PAGE_BYTES = 4096;
const ZEROS = Buffer.alloc(PAGE_BYTES);
const MAX_STORED_BYTES = 2 ** 30;

/** A page takes memory only once it is written with something other than zeros. */
export class MemoryStorage implements Storage {
  readonly sectors: number;
  private readonly pages = new Map<number, Uint8Array>();

  constructor(
    bytes: number,
    private readonly maxStoredBytes = MAX_STORED_BYTES,
  ) {
    this.sectors = bytes / SECTOR_BYTES;
  }

  read(position: number, length: number): Uint8Array {
    const data = new Uint8Array(length);
    for (const { number, offset, part } of splitIntoPages(position, data)) {
      const page = this.pages.get(number);
      if (page) part.set(page.subarray(offset, offset + part.length));
    }
    return data;
  }

  write(position: number, data: Uint8Array): void {
    for (const { number, offset, part } of splitIntoPages(position, data)) {
      if (!this.pages.has(number)) {
        if (ZEROS.subarray(0, part.length).equals(part)) continue;
        if (this.pages.size * PAGE_BYTES >= this.maxStoredBytes) {
          throw Object.assign(new Error('the disk has used all of its memory'), { code: 'ENOSPC' });
        }
        this.pages.set(number, new Uint8Array(PAGE_BYTES));
      }
      this.pages.get(number)!.set(part, offset);
    }
  }
}

function* splitIntoPages(
  position: number,
  data: Uint8Array,
): Generator<{ number: number; offset: number; part: Uint8Array }> {
  for (let done = 0; done < data.length;) {
    const offset = (position + done) % PAGE_BYTES;
    const part = data.subarray(done, done + PAGE_BYTES - offset);
    yield { number: Math.floor((position + done) / PAGE_BYTES), offset, part };
    done += part.length;
  }
}

/** How the images of virtual machines begin, as Latin-1 strings. Their sectors are not stored in order. */
const IMAGE_FORMATS = {
  qcow2: 'QFI\xfb',
  QED: 'QED\0',
  VMDK: 'KDMV',
  VDI: '<<< ',
  VHD: 'conectix',
  VHDX: 'vhdxfile',
};

/** A raw image, to which each write goes straight. While its disk is plugged in it is open, and locked if writable. */
export class FileStorage implements Storage {
  sectors = 0;
  private fd: number | undefined;

  /** The format is checked only here, since a host may later write anything to the first sector. */
  constructor(
    private readonly path: string,
    private readonly readOnly: boolean,
  ) {
    this.explainErrors(() => {
      checkKind(fs.statSync(path));
      const fd = fs.openSync(path, readOnly ? 'r' : 'r+');
      try {
        if (!isHeldHere(path)) checkFormat(fd);
        this.sectors = countSectors(fd);
      } finally {
        fs.closeSync(fd);
      }
      if (!readOnly && isHeldElsewhere(path))
        throw new UserError('another program has locked it; give each disk its own image');
    });
  }

  open(): void {
    this.explainErrors(() => {
      const { path, readOnly } = this;
      if (!readOnly && isHeldHere(path)) throw new UserError('another disk is using it; give each disk its own image');
      checkKind(fs.statSync(path));
      this.fd = readOnly ? fs.openSync(path, 'r') : openLocked(path, fs.constants.O_RDWR);
      this.sectors = countSectors(this.fd);
    });
  }

  close(): void {
    if (this.fd !== undefined) closeLocked(this.fd);
    this.fd = undefined;
  }

  read(position: number, length: number): Uint8Array {
    const data = new Uint8Array(length);
    if (fs.readSync(this.fd!, data, 0, length, position) < length) throw new Error('the image has been cut short');
    return data;
  }

  write(position: number, data: Uint8Array): void {
    for (let done = 0; done < data.length;) {
      done += fs.writeSync(this.fd!, data, done, data.length - done, position + done);
    }
  }

  private explainErrors(use: () => void): void {
    try {
      use();
    } catch (error) {
      throw new UserError(`cannot use ${printable(this.path)} as a disk: ${causeOf(error, this.readOnly)}`, {
        cause: error,
      });
    }
  }
}

function causeOf(error: unknown, readOnly: boolean): string {
  if (error instanceof UserError) return error.message;
  if (codeOf(error) === 'ENOENT') return 'there is no such file; make one with truncate -s 16M';
  if (readOnly || !['EACCES', 'EPERM', 'EROFS'].includes(codeOf(error))) return systemCause(error);
  return `it cannot be opened for writing (${systemCause(error)}); use a copy, or add ?read-only`;
}

function checkKind(stats: fs.Stats): void {
  if (stats.isDirectory()) throw new UserError('it is a folder; name an image file');
  if (!stats.isFile()) throw new UserError('it is a device, a pipe or a socket; name an image file');
}

function checkFormat(fd: number): void {
  const start = Buffer.alloc(SECTOR_BYTES);
  fs.readSync(fd, start, 0, start.length, 0);
  for (const [name, signature] of Object.entries(IMAGE_FORMATS)) {
    if (start.toString('latin1').startsWith(signature)) {
      throw new UserError(`it is a ${name} image; make a raw one with qemu-img convert -O raw`);
    }
  }
  // A backup that tar has written straight to the disk leaves a valid image.
  const foreign = foreignBinary(start);
  if (foreign?.cure === UNPACK && foreign.what !== 'a tar archive') {
    throw new UserError(`it is ${foreign.what}; ${UNPACK}`);
  }
}

function countSectors(fd: number): number {
  const { size } = fs.fstatSync(fd);
  if (size === 0) throw new UserError('it is empty; give it a size with truncate -s 16M');
  if (size % SECTOR_BYTES === 0) return size / SECTOR_BYTES;
  throw new UserError(
    `its ${size} bytes are not a whole number of ${SECTOR_BYTES}-byte sectors; pad it with truncate -s %${SECTOR_BYTES}`,
  );
}
