/** The wrappers of the Bulk-Only Transport (tables 5.1 and 5.2), for tests and benchmarks that act as a disk's host. */

export const bytesOf = (hex: string) => Buffer.from(hex.replaceAll(' ', ''), 'hex');

export function cbw(commandBlock: Buffer, direction: 'in' | 'out', length: number) {
  const wrapper = Buffer.alloc(31);
  wrapper.write('USBCtag!');
  wrapper.writeUInt32LE(length, 8);
  wrapper.set([direction === 'in' ? 0x80 : 0, 0, commandBlock.length, ...commandBlock], 12);
  return wrapper;
}

export function parseCsw(data: Uint8Array) {
  const wrapper = Buffer.from(data);
  if (wrapper.length !== 13 || wrapper.toString('latin1', 0, 8) !== 'USBStag!') throw new Error('this is no CSW');
  return { residue: wrapper.readUInt32LE(8), status: wrapper[12] };
}

function commandBlock10(operation: number, first: number, count: number) {
  const block = Buffer.alloc(10);
  block[0] = operation;
  block.writeUInt32BE(first, 2);
  block.writeUInt16BE(count, 7);
  return block;
}

export const read10 = (first: number, count: number) => commandBlock10(0x28, first, count);
export const write10 = (first: number, count: number) => commandBlock10(0x2a, first, count);
