import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import {
  clearPortFeature,
  getPortStatus,
  parsePortStatus,
  PortFeature,
  setPortFeature,
} from '../../../../descriptors/hub.js';
import { getDescriptor, request, setConfiguration } from '../../../../descriptors/setup.js';
import { controlTransfer } from '../../../../descriptors/transfer.js';
import { hubWith, pattern } from '../../../support/devices.js';

const { PORT_POWER, PORT_RESET, PORT_SUSPEND, C_PORT_CONNECTION } = PortFeature;
const IDS = { idVendor: 0x1209, idProduct: 0x000c };
const bulk = (address, packetSize = 64) => ({ address, type: 'bulk', packetSize });
const PAIR = [{ endpoints: [bulk(0x01), bulk(0x81)] }];
const READ = { endpoint: 0x81, length: 64 };
const WRITE = { endpoint: 0x01, data: [1] };
const hex = (bytes) =>
  Buffer.from(bytes)
    .toString('hex')
    .replace(/..(?!$)/g, '$& ');

/** A script on port 1 of the built-in hub, reset and configured. */
function plugged(script, ids = IDS) {
  const rig = {};
  const bench = hubWith({ ...ids, onStart: (device) => (rig.device = device), ...script });
  const control = (setup) => bench.control(setup, { port: 1 });
  const hub = (setup) => (bench.control(setup), bench.advance(30));
  control(setConfiguration(1));
  return Object.assign(rig, {
    ...{ bench, control, hub },
    transfer: (transfer) => bench.transfer(transfer, { port: 1, timeoutMs: 5 }),
    submit: (transfer) => bench.submit(transfer, { port: 1 }),
    status: () => parsePortStatus(bench.control(getPortStatus(1)).data),
    /** Lets promises settle, and their answers cross. */
    settle: async () => (bench.advance(1), await nextTurn(), bench.advance(1)),
  });
}

describe("a script's descriptors", () => {
  it('have the layout of USB 2.0, tables 9-8 to 9-15, with strings, configurations and alternate settings', () => {
    const { control } = plugged({
      ...{ speed: 'high', bcdDevice: 0x0234, bDeviceClass: 0xef, bDeviceSubClass: 2, bDeviceProtocol: 1 },
      ...{ product: 'P', serialNumber: 'S', strings: { 4: 'x' } },
      configurations: [
        { remoteWakeup: true },
        {
          name: 'C',
          maxPowerMa: 100,
          interfaces: [{ class: [1, 2, 0], alternates: [{ name: 'A', endpoints: [bulk(0x81, 512)] }] }],
        },
      ],
    });
    const read = (type, index) => hex(control(getDescriptor(type, index, 255)).data);
    expect(read(1, 0)).to.equal('12 01 00 02 ef 02 01 40 09 12 0c 00 34 02 00 02 03 02');
    expect(read(2, 0)).to.equal('09 02 09 00 00 01 00 e0 00');
    const settings = '09 04 00 00 00 01 02 00 00 09 04 00 01 01 01 02 00 06';
    expect(read(2, 1)).to.equal(`09 02 22 00 01 02 05 80 32 ${settings} 07 05 81 02 00 02 00`);
    expect([2, 3, 4, 5, 6].map((index) => read(3, index))).to.eql([...'PSxCA'].map((c) => `04 03 ${hex(c)} 00`));
    expect(read(6, 0)).to.equal('0a 06 00 02 ef 02 01 40 02 00');
    expect(read(7, 1)).to.equal(`09 07 22 00 01 02 05 80 32 ${settings} 07 05 81 02 40 00 00`);
  });

  it('may be raw, and are then given as they are', () => {
    const device = [18, 1, 0x10, 1, 0, 0, 0, 8, 0x6d, 4, 0x77, 0xc0, 0, 0x72, 0, 9, 0, 1];
    const configuration = [9, 2, 25, 0, 1, 1, 0, 0xa0, 50, 9, 4, 0, 0, 1, 255, 0, 0, 0, 7, 5, 0x81, 3, 4, 0, 10];
    const script = { descriptors: [...device, ...configuration], strings: { 9: 'M' }, onIn: () => [7] };
    const { control, transfer } = plugged(script, {});
    const read = (type, index) => [...control(getDescriptor(type, index, 255)).data];
    expect([read(1, 0), read(2, 0), read(3, 9)]).to.eql([device, configuration, [4, 3, 77, 0]]);
    expect([control(getDescriptor(6, 0, 10)).status, [...transfer(READ).data]]).to.eql([-32, [7]]);
  });

  for (const [script, message] of [
    [{ descriptors: [18, 1] }, /^script.descriptors: the device descriptor has 2 bytes/],
    [{ ...IDS, interfaces: [], configurations: [{}] }, /^script.interfaces: with configurations/],
    [{ ...IDS, speed: 'high', interfaces: PAIR }, /packetSize, for bulk at high speed: expected 512/],
    [{ ...IDS, strings: { 0: 'x' } }, /^script.strings: expected indexes from 1 to 255/],
    [
      { ...IDS, interfaces: [PAIR[0], { alternates: PAIR }] },
      /^script.interfaces\[1\].alternates\[0\].endpoints\[0\].address: another endpoint has 0x1/,
    ],
  ]) {
    it(`are refused with ${message.source}`, () => expect(() => hubWith(script)).to.throw(TypeError, message));
  }
});

describe("a script's endpoints", () => {
  it('exist only in the selected setting, of which the script is told (9.4.10)', () => {
    const selected = [];
    const { control, transfer } = plugged({
      interfaces: [{ alternates: PAIR }],
      onSetting: (...numbers) => selected.push(numbers),
    });
    const statuses = [transfer(WRITE), control(request(1, 11, 2, 0)), control(request(1, 11, 1, 0)), transfer(WRITE)];
    expect(statuses.map(({ status }) => status)).to.eql([-71, -32, 0, 0]);
    expect([selected, [...control(request(0x81, 10, 0, 0, 1)).data]]).to.eql([[[0, 1]], [1]]);
  });

  it('send each push as a message of its own, over several reads if need be', async () => {
    const { device, transfer } = plugged({ interfaces: PAIR });
    const pushes = [pattern(100), [], [5]].map((data) => device.push(0x81, data));
    expect([0, 1, 2, 3].map(() => transfer(READ).actualLength)).to.eql([64, 36, 0, 1]);
    expect([transfer(READ).status, await Promise.all(pushes)]).to.eql([-110, [true, true, true]]);
  });

  it('drop what is pushed at a reset, and take nothing while unconfigured or beyond 16 MiB', async () => {
    const { device, hub } = plugged({ interfaces: PAIR });
    const unread = device.push(0x81, new Uint8Array(2 ** 24));
    expect(() => device.push(0x81, [1])).to.throw(RangeError, 'wait for the promise');
    hub(setPortFeature(1, PORT_RESET));
    expect([await unread, await device.push(0x81, [1])]).to.eql([false, false]);
  });

  it('stall from a halt until the host clears it, and show that in GET_STATUS (9.4.5)', () => {
    const cleared = [];
    const rig = plugged({
      interfaces: PAIR,
      onOut: () => rig.device.stall(0x01),
      onHaltCleared: (endpoint) => cleared.push(endpoint),
    });
    const { device, control, transfer } = rig;
    const halt = (endpoint) => control(request(0x82, 0, 0, endpoint, 2)).data[0];
    device.push(0x81, [1]);
    device.stall(0x81);
    device.push(0x81, [2]);
    expect([halt(0x81), transfer(READ).data[0], halt(0x81)]).to.eql([0, 1, 1]);
    expect([READ, READ, WRITE].map((one) => transfer(one).status)).to.eql([-32, -32, -32]);
    control(request(0x02, 1, 0, 0x81));
    expect([halt(0x81), halt(0x01), transfer(READ).data[0], cleared]).to.eql([0, 1, 2, [0x81]]);
    control(setConfiguration(1));
    control(request(0x02, 3, 0, 0x81));
    expect([halt(0x01), halt(0x81)]).to.eql([0, 1]);
  });

  it('wait for promises, and give the data of a read that was unlinked to the next', async () => {
    const resolvers = [];
    const later = () => new Promise((resolve) => resolvers.push(resolve));
    const { submit, settle } = plugged({ interfaces: PAIR, onRequest: later, onIn: later, onOut: later });
    const all = [controlTransfer(request(0xc0, 1, 0, 0, 4)), READ, WRITE, WRITE].map(submit);
    await settle();
    expect([resolvers.length, all.some(({ result }) => result)]).to.eql([3, false]);
    all[1].unlink();
    [[1, 2], [3], undefined].forEach((value, index) => resolvers[index](value));
    const next = submit(READ);
    await settle();
    expect([...all, next].map(({ result }) => result && [result.status, ...result.data])).to.eql([
      [0, 1, 2],
      [-104],
      [0],
      undefined,
      [0, 3],
    ]);
  });

  it('refuse a value of onOut that is meant to refuse a write, and take the data for any other', () => {
    for (const value of ['stall', 'NAK', -32, new Error('no')]) {
      const { transfer } = plugged({ interfaces: PAIR, onOut: () => value });
      expect(() => transfer(WRITE)).to.throw(TypeError, /^script.onOut returned .*; return nothing to take the data/s);
    }
    const got = [];
    const { transfer, bench } = plugged({ interfaces: PAIR, onOut: (_, data) => got.push(data) });
    expect([transfer(WRITE).status, transfer(WRITE).status, got.length]).to.eql([0, 0, 2]);
    expect(bench.warnings).to.have.length(1);
  });
});

describe("a script's device", () => {
  it('hears of power, resets, suspend and resume, of its port and of the whole bus', () => {
    const heard = [];
    const names = ['onPower', 'onReset', 'onSuspend', 'onResume', 'onConfigured', 'onStop'];
    const handlers = names.map((name) => [name, (...values) => heard.push([name.slice(2), ...values].join(' '))]);
    const { bench, hub } = plugged(Object.fromEntries(handlers));
    hub(setPortFeature(1, PORT_SUSPEND));
    hub(clearPortFeature(1, PORT_SUSPEND));
    bench.suspend();
    bench.advance(10);
    bench.resume();
    expect(heard.splice(0)).to.eql([
      ...['Power true', 'Reset', 'Configured false 0', 'Configured true 1'],
      ...['Suspend', 'Resume', 'Suspend', 'Resume'],
    ]);
    hub(clearPortFeature(1, PORT_POWER));
    expect(heard.splice(0).slice(-2)).to.eql(['Configured false 0', 'Power false']);
    bench.unplug(1);
    expect(heard).to.eql(['Stop']);
  });

  it('wakes its port only while it is suspended and the host has enabled that (9.2.5.2)', () => {
    const { bench, device, control, hub, status } = plugged({ remoteWakeup: true });
    hub(setPortFeature(1, PORT_SUSPEND));
    expect(device.wake()).to.equal(false);
    hub(clearPortFeature(1, PORT_SUSPEND));
    control(request(0, 3, 1));
    expect([device.wake(), control(request(0x80, 0, 0, 0, 2)).data[0]]).to.eql([false, 3]);
    hub(setPortFeature(1, PORT_SUSPEND));
    expect(device.wake()).to.equal(true);
    bench.advance(40);
    expect(status()).not.to.include('PORT_SUSPEND');
  });

  for (const [name, answer] of [
    ['at once', (leave) => (leave(), [9])],
    ['later', async (leave) => (leave(), await null, [9])],
  ]) {
    it(`answers a request ${name}, and only then leaves and comes back as another`, async () => {
      const next = { ...IDS, idProduct: 0x000d };
      const rig = plugged({ onRequest: () => answer(() => rig.device.connect(next)) });
      rig.hub(clearPortFeature(1, C_PORT_CONNECTION));
      const pending = rig.submit(controlTransfer(request(0xc0, 1, 0, 0, 1)));
      await rig.settle();
      expect([...pending.result.data]).to.eql([9]);
      rig.bench.advance(20);
      expect(rig.status()).to.include.members(['PORT_CONNECTION', 'C_PORT_CONNECTION']);
      rig.hub(setPortFeature(1, PORT_RESET));
      expect(rig.control(getDescriptor(1, 0, 18)).data[10]).to.equal(0x0d);
    });
  }

  it('stays away from its disconnect until it connects', () => {
    const { bench, device, status } = plugged({});
    const connected = [() => device.disconnect(), () => device.connect()].map((act) => {
      act();
      bench.advance(20);
      return status().includes('PORT_CONNECTION');
    });
    expect(connected).to.eql([false, true]);
  });
});
