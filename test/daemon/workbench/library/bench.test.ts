import { setTimeout as delay } from 'node:timers/promises';
import { expect } from 'chai';
import { getDescriptor, request, Status } from '../../../../daemon/workbench/library/index.js';
import { benchWith, PORT } from '../../service/devices/bench.js';

const READ = { endpoint: 0x81, length: 64 };
const VENDOR_READ = request(0xc0, 1, 0, 0, 1);
const scriptWith = (behaviour) => ({
  idVendor: 0x1209,
  idProduct: 0x000c,
  interfaces: [{ endpoints: [0x81, 0x82].map((address) => ({ address, type: 'bulk', packetSize: 64 })) }],
  ...behaviour,
});

describe("the library's bench", () => {
  it('plugs in a built-in device by its source, and refuses other sources', () => {
    const bench = benchWith('disk:16M');
    expect(bench.control(getDescriptor('configuration'), PORT).data[14]).to.equal(0x08);
    for (const source of ['usbip://lab/3-1', 'script:a.mjs', 'stick', 'none']) {
      expect(() => bench.plug(2, source)).to.throw(TypeError, 'expected a script, or keyboard');
    }
    expect(() => bench.plug(2, 'disk:/no/such.img')).to.throw(TypeError, '/no/such.img');
  });

  it('waits for promises in its asynchronous calls, no faster than the wall clock', async () => {
    const bench = benchWith(scriptWith({ onRequest: () => delay(20, [1]), onIn: () => delay(20, [2]) }));
    const results = await Promise.all([bench.controlAsync(VENDOR_READ, PORT), bench.transferAsync(READ, PORT)]);
    expect(results.map(({ data }) => [...data])).to.eql([[1], [2]]);
    expect((await bench.transferAsync(READ, { ...PORT, timeoutMs: 2 })).status).to.equal(Status.TimedOut);
    const [emulatedMs, wallMs] = [bench.nowMs, performance.now()];
    await bench.advanceAsync(20.5);
    expect(bench.nowMs - emulatedMs).to.be.closeTo(20.5, 0.05);
    expect(performance.now() - wallMs).to.be.at.least(19);
  });

  it('names the cure when a synchronous transfer times out on a promise, and only then', () => {
    const bench = benchWith(
      scriptWith({
        onRequest: async () => [1],
        onIn: (address) => (address === 0x81 ? Promise.resolve([2]) : undefined),
      }),
    );
    expect(() => bench.control(VENDOR_READ, PORT)).to.throw('await transferAsync or controlAsync');
    expect(() => bench.transfer(READ, PORT)).to.throw('await transferAsync or controlAsync');
    expect(bench.transfer({ ...READ, endpoint: 0x82 }, PORT).status).to.equal(Status.TimedOut);
  });

  it("runs a script's timers in emulated time, until it is unplugged", () => {
    let device;
    const bench = benchWith(scriptWith({ onStart: (controls) => (device = controls) }));
    const [startMs, calls] = [bench.nowMs, []];
    for (const ms of [5, 20]) device.after(ms, () => calls.push(Math.round(bench.nowMs - startMs)));
    device.after(1, () => calls.push('cancelled'))();
    bench.advance(10);
    bench.unplug(1);
    bench.advance(20);
    expect(calls).to.eql([5]);
  });
});
