import { expect } from 'chai';
import { ScriptedDevice } from '../../../../daemon/machine/devices/scripted.js';
import { parseSource } from '../../../../daemon/base/source.js';
import { createBackend } from '../../../../daemon/service/backends/create-backend.js';
import { parseConfiguration, parseDevice } from '../../../../descriptors/parse.js';
import { getDescriptor, setConfiguration } from '../../../../descriptors/setup.js';
import { controlTransfer, failure } from '../../../../descriptors/transfer.js';
import { recordOf } from '../../../../usbip/record.js';
import { eventually } from '../../../support/cli.js';
import { cleanUp, run, serve } from '../../../usbip/rig.js';

const CAMERA = [{ address: 0x81, type: 'isochronous', packetSize: 0x1400 }];
const deviceOf = (idProduct, endpoints = []) =>
  new ScriptedDevice({ idVendor: 0x1209, idProduct, interfaces: [{ endpoints }] });

describe("a port's backend", () => {
  let backends, lines, offered, taken, resets, port;

  beforeEach(async () => {
    [backends, lines, offered, taken, resets] = [[], [], {}, new Map(), 0];
    const record = (busid) => {
      const { descriptor, configurations } = offered[busid];
      const place = { busid, busnum: 3, devnum: 2, speed: 'high' };
      return recordOf(place, parseDevice(descriptor), parseConfiguration(configurations[0]));
    };
    const submit = (busid) => (transfer, done) =>
      transfer.setup?.bmRequestType === 0x23
        ? (resets++, done(failure(transfer, -32)))
        : offered[busid].submit(transfer, done);
    const exports = {
      list: () => Object.keys(offered).map(record),
      async import(busid, peer) {
        if (taken.has(busid)) return 'busy';
        taken.set(busid, peer);
        return { record: record(busid), configurations: [], submit: submit(busid), close: () => taken.delete(busid) };
      },
    };
    ({ port } = await serve({}, exports));
  });
  afterEach(() => (backends.forEach((one) => one.stop()), cleanUp()));

  function backendOf(name, last) {
    const note = (line) => lines.push(line);
    const source = parseSource(`usbip://127.0.0.1:${port}/${name}`);
    backends.push(
      createBackend(
        source,
        { error: note, warn: note, info: note },
        { changed() {}, async answersDelivered() {} },
        last,
      ),
    );
    return backends.at(-1);
  }
  const plugged = (backend) => eventually(() => backend.peripheral && backend.summary);
  const ask = (backend, setup) => run(backend.peripheral, controlTransfer(setup));

  it('finds a device by its ids, and again when its bus id has changed', async () => {
    offered = { '3-1': deviceOf(0x0c), '3-2': deviceOf(0x0d) };
    const backend = backendOf('1209:000D');
    expect(await plugged(backend)).to.contain('1209:000d at "3-2"');
    offered = { '3-1': deviceOf(0x0c), '4-7': deviceOf(0x0d) };
    taken.get('3-2').close('unplugged');
    await eventually(() => backend.summary.includes('1209:000d at "4-7"'));
  });

  it('takes for * the first device that is free and fits', async () => {
    offered = { '3-1': deviceOf(0x0c), '3-2': deviceOf(0x0d, CAMERA), '3-3': deviceOf(0x0e) };
    expect(await plugged(backendOf('*'))).to.contain('1209:000c at "3-1"');
    expect(await plugged(backendOf('*'))).to.contain('1209:000e at "3-3"');
  });

  it('says what the exporter offers when nothing matches, and again when that changes', async () => {
    const backend = backendOf('0403:6014');
    await eventually(() => lines.length === 1);
    offered = { '3-1': deviceOf(0x0c), '3-2\n': deviceOf(0x0d) };
    await eventually(() => lines.length === 2);
    expect(lines[0]).to.contain('has no free device 0403:6014; it offers nothing');
    for (const text of [lines[1], backend.summary]) {
      expect(text).to.contain(String.raw`it offers 1209:000c at "3-1", 1209:000d at "3-2\n"`);
    }
  });

  it('says what a device has become', async () => {
    offered = { '3-1': deviceOf(0x0c) };
    const backend = backendOf('3-1');
    await plugged(backend);
    offered = { '3-1': deviceOf(0x0d) };
    for (const type of [1, 2]) await ask(backend, getDescriptor(type, 0, 255));
    expect(backend.summary).to.match(/^1209:000d, high speed/);
    expect(lines.at(-1)).to.contain('has changed: 1209:000d');
  });

  it('shows a high-speed device as itself unless its source asks for full speed, and says which', async () => {
    offered = { '3-1': deviceOf(0x0c), '3-2': deviceOf(0x0d) };
    const [itself, adapted] = [backendOf('3-1'), backendOf('3-2?speed=full')];
    expect([await plugged(itself), itself.peripheral.speed]).to.eql(['1209:000c, high speed', 'high']);
    expect([await plugged(adapted), adapted.peripheral.speed]).to.eql([
      '1209:000d, high speed adapted to full',
      'full',
    ]);
    expect(lines).to.include(`usbip://127.0.0.1:${port}/3-2?speed=full is plugged in: ${adapted.summary}`);
  });

  it('remembers that a source cannot reset, when it is plugged in again', async () => {
    offered = { '3-1': deviceOf(0x0c) };
    for (let round = 0, backend; round < 2; round++) {
      await plugged((backend = backendOf('3-1', backend)));
      await ask(backend, setConfiguration(1));
      backend.peripheral.reset();
      await ask(backend, setConfiguration(1));
      backend.stop();
    }
    expect([resets, lines.filter((line) => line.includes('stalls a reset')).length]).to.eql([1, 1]);
  });
});
