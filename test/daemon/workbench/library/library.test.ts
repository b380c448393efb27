/** The library as a user has it: by the package's name, from what was built. */
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import * as m8hub from 'm8hub';
import { PACKAGE_ROOT } from '../../../../daemon/base/package.js';
import { examplePath } from '../../../firmware/examples/rig.js';
import { scratch } from '../../../support/scratch.js';

const { assemble, Bench, builtinFirmware, getDescriptor, setConfiguration, setPortFeature, Status } = m8hub;
const MANUAL = readFileSync(join(PACKAGE_ROOT, 'docs/library.md'), 'utf8');

describe('the library', () => {
  const file = scratch();
  const run = (tool, ...words) =>
    execFileSync(join(PACKAGE_ROOT, 'node_modules/.bin', tool), words, { cwd: file(), encoding: 'utf8' });

  before(() => {
    file('package.json', '{ "type": "module" }');
    mkdirSync(file('node_modules'));
    symlinkSync(PACKAGE_ROOT, file('node_modules/m8hub'));
    symlinkSync(join(PACKAGE_ROOT, 'node_modules/chai'), file('node_modules/chai'));
  });

  it('exports what the manual names, and nothing else', () => {
    // prettier-ignore
    const kept = ['Bench', 'EnumerationError', 'FirmwareError', 'Status', 'assemble', 'builtinFirmware', 'check',
      'clearPortFeature', 'formatReport', 'getDescriptor', 'getPortStatus', 'loadFirmware', 'parsePortStatus', 'request',
      'setAddress', 'setConfiguration', 'setPortFeature', 'Coverage', 'checkAllDoubts', 'formatReplay', 'replay',
      'startDaemon', 'startGuest'];
    expect(m8hub).to.have.keys(kept);
    for (const name of kept) expect(MANUAL).to.match(new RegExp(`\`(new |await )?${name}\\b`));
  });

  it("runs the manual's example in a user's own mocha", () => {
    expect(run('mocha', file('example.test.js', /```js\n(.*?)```/s.exec(MANUAL)[1]))).to.include('1 passing');
  });

  it("has types that stand without Node's, and that refuse a mistake", () => {
    const source = `import { Bench, builtinFirmware, type Result, setPortFeature } from 'm8hub';
      const bench = new Bench(builtinFirmware());
      export const result: Result = bench.control(setPortFeature(1, 'PORT_POWER'));
      // @ts-expect-error There is no such pin.
      bench.pin('P9.0');
      // @ts-expect-error The machine is not for users.
      bench.machine;
      import { startGuest } from 'm8hub';
      await using guest = await startGuest({ ports: { 1: 'disk:16M' } });
      await guest.fault({ kind: 'unplug', port: 1, endpoint: 2, after: 100 });
      // @ts-expect-error This state needs a port.
      await guest.wait('configured');`;
    expect(run('tsc', '--noEmit', '--strict', '--module', 'nodenext', file('typed.ts', source))).to.equal('');
  });

  it('runs the same way each time, however its time is cut up', () => {
    const [whole, cut] = [[30], [0.5, 9.5, 20]].map((slices) => {
      const bench = new Bench(builtinFirmware());
      bench.enumerate();
      slices.forEach((ms) => bench.advance(ms));
      return [bench.nowMs, ...Array.from({ length: 256 }, (_, address) => bench.ram(address))];
    });
    expect(cut).to.deep.equal(whole);
  });

  it("reaches a compound device's function on port 5", () => {
    const bench = new Bench(m8hub.loadFirmware(examplePath('keyboard-hub')));
    bench.enumerate();
    for (const setup of [setConfiguration(1), setPortFeature(5, 'PORT_POWER'), setPortFeature(5, 'PORT_RESET')]) {
      expect(bench.control(setup).status).to.equal(Status.Ok);
      bench.advance(30);
    }
    bench.control(getDescriptor(1, 0, 8), undefined, { port: 5 });
    const { data } = bench.control(getDescriptor(1, 0, 18), undefined, { port: 5 });
    expect([...data.subarray(8, 12)]).to.deep.equal([0x09, 0x12, 0x05, 0x00]);
  });

  it('throws its own errors for firmware that does not assemble, or does not enumerate', () => {
    expect(() => assemble('mov B, 1')).to.throw(m8hub.FirmwareError, /:1: /);
    expect(() => new Bench(assemble('CPU 65113\nhalt')).enumerate()).to.throw(m8hub.EnumerationError, /HALT/);
  });
});
