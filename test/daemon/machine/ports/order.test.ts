import { expect } from 'chai';
import { buildConfiguration } from '../../../../descriptors/build.js';
import { request } from '../../../../descriptors/setup.js';
import { controlTransfer, received, sent } from '../../../../descriptors/transfer.js';
import { hubWith, manualDevice } from '../../../support/devices.js';

const ENDPOINTS = [
  { address: 0x01, type: 'bulk', packetSize: 64 },
  { address: 0x81, type: 'bulk', packetSize: 64 },
  { address: 0x02, type: 'interrupt', packetSize: 16, interval: 255 },
  { address: 0x82, type: 'interrupt', packetSize: 16, interval: 255 },
  { address: 0x83, type: 'isochronous', packetSize: 16 },
];
const read = (endpoint, length) => ({ endpoint, length });
const write = (endpoint, length) => ({ endpoint, length, data: new Uint8Array(length) });
const resultOf = (transfer) => (transfer.data ? sent(transfer) : received(transfer, new Uint8Array(transfer.length)));

function rig(speed = 'full', endpoints = ENDPOINTS) {
  const device = manualDevice(speed, [buildConfiguration({ interfaces: [{ endpoints }] })]);
  const bench = hubWith(device);
  const { repeater } = bench.machine.ports[0];
  const ends = [];
  const submit = (transfer) =>
    repeater.submit(transfer, ({ status }) => ends.push({ endpoint: transfer.endpoint, status, ms: bench.nowMs }));
  const answer = (endpoint) => {
    const { transfer, end } = device.held.find((job) => job.transfer.endpoint === endpoint);
    end(resultOf(transfer));
  };
  /** From now on the device answers at once, and the host keeps one of each of these queued. Counts their ends. */
  function stream(...transfers) {
    device.submit = (transfer, done) => (done(resultOf(transfer)), () => {});
    const counts = transfers.map(() => 0);
    transfers.forEach(function again(transfer, index) {
      repeater.submit(transfer, () => (counts[index]++, again(transfer, index)));
    });
    return counts;
  }
  return { bench, device, repeater, ends, submit, answer, stream, order: () => ends.map(({ endpoint }) => endpoint) };
}

describe("the order of a device's transfers", () => {
  it('keeps an event ahead of the data that follows it, however seldom its endpoint is polled', () => {
    const { bench, submit, answer, order } = rig();
    submit(read(0x81, 11));
    submit(read(0x82, 33));
    answer(0x82);
    answer(0x81);
    bench.advance(2);
    expect(order()).to.eql([0x82, 0x81]);
  });

  it('keeps a notice behind a megabyte of data', () => {
    const { bench, submit, answer, order } = rig();
    submit(read(0x82, 4));
    submit(read(0x81, 2 ** 20));
    answer(0x81);
    answer(0x82);
    bench.advance(900);
    expect(order()).to.eql([0x81, 0x82]);
  });

  it('lets an answer hold up those of other endpoints for one second, and no longer', () => {
    const { bench, submit, answer, ends } = rig();
    submit(read(0x82, 4));
    submit(read(0x81, 2 ** 21));
    const sinceMs = bench.nowMs;
    answer(0x81);
    answer(0x82);
    bench.advance(1100);
    expect(ends.map(({ endpoint, ms }) => [endpoint, Math.round(ms - sinceMs)])).to.eql([[0x82, 1000]]);
  });

  it('gives the device a read and a request only after the write that the host queued before them', () => {
    const { bench, device, submit } = rig();
    for (const transfer of [write(0x01, 20_000), controlTransfer(request(0x40, 1)), read(0x81, 64)]) submit(transfer);
    bench.advance(20);
    expect(device.held.map(({ transfer }) => transfer.endpoint)).to.eql([0x01, 0x00, 0x81]);
  });

  it('gives the device an interrupt read after a write that the host sent in answer to a report', () => {
    const { bench, device, submit, answer } = rig();
    submit(read(0x82, 4));
    answer(0x82);
    bench.advance(2);
    submit(write(0x01, 20_000));
    submit(read(0x82, 4));
    bench.advance(20);
    expect(device.held.map(({ transfer }) => transfer.endpoint)).to.eql([0x01, 0x82]);
  });

  for (const [name, slow] of [
    ['read', read(0x82, 16)],
    ['write', write(0x02, 16)],
  ]) {
    it(`neither starves a stream behind an interrupt ${name}, nor speeds that up`, () => {
      const { bench, stream } = rig();
      const counts = stream(slow, read(0x81, 1216));
      bench.advance(2550);
      expect(counts[0]).to.be.within(10, 12);
      expect(counts[1]).to.be.above(2500);
    });
  }

  it('counts the data that a device sent before it was lost as an answer, and the loss alone as none', () => {
    const { device, repeater, submit } = rig();
    const hasAnswers = [0, 4096].map((bytes) => {
      submit(read(0x81, 8192));
      const { transfer, end } = device.held[0];
      end({ ...received(transfer, new Uint8Array(bytes)), status: -108 });
      return repeater.hasAnswers;
    });
    expect(hasAnswers).to.eql([false, true]);
  });

  it('does not make other endpoints wait for the frames of an isochronous transfer', () => {
    const { bench, submit, answer, order } = rig();
    const packets = Array.from({ length: 100 }, (_, index) => ({ offset: 16 * index, length: 16 }));
    submit({ ...read(0x83, 1600), packets });
    submit(read(0x81, 8));
    answer(0x83);
    answer(0x81);
    bench.advance(2);
    expect(order()).to.eql([0x81]);
  });

  for (const [name, act] of [
    ['the host wants it back from a suspended bus', (bench, unlink) => (bench.machine.bus.suspend(), unlink())],
    ['the device is unplugged', (bench) => bench.unplug(1)],
  ]) {
    it(`gives up the turn of an answer that has crossed, and not its data, when ${name}`, () => {
      const { bench, submit, answer, ends } = rig();
      const unlink = submit(read(0x82, 4));
      submit(read(0x81, 2 ** 20));
      answer(0x81);
      answer(0x82);
      bench.advance(5);
      expect(ends).to.eql([]);
      act(bench, unlink);
      expect(ends[0]).to.include({ endpoint: 0x82, status: 0 });
    });
  }
});

describe('a high-speed device on the bus', () => {
  const iso = Array.from({ length: 8 }, (_, index) => ({ offset: 100 * index, length: 100 }));
  // Periods are 2^(bInterval-1) microframes (USB 2.0, 9.6.6), and 19 bulk packets fit a frame (USB 1.1, table 5-6).
  for (const [name, endpoint, transfer, perSecond] of [
    ['bulk data at 1,216 bytes a frame', ['bulk', 512, 0], read(0x81, 12_160), 100],
    ['a report every 4 ms at bInterval 6', ['interrupt', 8, 6], read(0x81, 8), 250],
    [
      "a report at the driver's interval of 16 microframes",
      ['interrupt', 8, 6],
      { ...read(0x81, 8), interval: 16 },
      500,
    ],
    ['a report in every microframe', ['interrupt', 8, 1], read(0x81, 8), 8000],
    ['a report of 1,024 bytes in each period', ['interrupt', 1024, 5], read(0x81, 1024), 500],
    ['two packets of a report in two periods', ['interrupt', 512, 6], read(0x81, 1024), 125],
    ['large reports no faster than 90 % of the bus', ['interrupt', 1024, 1], read(0x81, 1024), (17 * 1000) / 16],
    ['eight isochronous packets a frame', ['isochronous', 100, 1], { ...read(0x81, 800), packets: iso }, 1000],
    [
      'one isochronous packet in each period of its endpoint, though the driver asks for more',
      ['isochronous', 100, 4],
      { ...read(0x81, 800), packets: iso, interval: 1 },
      125,
    ],
  ]) {
    it(`moves ${name}`, () => {
      const [type, packetSize, interval] = endpoint;
      const { bench, stream } = rig('high', [{ address: 0x81, type, packetSize, interval }]);
      const counts = stream(transfer);
      bench.advance(400);
      expect(counts[0]).to.be.closeTo(0.4 * perSecond, 1 + perSecond / 1000);
    });
  }
});
