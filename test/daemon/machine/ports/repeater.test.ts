import { expect } from 'chai';
import fc from 'fast-check';
import { Bench } from '../../../../daemon/machine/bench/bench.js';
import {
  clearPortFeature,
  getPortStatus,
  parsePortStatus,
  PortFeature,
  setPortFeature,
} from '../../../../descriptors/hub.js';
import { getDescriptor, setConfiguration } from '../../../../descriptors/setup.js';
import { controlTransfer, received, sent } from '../../../../descriptors/transfer.js';
import { HUB, hubWith, manualDevice, pattern, sourceSink, toFrameEnd } from '../../../support/devices.js';

const { PORT_ENABLE, PORT_POWER, PORT_RESET, PORT_SUSPEND } = PortFeature;
const read = (length, endpoint = 0x81) => ({ endpoint, length });
const write = (length) => ({ endpoint: 0x01, length, data: pattern(length) });
const statusOf = (bench, port) => parsePortStatus(bench.control(getPortStatus(port)).data);

function elapsedMs(bench, transfer, port = 1) {
  toFrameEnd(bench);
  const before = bench.nowMs;
  expect(bench.transfer(transfer, { port, timeoutMs: 2000 }).status).to.equal(0);
  return bench.nowMs - before;
}

/** Keeps two transfers queued. Returns the times at which each ended. */
function saturate(bench, port, transfer) {
  const ends = [];
  const again = () => bench.machine.ports[port - 1].repeater.submit(transfer, () => (ends.push(bench.nowMs), again()));
  again();
  again();
  return ends;
}

describe('the repeater', () => {
  it('shows a device only while its port has power, and passes nothing until firmware has enabled it', () => {
    const bench = hubWith();
    const device = manualDevice();
    bench.plug(2, device);
    bench.advance(10);
    expect(bench.register(0x48)).to.equal(0);
    bench.control(setPortFeature(2, PORT_POWER));
    bench.advance(10);
    expect([bench.register(0x48), bench.transfer(read(8), { port: 2 }).status, device.resets]).to.eql([2, -71, 0]);
    bench.control(setPortFeature(2, PORT_RESET));
    bench.advance(25);
    bench.submit(read(8), { port: 2 });
    expect([device.resets, device.held.length]).to.eql([1, 1]);
  });

  it('follows the wiring: ganged, active high or always on', () => {
    const bench = new Bench(HUB, { power: ['P1.2', 'P1.2', 'always', 'P1.1'], powerLevel: 1 });
    for (const port of [1, 2, 3, 4]) bench.plug(port, manualDevice());
    bench.advance(1);
    expect(bench.register(0x48)).to.equal(0b0100);
    bench.setPin('P1.2', 1);
    bench.advance(1);
    expect(bench.register(0x48)).to.equal(0b0111);
  });

  for (const [name, act] of [
    ['power off', (bench) => bench.control(clearPortFeature(1, PORT_POWER))],
    ['disable', (bench) => bench.control(clearPortFeature(1, PORT_ENABLE))],
    ['suspend', (bench) => bench.control(setPortFeature(1, PORT_SUSPEND))],
    ['reset', (bench) => bench.control(setPortFeature(1, PORT_RESET))],
    ['unplug', (bench) => bench.unplug(1)],
    ['over-current', (bench) => bench.setOverCurrent(1, true)],
    ['babble', (bench) => bench.driveK(1, 2)],
    ['a bus reset', (bench) => bench.busReset()],
  ]) {
    it(`fails transfers in flight with -71 on ${name}, and takes them back from the device`, () => {
      const device = manualDevice();
      const bench = hubWith(device);
      const pending = [read(64), write(64), write(100_000)].map((transfer) => bench.submit(transfer, { port: 1 }));
      bench.advance(1);
      expect(device.held).to.have.length(2);
      act(bench);
      bench.advance(20);
      expect([pending.map(({ result }) => result?.status), device.held]).to.eql([[-71, -71, -71], []]);
    });
  }

  it('does not take a suspend and resume for a reset', () => {
    const device = manualDevice();
    const bench = hubWith(device);
    for (const request of [setPortFeature, clearPortFeature]) {
      bench.control(request(1, PORT_SUSPEND));
      bench.advance(40);
    }
    bench.submit(read(8), { port: 1 });
    expect([device.resets, device.held.length]).to.eql([1, 1]);
  });

  it('lets firmware see that one device was swapped for another', () => {
    const bench = hubWith(manualDevice());
    bench.control(clearPortFeature(1, PortFeature.C_PORT_CONNECTION));
    bench.plug(1, manualDevice());
    bench.advance(20);
    expect(statusOf(bench, 1))
      .to.include.members(['PORT_CONNECTION', 'C_PORT_CONNECTION'])
      .and.not.include('PORT_ENABLE');
  });

  it('fits 19 bulk packets of 64 bytes in a frame, each way', () => {
    const bench = hubWith(sourceSink());
    for (const transfer of [read, write]) {
      expect(elapsedMs(bench, transfer(100 * 19 * 64))).to.be.within(99.97, 100);
      expect(elapsedMs(bench, transfer(100 * 19 * 64 + 64))).to.be.within(100.05, 100.06);
    }
  });

  it('shares the bus evenly among four ports', () => {
    const bench = hubWith(sourceSink(), sourceSink(), sourceSink(), sourceSink());
    const bulk = [1, 2, 3, 4].map((port) => saturate(bench, port, port % 2 ? read(4096) : write(4096)));
    bench.advance(1000);
    // 1,216,000 bytes are 74.2 such transfers for each.
    expect(bulk.map(({ length }) => length)).to.eql([74, 74, 74, 74]);
  });

  it("keeps an interrupt endpoint's rate during a stream of writes to the same device", () => {
    const bench = hubWith(sourceSink());
    const polls = saturate(bench, 1, read(8, 0x82));
    saturate(bench, 1, write(16_384));
    bench.advance(1000);
    // The two polls that are queued may be brought forward.
    expect(polls.length).to.be.within(250, 252);
  });

  it('polls an interrupt endpoint on time while other devices fill the bus', () => {
    const bench = hubWith(sourceSink(), sourceSink(), sourceSink(), sourceSink());
    for (const port of [1, 2, 3]) saturate(bench, port, port % 2 ? read(4096) : write(4096));
    const polls = saturate(bench, 4, read(8, 0x82));
    bench.advance(1000);
    expect(new Set(polls.slice(2).map((ms, index) => Math.round(ms - polls[index + 1])))).to.eql(new Set([4]));
  });

  it('keeps a tenth of the frame from periodic traffic', () => {
    const endpoints = [{ address: 0x83, type: 'isochronous', packetSize: 360 }];
    const bench = hubWith(...[1, 2, 3, 4].map(() => sourceSink({ interfaces: [{ endpoints }] })));
    for (const port of [1, 2, 3, 4])
      saturate(bench, port, { ...read(360, 0x83), packets: [{ offset: 0, length: 360 }] });
    expect(bench.control(getDescriptor(3, 2, 255), undefined, { timeoutMs: 10 }).status).to.equal(0);
  });

  it('forwards at low speed for eight times the bus time, once firmware has found the speed', () => {
    const endpoints = [{ address: 0x82, type: 'interrupt', packetSize: 8, interval: 10 }];
    const bench = hubWith(sourceSink({ speed: 'low', interfaces: [{ endpoints }], onIn: () => pattern(8) }));
    expect(statusOf(bench, 1)).to.include.members(['PORT_ENABLE', 'PORT_LOW_SPEED']);
    expect(bench.transfer(read(8, 0x82), { port: 1 }).data).to.eql(pattern(8));
    // SETUP, 8 + 8 + 2 bytes and the status stage: five transactions with 13 bytes of overhead each.
    const bits = 8 * 8 * (5 * 13 + 8 + 18);
    expect(elapsedMs(bench, controlTransfer(getDescriptor(1, 0, 18)))).to.be.closeTo(bits / 12_000, 0.01);
    bench.machine.chip.io.write(0x4a, 0);
    expect(bench.transfer(read(8, 0x82), { port: 1 }).status).to.equal(-71);
  });

  it('forwards isochronous transfers at a packet a frame, short packets included', () => {
    const taken = [];
    let count = 0;
    const bench = hubWith(
      sourceSink({ onIn: () => pattern(count++ % 3 ? 200 : 7), onOut: (_, data) => taken.push(data[0]) }),
    );
    const packets = Array.from({ length: 128 }, (_, index) => ({ offset: 200 * index, length: 200 }));
    const before = bench.nowMs;
    const result = bench.transfer({ ...read(25_600, 0x83), packets }, { port: 1 });
    expect(bench.nowMs - before).to.be.within(126, 129);
    expect(result.packets.map(({ actualLength }) => actualLength)).to.eql(
      packets.map((_, index) => (index % 3 ? 200 : 7)),
    );
    expect(result.data).to.have.length(43 * 7 + 85 * 200);
    expect(elapsedMs(bench, { ...write(25_600), endpoint: 0x03, packets })).to.be.within(127, 128);
    expect(taken).to.eql(packets.map(({ offset }) => offset % 256));
  });

  it('completes in order on an endpoint, even if the device does not', () => {
    const device = manualDevice();
    const bench = hubWith(device);
    const order = [];
    for (const index of [0, 1]) bench.machine.ports[0].repeater.submit(read(8), () => order.push(index));
    for (const { transfer, end } of device.held.toReversed()) {
      end(received(transfer, pattern(1)));
      bench.advance(1);
    }
    expect(order).to.eql([0, 1]);
  });

  it('lets answers pass a read that the device never answers', () => {
    const device = manualDevice();
    const bench = hubWith(device);
    const pending = [0, 1, 2].map(() => bench.submit(read(8), { port: 1 }));
    const answerSecond = (first, ms) => (device.held[1].end(received(read(8), pattern(1, first))), bench.advance(ms));
    answerSecond(1, 51);
    answerSecond(2, 1);
    expect(pending.map(({ result }) => result?.data[0])).to.eql([undefined, 1, 2]);
  });

  for (const [state, enter, withinMs] of [
    ['behind a read that waits', (bench) => bench.submit(read(8), { port: 1 }), 51],
    ['that would take a second to cross', () => {}, 51],
    ['on a suspended bus', (bench) => () => bench.suspend(), 0],
    ['while a debugger holds the chip', (bench) => () => (bench.machine.chip.held = true), 0],
  ]) {
    for (const order of ['before', 'after']) {
      it(`answers an unlink, with the data that came ${order} it, ${state}`, () => {
        const device = manualDevice();
        const bench = hubWith(device);
        const stop = enter(bench);
        const submit = device.submit;
        // This device's answer wins the race.
        device.submit = (transfer, done) => (submit(transfer, done), () => {});
        const pending = bench.submit(read(1_216_000), { port: 1 });
        if (typeof stop === 'function') stop();
        const steps = [
          () => device.held.at(-1).end(received(read(1_216_000), new Uint8Array(1_216_000))),
          pending.unlink,
        ];
        for (const step of order === 'before' ? steps : steps.toReversed()) step();
        if (withinMs > 0) bench.advance(withinMs);
        expect(pending.result).to.include({ status: 0, actualLength: 1_216_000 });
      });
    }
  }

  it('asks a device nothing on a suspended bus, so that a transfer times out and no data is lost', () => {
    let count = 0;
    const bench = hubWith(sourceSink({ onIn: () => pattern(1, ++count) }));
    bench.suspend();
    expect(bench.transfer(read(8), { port: 1 }).status).to.equal(-110);
    const pending = bench.submit(read(8), { port: 1 });
    bench.resume();
    bench.advance(1);
    expect(pending.result.data).to.eql(pattern(1, 1));
  });

  it('answers the unlink of a request to firmware that a debugger has stopped in mid-transaction', () => {
    const bench = hubWith();
    toFrameEnd(bench);
    const pending = bench.submit(controlTransfer(getDescriptor(1, 0, 18)));
    bench.advance(0.01);
    bench.machine.chip.held = true;
    pending.unlink();
    expect(pending.result?.status).to.equal(-104);
    bench.machine.chip.held = false;
    expect(bench.control(getDescriptor(1, 0, 18)).actualLength).to.equal(18);
  });

  it('passes an unlink on, but delivers data that the device has already given up', () => {
    const device = manualDevice();
    const bench = hubWith(device);
    const [answered, waiting] = [read(4096), read(4096)].map((transfer) => bench.submit(transfer, { port: 1 }));
    device.held[0].end(received(read(4096), pattern(4096)));
    answered.unlink();
    waiting.unlink();
    expect([device.held, waiting.result.status, answered.result]).to.eql([[], -104, undefined]);
    bench.advance(5);
    expect(answered.result).to.deep.include({ status: 0, data: pattern(4096) });
  });

  it('ends every transfer exactly once, under any mix of plug, power, reset, submit and unlink', () => {
    const transfers = [
      read(64),
      read(3000),
      write(0),
      write(3000),
      read(8, 0x82),
      controlTransfer(setConfiguration(1)),
    ];
    transfers.push({ ...read(400, 0x83), packets: [0, 200].map((offset) => ({ offset, length: 200 })) });
    const kinds = ['plug', 'unplug', 'off', 'on', 'reset', 'suspend', 'resume', 'unlink', 'unlink', 'wait', 'wait'];
    const action = fc.tuple(
      fc.constantFrom(...kinds, ...Array(6).fill(['submit', 'answer']).flat()),
      fc.nat(1),
      fc.nat(999),
    );
    const statuses = new Set();
    fc.assert(
      fc.property(fc.array(action, { minLength: 150, maxLength: 200 }), (actions) => {
        const devices = [manualDevice(), manualDevice()];
        const bench = hubWith(...devices);
        const jobs = [];
        const ask = (request, port, feature, ms) => (bench.control(request(port, feature)), bench.advance(ms));
        for (const [kind, index, n] of actions) {
          const port = index + 1;
          const { held } = devices[index];
          if (kind === 'plug') {
            bench.plug(port, devices[index]);
            bench.advance(10);
            ask(setPortFeature, port, PORT_RESET, n % 40);
          }
          if (kind === 'unplug') bench.unplug(port);
          if (kind === 'off') ask(clearPortFeature, port, PORT_POWER, 0);
          if (kind === 'on') ask(setPortFeature, port, PORT_POWER, n % 10);
          if (kind === 'reset') ask(setPortFeature, port, PORT_RESET, n % 40);
          if (kind === 'suspend') ask(setPortFeature, port, PORT_SUSPEND, 0);
          if (kind === 'resume') ask(clearPortFeature, port, PORT_SUSPEND, n % 40);
          if (kind === 'wait') bench.advance(n / 500);
          if (kind === 'unlink') jobs.at(-1 - (n % 4))?.unlink();
          if (kind === 'answer' && held.length > 0) {
            const { transfer, end } = held[n % held.length];
            end(transfer.endpoint & 0x80 ? received(transfer, pattern(n % transfer.length)) : sent(transfer));
          }
          if (kind === 'submit') {
            const job = { ends: 0 };
            const target = n % 9 ? bench.machine.ports[index].repeater : bench.machine.device;
            job.unlink = target.submit(
              transfers[n % 9 ? n % transfers.length : 0],
              ({ status }) => (job.ends++, statuses.add(status)),
            );
            jobs.push(job);
          }
        }
        for (const job of jobs) job.unlink();
        bench.advance(200);
        expect(jobs.filter(({ ends }) => ends !== 1)).to.eql([]);
        expect(devices.flatMap(({ held }) => held)).to.eql([]);
      }),
      { seed: 3, numRuns: 40 * Number(process.env.FUZZ ?? 1) },
    );
    expect([...statuses]).to.include.members([0, -71, -104]);
  });
});
