import { expect } from 'chai';
import fc from 'fast-check';
import { FullSpeedAdapter } from '../../../../daemon/service/full-speed/adapter.js';
import { buildConfiguration } from '../../../../descriptors/build.js';
import { parseConfiguration } from '../../../../descriptors/parse.js';
import { getDescriptor, request, setConfiguration } from '../../../../descriptors/setup.js';
import { controlTransfer, received, sent } from '../../../../descriptors/transfer.js';
import { hubWith, manualDevice, pattern } from '../../../support/devices.js';
import { highSpeed } from './rig.js';

const BULK = { address: 0x81, type: 'bulk', packetSize: 512, interval: 1 };

function adapt(...settings) {
  const configuration = buildConfiguration({ interfaces: settings.map((endpoints) => ({ endpoints })) });
  // The second interface becomes the first one's alternate setting.
  if (settings.length > 1) configuration.set([0, 1], 9 + 9 + 7 * settings[0].length + 2);
  const device = manualDevice('high', [configuration]);
  const adapter = new FullSpeedAdapter(device, () => {});
  const results = [];
  const submit = (transfer) => adapter.submit(transfer, (result) => results.push(result));
  const answer = (data) =>
    device.held[0].end(data ? received(device.held[0].transfer, data) : sent(device.held[0].transfer));
  return { device, configuration, results, submit, answer, adapter };
}

describe('the full-speed adapter', () => {
  it('gives the host packet sizes and intervals that are legal at full speed, in a partial read too', () => {
    const periodic = [
      ['interrupt', 1],
      ['interrupt', 7],
      ['interrupt', 16],
      ['isochronous', 4],
      ['isochronous', 6],
    ];
    const { configuration, results, submit, answer } = adapt([
      BULK,
      ...periodic.map(([type, interval], index) => ({ address: 0x82 + index, type, packetSize: 16, interval })),
    ]);
    for (const length of [255, 24]) {
      submit(controlTransfer(getDescriptor(2, 0, length)));
      answer(configuration.slice(0, length));
    }
    const { endpoints } = parseConfiguration(results[0].data).interfaces[0];
    expect(endpoints.map(({ wMaxPacketSize, bInterval }) => [wMaxPacketSize, bInterval])).to.eql([
      [64, 0],
      [16, 1],
      [16, 8],
      [16, 255],
      [16, 1],
      [16, 3],
    ]);
    expect(results[1].data).to.eql(results[0].data.slice(0, 24));
  });

  it('gives the device its intervals in microframes, and has no other speed', () => {
    const { device, results, submit } = adapt([{ address: 0x82, type: 'interrupt', packetSize: 8, interval: 7 }]);
    submit({ endpoint: 0x82, length: 8, interval: 8 });
    for (const type of [6, 7]) submit(controlTransfer(getDescriptor(type, 0, 10)));
    expect([device.held.map(({ transfer }) => transfer.interval), results.map(({ status }) => status)]).to.eql([
      [64],
      [-32, -32],
    ]);
  });

  for (const [endpoint, reason] of [
    [
      { type: 'isochronous', packetSize: 0x1400, interval: 4 },
      'moves 3072 bytes at a time, and full speed allows 1023',
    ],
    [{ type: 'isochronous', packetSize: 100, interval: 1 }, 'needs 8 packets a frame'],
  ]) {
    it(`refuses an endpoint that ${reason}: the device if it has no other, or else that setting`, () => {
      expect(() => adapt([{ address: 0x81, ...endpoint }])).to.throw(reason);
      const { adapter, device, results, submit, answer } = adapt([], [{ address: 0x81, ...endpoint }]);
      expect(adapter.misfits.all[0].reason).to.contain(reason);
      submit(controlTransfer(setConfiguration(1)));
      answer();
      for (const setting of [1, 0]) submit(controlTransfer(request(1, 11, setting, 0)));
      expect([results.at(-1).status, device.held.map(({ transfer }) => transfer.setup.wValue)]).to.eql([-32, [0]]);
    });
  }

  it('refuses only the endpoint where a misfit is in a default setting', () => {
    const { adapter, device, results, submit, answer } = adapt([
      BULK,
      { address: 0x82, type: 'isochronous', packetSize: 1024 },
    ]);
    submit(controlTransfer(setConfiguration(1)));
    answer();
    submit({ endpoint: 0x82, length: 1023, packets: [{ offset: 0, length: 1023 }] });
    submit({ endpoint: 0x81, length: 512 });
    answer(pattern(5));
    expect([results.map(({ status }) => status), device.held, adapter.misfits.all.length]).to.eql([[0, -90, 0], [], 1]);
  });

  it('polls a large interrupt endpoint as much more often as it has packets, and the device at its own period', () => {
    const { adapter, device, submit } = adapt([
      { address: 0x81, type: 'interrupt', packetSize: 512, interval: 8 },
      { address: 0x82, type: 'interrupt', packetSize: 0x1400, interval: 1 },
      { address: 0x83, type: 'interrupt', packetSize: 8, interval: 32 },
      { address: 0x84, type: 'isochronous', packetSize: 0x0800 + 400, interval: 4 },
    ]);
    const { endpoints } = parseConfiguration(adapter.configurations[0]).interfaces[0];
    expect(endpoints.map(({ wMaxPacketSize, bInterval }) => `${wMaxPacketSize}/${bInterval}`)).to.eql([
      '64/2',
      '64/1',
      '8/32',
      '800/1',
    ]);
    submit({ endpoint: 0x81, length: 64, interval: 2 });
    expect(device.held[0].transfer).to.include({ length: 512, interval: 128 });
  });

  it('gives each 64 bytes of a large report a frame of the bus', () => {
    const { adapter, answer } = highSpeed([{ endpoints: [{ address: 0x81, type: 'interrupt', packetSize: 1024 }] }]);
    const bench = hubWith(adapter);
    const pending = bench.submit({ endpoint: 0x81, length: 1024 }, { port: 1 });
    answer(pattern(1024));
    bench.advance(14);
    expect(pending.result).to.equal(undefined);
    bench.advance(3);
    expect(pending.result.data).to.eql(pattern(1024));
  });

  it('goes by the descriptors that passed last, and leaves a malformed tail as it is', () => {
    const { adapter, device, results, submit, answer } = adapt(
      [BULK],
      [{ address: 0x82, type: 'isochronous', packetSize: 1024 }],
    );
    submit({ endpoint: 0x81, length: 64 });
    answer(pattern(200));
    adapter.reset();
    const [next, expected] = [1024, 64].map((packetSize) => {
      const sound = buildConfiguration({ interfaces: [{ endpoints: [{ address: 0x81, type: 'bulk', packetSize }] }] });
      return Uint8Array.of(...sound, 9, 5, 1).with(2, sound.length + 20);
    });
    submit(controlTransfer(getDescriptor(2, 0, 255)));
    answer(next);
    submit({ endpoint: 0x81, length: 64 });
    expect([results.at(-1).data, adapter.misfits.all, device.held[0].transfer.length]).to.eql([expected, [], 1024]);
  });

  describe('with audio in every microframe', () => {
    // Audio 2.0, 4.9.2, and Audio Data Formats 2.0, 2.3.1.6: two channels of three bytes.
    const extra = [16, 0x24, 1, 1, 0, 1, 1, 0, 0, 0, 2, 3, 0, 0, 0, 0, 6, 0x24, 2, 1, 3, 24];
    const stream = (...endpoints) => highSpeed([{ class: [1, 2, 0x20], extra, endpoints }]);
    const iso = (address, packetSize) => ({ address, type: 'isochronous', packetSize, interval: 1 });
    const ok = (...lengths) => lengths.map((actualLength) => ({ status: 0, actualLength }));

    it('spreads a frame over eight packets of whole samples, and leaves feedback alone', () => {
      const { adapter, device, submit, results } = stream(iso(1, 44), iso(0x81, 4));
      const { endpoints } = parseConfiguration(adapter.configurations[0]).interfaces[0];
      expect(endpoints.map(({ wMaxPacketSize }) => wMaxPacketSize)).to.eql([8 * 42, 4]);
      submit({ endpoint: 1, length: 264, data: pattern(264), packets: [{ offset: 0, length: 264 }], interval: 1 });
      const { packets, interval } = device.held[0].transfer;
      const lengths = [30, 36, 30, 36, 30, 36, 30, 36];
      expect([packets.map(({ length }) => length), packets[7].offset, interval]).to.eql([lengths, 228, 1]);
      device.held[0].end({ status: 0, actualLength: 264, data: pattern(0), packets: ok(...lengths) });
      expect(results[0].packets).to.eql(ok(264));
    });

    it('joins eight packets to a frame, and gives nothing but an error at a rate that has no room', () => {
      const { adapter, device, submit, results, warnings } = stream(iso(0x81, 1024));
      expect(parseConfiguration(adapter.configurations[0]).interfaces[0].endpoints[0].wMaxPacketSize).to.equal(1020);
      // 48 kHz, and then 192 kHz twice.
      for (const bytes of [36, 144, 144]) {
        submit({ endpoint: 0x81, length: 2040, packets: [0, 1020].map((offset) => ({ offset, length: 1020 })) });
        device.held[0].end({
          status: 0,
          actualLength: 16 * bytes,
          data: pattern(16 * bytes),
          packets: ok(...Array(16).fill(bytes)),
        });
      }
      expect(results[0]).to.eql({ status: 0, actualLength: 576, data: pattern(576), packets: ok(288, 288) });
      expect(results[1]).to.include({ status: -75, actualLength: 0 });
      expect(warnings).to.eql([
        'isochronous endpoint 0x81 sends 1152 bytes a frame, which do not fit; use a lower rate',
      ]);
    });

    it('refuses more channels than a frame holds at 44.1 kHz', () => {
      const eightChannels = { class: [1, 2, 0x20], extra: extra.with(10, 8), endpoints: [iso(0x81, 1024)] };
      expect(() => highSpeed([eightChannels])).to.throw('needs 1080 bytes a frame, and full speed allows 1023');
    });
  });

  it('passes reads of whole packets on together, and forgets kept bytes when the endpoint is reset', () => {
    const { device, results, submit, answer } = adapt([BULK]);
    for (const length of [4096, 512, 13, 512]) submit({ endpoint: 0x81, length });
    expect(device.held.map(({ transfer }) => transfer.length)).to.eql([4096, 512, 512]);
    for (const length of [4096, 512, 13, 512]) answer(pattern(length));
    submit({ endpoint: 0x81, length: 64 });
    answer(pattern(512));
    submit(controlTransfer(request(2, 1, 0, 0x81)));
    answer();
    submit({ endpoint: 0x81, length: 64 });
    expect(results.map(({ actualLength }) => actualLength)).to.eql([4096, 512, 13, 512, 64, 0]);
    expect(device.held).to.have.length(1);
  });

  it('delivers every byte once and in order, and never runs two messages together, for any reads and unlinks', () => {
    const lengths = fc.array(fc.oneof(fc.integer({ min: 1, max: 1500 }), fc.constantFrom(64, 512, 1024)), {
      minLength: 1,
    });
    fc.assert(
      fc.property(lengths, lengths, (sizes, reads) => {
        const { device, results, submit, answer } = adapt([BULK]);
        // Each message ends in a short packet, and is filled with its own number.
        const messages = sizes.map((size, index) => new Uint8Array(size % 512 ? size : size + 1).fill(index));
        const expected = Buffer.concat(messages);
        const got = () => Buffer.concat(results.map(({ data }) => data));
        for (let turn = 0; got().length < expected.length; turn++) {
          const unlinks = [0, 1].map((index) =>
            submit({ endpoint: 0x81, length: reads[(turn + index) % reads.length] }),
          );
          if (turn % 3 === 0) unlinks[turn % 2]();
          while (device.held.length > 0 && messages.length > 0) {
            const { length } = device.held[0].transfer;
            expect(length % 512).to.equal(0);
            const part = messages[0].slice(0, length);
            if (part.length < length) messages.shift();
            else messages[0] = messages[0].slice(length);
            answer(part);
          }
        }
        expect(got()).to.eql(expected);
        expect(results.filter(({ data }) => data[0] !== data.at(-1))).to.eql([]);
      }),
      { seed: 4, numRuns: 100 },
    );
  });
});
