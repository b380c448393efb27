/** The library as a user of plain JavaScript calls it. */
import { expect } from 'chai';
import * as m8 from '../../../../daemon/workbench/library/index.js';
import { setupBytes } from '../../../../descriptors/setup.js';
import { HUB } from '../../../support/devices.js';

const { Bench, getDescriptor, request, setPortFeature } = m8;
const script = (endpoint, more = {}) => ({
  idVendor: 0x1209,
  idProduct: 0x000c,
  interfaces: [{ endpoints: [{ address: 0x81, type: 'bulk', packetSize: 64, ...endpoint }] }],
  ...more,
});

function configured(device) {
  const bench = new Bench(HUB);
  bench.enumerate();
  bench.control(m8.setConfiguration(1));
  bench.plug('2', device);
  for (const feature of ['power', 'port-reset']) {
    bench.control(setPortFeature(2, feature));
    bench.advance('30 ms');
  }
  bench.control(m8.setConfiguration(1), { port: 2 });
  return bench;
}

describe("the library's arguments", () => {
  it('may name a request, a descriptor or a feature (USB 1.1, tables 9-3 to 9-5 and 11-10 to 11-12)', () => {
    for (const [setup, bytes] of [
      [getDescriptor('device'), '8006000100001200'],
      [getDescriptor('Config', 1), '800601020000ff00'],
      [getDescriptor('STRING', 2, 4, 0x409), '8006020309040400'],
      [getDescriptor('hub', 0, 9), 'a006002900000900'],
      [getDescriptor(0x29, 0, 9), '8006002900000900'],
      [request(0x80, 'get_status', 0, 0, 2), '8000000000000200'],
      [setPortFeature(3, 8), '2303080003000000'],
      [m8.clearPortFeature(3, 'c_connection'), '2301100003000000'],
      [[4].map(m8.getPortStatus)[0], 'a300000004000400'],
    ]) {
      expect(Buffer.from(setupBytes(setup)).toString('hex')).to.equal(bytes);
    }
  });

  it('may be spelt as in a configuration file', () => {
    const bench = new Bench(HUB, { power: 'always', overCurrent: 'p1_2', overCurrentLevel: 'high' });
    bench.setOverCurrent(3, 'on');
    bench.setPin('p0.7', false);
    expect(['p1.2', 'P0[7]'].map(bench.pin, bench)).to.eql([1, 0]);
    const source = Buffer.from('IFDEF TWO\n db 2\nENDIF\n db 1');
    expect([...m8.assemble(source, { defines: 'TWO' }).image]).to.eql([2, 1]);
  });

  it('may give bytes as an array, and leave out a length that is known', () => {
    const bench = configured('LOOPBACK');
    expect(m8.parsePortStatus(bench.control(m8.getPortStatus(2)))).to.include('PORT_ENABLE');
    bench.transfer({ endpoint: 1, data: [7, 8] }, { port: 2 });
    expect([...bench.transfer({ endpoint: 0x81, length: 64 }, { port: 2 }).data]).to.eql([7, 8]);
  });

  it("may be a class's instance, for a script", () => {
    class Echo {
      #last;
      onOut(_, data) {
        this.#last = [...data];
      }
      onIn() {
        return this.#last;
      }
    }
    const endpoints = [0x01, 0x81].map((address) => ({ address, type: 'Bulk', packetSize: 8 }));
    const bench = configured(Object.assign(new Echo(), script({}, { interfaces: { endpoints } })));
    bench.transfer({ endpoint: 1, data: [5] }, { port: 2 });
    expect([...bench.transfer({ endpoint: 0x81, length: 8 }, { port: 2 }).data]).to.eql([5]);
  });

  it('cannot have a script run time from within time', () => {
    const bench = configured(script({}, { onIn: () => bench.advance(1) }));
    expect(() => bench.transfer({ endpoint: 0x81, length: 8 }, { port: 2 })).to.throw(/cannot make time run/);
  });

  it('are refused by name when they are wrong', () => {
    const bench = new Bench(HUB);
    const plug = (endpoint, more) => () => bench.plug(1, script(endpoint, more));
    const low = { speed: 'low' };
    const twice = script().interfaces[0];
    for (const [mistake, message] of [
      [() => new Bench('hub.asm'), /^firmware: expected what loadFirmware/],
      [() => new Bench(HUB, { powr: [] }), /^wiring: unknown key 'powr'/],
      [() => new Bench(HUB, { power: 'P0.4' }), /^wiring: P0.4 both switches power and senses/],
      [() => m8.builtinFirmware({}, 'A'), /^builtinFirmware\(options\) has no use for/],
      [() => m8.assemble('nop', { defines: ['A='] }), /^options.defines\[0\]: expected one SYMBOL/],
      [() => m8.loadFirmware(new URL('file://elsewhere/a.hex')), /^path: .* not the URL of a local file/],
      [() => m8.formatReport(HUB), /^report: expected what check returns/],
      [() => getDescriptor('devise'), /^type: expected one of "DEVICE"/],
      [() => getDescriptor(), /^type: /],
      [() => getDescriptor(0x100, 0, 18), /^type: expected an integer from 0 to 255/],
      [() => getDescriptor('device', 18), /^index: .* its length comes third/],
      [() => request({ bmRequestType: 0 }), /^bmRequestType: /],
      [() => request(0x80, 6, '100'), /^wValue: /],
      [() => m8.setAddress(128), /^address: expected an integer from 0 to 127/],
      [() => m8.setConfiguration(), /^value: /],
      [() => setPortFeature(1, 'POWDER'), /^feature: expected one of "PORT_CONNECTION"/],
      [() => setPortFeature(1, 'PORT_POWER', false), /has no use for the argument false/],
      [() => bench.advance(-1), /^ms: expected 0 to .* not -1/],
      [() => bench.suspend(100), /^suspend\(\) has no use for the argument 100/],
      [() => bench.enumerate({ port: 2 }), /^enumerate\(\) has no use/],
      [() => bench.pin('P1.2', 0), /^pin\(pin\) has no use/],
      [() => bench.control(request(0x21, 0x20), [1, 2]), /^data: expected 0 bytes, as wLength says/],
      [() => bench.control(getDescriptor(1), { prot: 2 }), /^options: unknown key 'prot'/],
      [() => bench.transfer({ endpoint: 1, length: 4 }), /^transfer.data: expected 4 bytes/],
      [() => bench.transfer({ endpoint: 1, data: [256] }), /^transfer.data: /],
      [() => bench.transfer({ endpoint: 0x81 }), /^transfer.length: /],
      [() => bench.transfer({ endpoint: 0x80, length: 8 }), /^transfer.setup: /],
      [() => bench.submit({ endpoint: 0x81, length: 8, packets: [{ offset: 4, length: 8 }] }), /^transfer.packets: /],
      [() => bench.ram('change_bitmp'), /did you mean "change_bitmap"/],
      [() => bench.ram('main_loop'), /is a label/],
      [() => bench.register('CHANGE_BITMAP'), /as RAM; read it with ram\(\)/],
      [() => bench.plug(5, {}), /^port: expected a port from 1 to 4, not 5/],
      [() => bench.plug(1, { idVendor: 1, idProduct: 1, interfaces: 5 }), /^script.interfaces\[0\]: expected/],
      [plug({ packetSize: 512 }, low), /type: a low-speed device can have no bulk endpoint/],
      [plug({ type: 'iso', packetSize: 8 }, low), /no isochronous endpoint/],
      [plug({ type: 'interrupt', packetSize: 9 }, low), /at low speed: expected an integer from 1 to 8, not 9/],
      [plug({ packetSize: 512 }), /bulk at full speed: expected 8 or 16 or 32 or 64, not 512/],
      [plug({ type: 'interrupt', packetSize: 65 }), /from 1 to 64/],
      [plug({ type: 'interrupt', interval: 0 }), /interval: /],
      [plug({ address: 0x80 }), /another endpoint than 0/],
      [plug({}, { interfaces: [twice, twice] }), /another endpoint has 0x81/],
      [plug({}, { interfaces: [{ extra: [5, 0x24, 0] }] }), /extra: expected whole descriptors/],
      [plug({}, { product: 'x'.repeat(127) }), /^script.product: expected at most 126/],
      [plug({}, { speed: 'super' }), /^script.speed: /],
    ]) {
      expect(mistake).to.throw(message);
    }
  });
});
