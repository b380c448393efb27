/** The host's side is that of Linux's `ftdi_process_read_urb`: two status bytes for every `wMaxPacketSize`. */
import { expect } from 'chai';
import fc from 'fast-check';
import { buildDevice } from '../../../../descriptors/build.js';
import { getDescriptor, request } from '../../../../descriptors/setup.js';
import { controlTransfer } from '../../../../descriptors/transfer.js';
import { pattern } from '../../../support/devices.js';
import { highSpeed, pair } from './rig.js';

const channels = (count, codes = [255, 255, 255]) =>
  Array.from({ length: count }, (_, index) => ({ class: codes, endpoints: pair('bulk', 512, index) }));
const ft232h = () => highSpeed(channels(1), { idVendor: 0x0403, idProduct: 0x6014, bcdDevice: 0x0900 });
const packet = (bytes, line = 0x60, first = 0) => Uint8Array.of(0x32, line, ...pattern(bytes, first));
const packetsOf = (results) =>
  results.flatMap(({ data }) =>
    Array.from({ length: Math.ceil(data.length / 64) }, (_, at) => data.subarray(64 * at, 64 * at + 64)),
  );

/** Whether the second packet of a read gets a status of its own. */
function reframes({ submit, answer, results }, endpoint = 0x81) {
  submit({ endpoint, length: 512 });
  answer(packet(100), endpoint);
  return results.at(-1).actualLength === 104;
}

describe('a high-speed FTDI chip', () => {
  it('gives every byte once, with no empty read or status of our own making, for reads of any size', () => {
    const payloads = fc.array(fc.oneof(fc.nat(510), fc.constantFrom(0, 62, 124, 510, 510)), { minLength: 1 });
    const reads = fc.array(fc.oneof(fc.integer({ min: 3, max: 3000 }), fc.constantFrom(64, 512)), { minLength: 1 });
    fc.assert(
      fc.property(payloads, reads, (payloads, reads) => {
        const { read, at, answer, results } = ft232h();
        const wire = [...payloads, 0].map((bytes, index) => packet(bytes, 0x60, index));
        const expected = Buffer.concat(wire.map((one) => one.subarray(2)));
        for (let turn = 0; wire.length > 0 || !at(0x81); turn++) {
          read(reads[turn % reads.length]);
          if (!at(0x81) || wire.length === 0) continue;
          const parts = [];
          do parts.push(wire.shift());
          while (parts.at(-1).length === 512 && parts.length * 512 < at(0x81).transfer.length);
          answer(Buffer.concat(parts));
        }
        expect(Buffer.concat(packetsOf(results).map((one) => one.subarray(2)))).to.eql(expected);
        expect(packetsOf(results).filter(([modem, line]) => modem !== 0x32 || line !== 0x60)).to.eql([]);
        expect(results.filter(({ actualLength }) => actualLength <= 2).length).to.be.at.most(
          1 + payloads.filter((one) => !one).length,
        );
      }),
      { seed: 3, numRuns: 200 },
    );
  });

  it('reports an overrun once, a break with the last byte, and a parity error with every byte', () => {
    const { read, answer, results } = ft232h();
    read(512);
    answer(packet(150, 0x02 | 0x04 | 0x10));
    expect(packetsOf(results).map(([, line]) => line)).to.eql([0x06, 0x04, 0x14]);
  });

  it('drops what is kept when its channel is purged, and holds no write back', () => {
    const { read, write, answer, accept, submit, at } = ft232h();
    read(64);
    answer(packet(500));
    submit(controlTransfer(request(0x40, 0, 1, 1)));
    read(64);
    expect(at(0x81)).to.equal(undefined);
    submit(controlTransfer(request(0x40, 0, 2, 1)));
    read(64);
    write(64);
    expect([at(0x81).transfer.length, accept()]).to.eql([512, [64]]);
  });

  it("is known under another vendor's id by its release and its interfaces, and nothing else is", () => {
    expect([
      reframes(highSpeed(channels(4), { bcdDevice: 0x3600 }), 0x87),
      reframes(highSpeed(channels(2), { bcdDevice: 0x0700 }), 0x83),
      reframes(highSpeed(channels(1), { bcdDevice: 0x0700 })),
      reframes(highSpeed(channels(1, [255, 0, 0]), { bcdDevice: 0x0900 })),
      reframes(highSpeed(channels(1), { idVendor: 0x0403, idProduct: 0x601f, bcdDevice: 0 })),
    ]).to.eql([true, true, false, false, false]);
  });

  it('is forgotten when another device comes out of a reset', () => {
    const rig = ft232h();
    expect(reframes(rig)).to.equal(true);
    rig.adapter.reset();
    rig.submit(controlTransfer(getDescriptor(1, 0, 18)));
    rig.answer(buildDevice({ idVendor: 0x1209, idProduct: 0x000d, interfaces: [] }), 0x80);
    expect(reframes(rig)).to.equal(false);
  });
});
