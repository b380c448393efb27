import { expect } from 'chai';
import { checkEndpoints } from '../../descriptors/check.js';
import { Endpoints } from '../../descriptors/endpoints.js';
import { toFullSpeed } from '../../descriptors/full-speed.js';
import { getDescriptor, request, type Setup, setConfiguration } from '../../descriptors/setup.js';
import { controlTransfer, NO_DATA } from '../../descriptors/transfer.js';
import { CONFIGURATION, DEVICE, fromHex } from './samples.js';

/** Configuration 2, in which IN 1 is an interrupt endpoint in one setting and isochronous in the other. */
const OTHER = fromHex(`
  09 02 2900 01 02 00 80 32
  09 04 00 00 01 ff 00 00 00  07 05 81 03 0800 01
  09 04 00 01 01 ff 00 00 00  07 05 81 01 4000 01
`);

function observe(endpoints: Endpoints, setup: Setup, data = NO_DATA, status = 0) {
  return endpoints.observe(controlTransfer(setup), { status, actualLength: data.length, data });
}

describe('Endpoints', () => {
  it('finds an endpoint by number and direction, in any setting that has it', () => {
    const endpoints = new Endpoints([CONFIGURATION]);
    expect([0x82, 0x02, 0x83].map((address) => endpoints.find(address)?.type)).to.deep.equal([
      'interrupt',
      undefined,
      'isochronous',
    ]);
  });

  it('prefers the selected configuration and setting, and a new configuration selects setting 0', () => {
    const endpoints = new Endpoints([CONFIGURATION, OTHER]);
    const steps = [setConfiguration(2), request(1, 11, 1, 0), setConfiguration(2), setConfiguration(1)];
    const types = steps.map((setup) => observe(endpoints, setup) && endpoints.find(0x81)?.type);
    expect(types).to.deep.equal(['interrupt', 'isochronous', 'interrupt', 'bulk']);
  });

  it('follows no request that failed', () => {
    const endpoints = new Endpoints([CONFIGURATION, OTHER]);
    endpoints.select(1);
    expect(observe(endpoints, setConfiguration(2), NO_DATA, -32)).to.deep.equal([]);
    expect(endpoints.find(0x81)?.type).to.equal('bulk');
  });

  it('learns a configuration once the host has read it whole', () => {
    const endpoints = new Endpoints();
    observe(endpoints, getDescriptor(2, 0, 9), CONFIGURATION.subarray(0, 9));
    expect(endpoints.find(0x81)).to.equal(undefined);
    observe(endpoints, getDescriptor(2, 0, 255), CONFIGURATION);
    expect(endpoints.find(0x81)?.wMaxPacketSize).to.equal(64);
  });

  it('takes a short answer for the whole, unless it knows more already', () => {
    const endpoints = new Endpoints();
    const lengths = [29, 75, 29].map((length) => {
      observe(endpoints, getDescriptor(2, 0, 75), CONFIGURATION.subarray(0, length));
      return endpoints.configurations[0].length;
    });
    expect(lengths).to.deep.equal([29, 75, 75]);
  });

  it('keeps nothing of a device that has become another', () => {
    const endpoints = new Endpoints([OTHER, CONFIGURATION]);
    const next = OTHER.with(5, 1).with(20, 0x84).with(36, 0x84);
    observe(endpoints, getDescriptor(1, 0, 18), DEVICE.with(10, 9));
    observe(endpoints, getDescriptor(2, 0, next.length), next);
    observe(endpoints, setConfiguration(1));
    expect([endpoints.descriptor.idProduct, endpoints.configurations]).to.deep.equal([9, [next]]);
    expect([endpoints.find(0x81), endpoints.enabled(0x84)?.type]).to.deep.equal([undefined, 'interrupt']);
  });

  it("learns endpoint 0's packet size from eight bytes, if it is a legal one", () => {
    const endpoints = new Endpoints();
    observe(endpoints, getDescriptor(1, 0, 64), DEVICE.with(7, 0));
    expect(endpoints.controlPacketSize).to.equal(64);
    observe(endpoints, getDescriptor(1, 0, 64), DEVICE.subarray(0, 8));
    expect(endpoints.controlPacketSize).to.equal(8);
  });

  it('names the endpoints that a request returns to DATA0', () => {
    const endpoints = new Endpoints([CONFIGURATION]);
    expect(observe(endpoints, setConfiguration(1))).to.have.members([0x81, 0x01, 0x82, 0x83, 0x03]);
    expect(observe(endpoints, request(1, 11, 1, 1))).to.have.members([0x83, 0x03]);
    expect(observe(endpoints, request(2, 1, 0, 0x81))).to.deep.equal([0x81]);
    expect(observe(endpoints, request(2, 3, 0, 0x81))).to.deep.equal([]);
  });
});

describe('an endpoint that two interfaces name', () => {
  /** IN 5 is a bulk endpoint in setting 1 of interface 0, and an interrupt endpoint in setting 1 of interface 1. */
  const SHARED = fromHex(`
    09 02 3b00 02 01 00 80 32
    09 04 00 00 00 ff 00 00 00
    09 04 00 01 01 ff 00 00 00  07 05 85 02 0002 00
    09 04 01 00 00 ff 00 00 00
    09 04 01 01 01 ff 00 00 00  07 05 85 03 0001 04
  `);

  function configured(configuration = SHARED) {
    const endpoints = new Endpoints([configuration]);
    endpoints.select(1);
    const select = (number: number, setting: number) => observe(endpoints, request(1, 11, setting, number));
    return { endpoints, select };
  }

  it('belongs to the setting that the host has selected, and of two such to the later', () => {
    const { endpoints, select } = configured();
    for (const [number, setting, type] of [
      [1, 1, 'interrupt'],
      [0, 1, 'bulk'],
      [1, 1, 'interrupt'],
      [1, 0, 'bulk'],
    ] as const) {
      select(number, setting);
      expect([endpoints.enabled(0x85)?.type, endpoints.find(0x85)?.type]).to.deep.equal([type, type]);
    }
    select(0, 0);
    expect(endpoints.enabled(0x85)).to.equal(undefined);
  });

  it('belongs to the first of two default settings, as in Linux', () => {
    const { endpoints } = configured(SHARED.with(12, 1).with(21, 0).with(37, 1).with(46, 0));
    expect(endpoints.enabled(0x85)?.type).to.equal('bulk');
  });

  it('starts afresh only at a request to the interface that has it or gets it', () => {
    const { select } = configured();
    expect([select(1, 1), select(0, 0), select(0, 1), select(0, 0)]).to.deep.equal([[0x85], [], [0x85], [0x85]]);
  });

  it('gets full-speed packets in both of its descriptors', () => {
    const { bytes } = toFullSpeed(SHARED);
    expect([bytes.slice(27, 34), bytes.slice(52)].map((part) => Buffer.from(part).toString('hex'))).to.deep.equal([
      '07058502400000',
      '07058503400001',
    ]);
  });

  it('is still a flaw to the check', () => {
    const flaws = checkEndpoints(SHARED).filter(({ expected }) => expected.includes('that no other endpoint has'));
    expect(flaws.map(({ offset }) => offset)).to.deep.equal([54]);
  });
});
