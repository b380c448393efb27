/** Writes usbmon captures, by the kernel's Documentation/usb/usbmon.rst and the drafts on pcap and pcapng. */
import { getDescriptor, setupBytes } from '../../../../descriptors/setup.js';

const IN_PROGRESS = -115;
export const bytes = (hex) => Buffer.from(hex.replace(/\s/g, ''), 'hex');

/** The two events of a request on endpoint 0. An answer that is a number is the status of a failure. */
export function control(address, setup, answer = Buffer.alloc(0)) {
  const urb = { address, transferType: 2, endpoint: setup.bmRequestType & 0x80 };
  const end = typeof answer === 'number' ? { status: answer } : { data: answer.subarray(0, setup.wLength) };
  return [
    { ...urb, type: 'S', status: IN_PROGRESS, setup },
    { ...urb, type: 'C', ...end },
  ];
}

export function report(address, data, submittedMs, endedMs) {
  const urb = { address, transferType: 1, endpoint: 0x81 };
  return [
    { ...urb, type: 'S', status: IN_PROGRESS, ms: submittedMs },
    { ...urb, type: 'C', data: Buffer.from(data), ms: endedMs },
  ];
}

/** Linux's reads of a device that has one configuration. */
export function enumeration(address, descriptors, strings = {}) {
  const configuration = descriptors.subarray(18);
  const stringOf = (text) => Buffer.concat([Buffer.of(2 + 2 * text.length, 3), Buffer.from(text, 'utf16le')]);
  return [
    control(0, getDescriptor(1, 0, 64), descriptors.subarray(0, 18)),
    control(address, getDescriptor(1, 0, 18), descriptors),
    control(address, getDescriptor(2, 0, 9), configuration),
    control(address, getDescriptor(2, 0, configuration.length), configuration),
    ...Object.entries(strings).map(([index, text]) => control(address, getDescriptor(3, +index, 255), stringOf(text))),
  ].flat();
}

/** Each field is [size, value]. */
function pack(bigEndian, ...fields) {
  const parts = fields.map(([size, value]) => {
    const field = Buffer.alloc(8);
    field.writeBigInt64LE(BigInt(value));
    return bigEndian ? field.subarray(0, size).reverse() : field.subarray(0, size);
  });
  return Buffer.concat(parts);
}

function packetOf(event, { bigEndian, linkType }) {
  const { type, transferType, endpoint, address, setup, status = 0, ms = 0, data = Buffer.alloc(0) } = event;
  return Buffer.concat([
    pack(bigEndian, [8, 0x1234], [1, type.charCodeAt(0)], [1, transferType], [1, endpoint], [1, address], [2, 3]),
    Buffer.from(setup ? '\0<' : '-\0'),
    pack(bigEndian, [8, Math.floor(ms / 1000)], [4, (ms % 1000) * 1000], [4, status]),
    pack(bigEndian, [4, setup?.wLength ?? data.length], [4, data.length]),
    setup ? setupBytes(setup) : Buffer.alloc(8),
    Buffer.alloc(linkType === 189 ? 0 : 16),
    data,
  ]);
}

export function pcap(events, { bigEndian = false, linkType = 220, snap = 65535, magic = 0xa1b2c3d4 } = {}) {
  const records = events.flatMap((event) => {
    const packet = packetOf(event, { bigEndian, linkType });
    const kept = packet.subarray(0, snap);
    return [pack(bigEndian, [8, 0], [4, kept.length], [4, packet.length]), kept];
  });
  return Buffer.concat([pack(bigEndian, [4, magic], [2, 2], [2, 4], [8, 0], [4, snap], [4, linkType]), ...records]);
}

/** Each interface, by its link type, gets every event. */
export function pcapng(events, { bigEndian = false, linkTypes = [220] } = {}) {
  function block(type, ...parts) {
    const body = Buffer.concat(parts);
    const padding = Buffer.alloc(-body.length & 3);
    const length = pack(bigEndian, [4, 12 + body.length + padding.length]);
    return Buffer.concat([pack(bigEndian, [4, type]), length, body, padding, length]);
  }
  const packets = events.flatMap((event) =>
    linkTypes.map((linkType, id) => {
      const packet = packetOf(event, { bigEndian, linkType });
      return block(6, pack(bigEndian, [4, id], [8, 0], [4, packet.length], [4, packet.length]), packet);
    }),
  );
  return Buffer.concat([
    block(0x0a0d0d0a, pack(bigEndian, [4, 0x1a2b3c4d], [2, 1], [2, 0], [8, -1])),
    ...linkTypes.map((linkType) => block(1, pack(bigEndian, [2, linkType], [2, 0], [4, 0]))),
    ...packets,
  ]);
}
