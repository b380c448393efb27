/** Reads the header of an x86 kernel image (Linux's Documentation/arch/x86/boot.rst). */
import { readFileSync } from 'node:fs';
import { systemCause, UserError } from '../../../common/errors.js';
import { printable } from '../../../common/text.js';

const SECTOR_BYTES = 512;
const Header = { MAGIC: 0x202, VERSION: 0x20e } as const;

/** Returns the kernel's release, as `uname -r` prints it. */
export function releaseOf(path: string): string {
  let image: Buffer;
  try {
    image = readFileSync(path);
  } catch (error) {
    throw new UserError(printable(`${path}: cannot be read: ${systemCause(error)}`));
  }
  const isImage =
    image.length > 2 * SECTOR_BYTES && image.toString('latin1', Header.MAGIC, Header.MAGIC + 4) === 'HdrS';
  const at = isImage ? SECTOR_BYTES + image.readUInt16LE(Header.VERSION) : image.length;
  const [release] = /^\d[\w.+~-]*/.exec(image.toString('latin1', at, at + 64)) ?? [];
  if (release) return release;
  throw new UserError(printable(`${path}: this is not a kernel's image for x86, such as vmlinuz or bzImage`));
}
