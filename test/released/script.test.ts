import { expect } from 'chai';
import sinon from 'sinon';
import { getDescriptor, request, setConfiguration } from '../../descriptors/setup.js';
import { hubWith } from '../support/devices.js';

describe('a device script of version 1', () => {
  afterEach(() => sinon.restore());

  it('has the descriptors that it had, and sends its reports', async () => {
    const clock = sinon.useFakeTimers({ toFake: ['setInterval'] });
    const bench = hubWith((await import('./version-1-script.mjs')).default);
    const read = (setup) => Buffer.from(bench.control(setup, { port: 1 }).data).toString('hex');
    expect(read(getDescriptor(1, 0, 18))).to.equal('120110010000004009120c00000100000001');
    expect(read(getDescriptor(2, 0, 255))).to.equal(
      '09022200010100c000' + '090400000103000000' + '092111010001221700' + '0705810301000a',
    );
    expect(read(request(0x81, 6, 0x2200, 0, 4))).to.equal('05010906');
    read(setConfiguration(1));
    clock.tick(1000);
    const reports = [0, 1].map(() => bench.transfer({ endpoint: 0x81, length: 1 }, { port: 1 }).data[0]);
    expect([reports, bench.warnings]).to.eql([[4, 0], []]);
  });
});
