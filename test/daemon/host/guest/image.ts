/** The least that passes for a kernel's image. The boot protocol has its magic at 202h, and at 20Eh where the version is, less 200h. */
export function imageOf(version) {
  const bytes = Buffer.alloc(2048);
  bytes.write('HdrS', 0x202);
  bytes.writeUInt16LE(0x300, 0x20e);
  bytes.write(version, 0x500);
  return bytes;
}
