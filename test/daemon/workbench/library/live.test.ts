/** `startDaemon` from the built package, with a USB/IP client as its host. test/linux/live.test.ts has `startGuest`. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect } from 'chai';
import { assemble, builtinFirmware, startDaemon, startGuest } from 'm8hub';
import { PACKAGE_ROOT } from '../../../../daemon/base/package.js';
import { ask } from '../../../../daemon/service/control/client.js';
import { eventually } from '../../../support/cli.js';
import { attachConfigured, bringUp } from '../../../support/host.js';
import { scratch } from '../../../support/scratch.js';

const IDS = { idVendor: 0x1209, idProduct: 0x000c };
const VENDOR_REQUEST = { bmRequestType: 0x40, bRequest: 9, wValue: 0, wIndex: 0, wLength: 0 };
const failureOf = (promise) =>
  promise.then(
    () => expect.fail('it did not reject'),
    (error) => error,
  );

describe('startDaemon', () => {
  const file = scratch();
  const thrown = new Error('from the script');
  const fail = () => {
    throw thrown;
  };

  describe('with two hubs', () => {
    const requests = [];
    const script = {
      ...IDS,
      onRequest: ({ bRequest }) => (requests.push(bRequest), []),
      actions: { fail, sum: (a, b) => a + b },
    };
    let daemon;

    before(async () => {
      const config = file('two.toml', '[hubs.1-1]\n[hubs.1-2]\nports.3 = "loopback"');
      daemon = await startDaemon({ config, firmware: builtinFirmware(), ports: { 2: script } });
    });
    after(() => daemon.stop());

    it("runs a script in the test's process, for a host at its address", async () => {
      const hub = await attachConfigured(daemon.address.port);
      const lane = await attachConfigured(daemon.address.port, '1-1.2');
      expect(await bringUp(hub, lane, 2)).to.include(IDS);
      await daemon.wait('configured', 2);
      await lane.control(VENDOR_REQUEST);
      expect(requests).to.eql([9]);
      await daemon.fault({ kind: 'stall', port: 2, request: 9 });
      expect((await lane.control(VENDOR_REQUEST)).status).to.equal(-32);
      await daemon.kick();
      await daemon.wait('detached');
    });

    it('gives what an action returns or throws', async () => {
      expect(await daemon.act(2, 'sum', 2, 3)).to.equal(5);
      expect(await failureOf(daemon.act(2, 'fail'))).to.equal(thrown);
    });

    it('acts on the hub that is named, and answers on its control socket', async () => {
      const second = daemon.hub('1-2');
      await second.unplug(3);
      await second.plug(4, 'keyboard');
      await second.pin('P1.0', 0);
      const { hubs } = await ask(daemon.control, { command: 'status' });
      expect(hubs.map(({ ports }) => ports.map(({ source }) => source))).to.eql([
        [null, 'script', null, null],
        [null, null, null, 'keyboard'],
      ]);
      expect(hubs[1].pins['P1.0']).to.equal(0);
      expect(() => daemon.hub('1-9')).to.throw(/only 1-1, 1-2/);
    });

    it("rejects the call under way with a script's own error, once", async () => {
      expect(await failureOf(daemon.plug(1, { ...IDS, onStart: fail }))).to.equal(thrown);
      expect((await daemon.status()).hubs[0].ports[0]).to.include({ plugged: false, device: thrown.message });
    });

    it('names a mistake in an argument', async () => {
      for (const [call, message] of [
        [daemon.plug(5, 'loopback'), /^port: /],
        [daemon.plug(1, { idVendor: 1 }), /^script.idProduct: /],
        [daemon.fault({ kind: 'stall', port: 1, afer: 1 }), /^fault: unknown key 'afer'/],
        [daemon.wait('enabled'), /^port: /],
        [daemon.wait('ready', 1), /^options: /],
        [daemon.reset(2), /^reset\(\) has no use for the argument 2/],
        [daemon.load(7), /^firmware: expected a path, or /],
        [startDaemon({ port: {} }), /^options: unknown key 'port'/],
        [startDaemon({ ports: { 5: 'loopback' } }), /^options.ports: unknown key '5'/],
        [startGuest({ share: file('none') }), /^options.share\[0\]: .*no such file/],
      ].map(([call, message]) => [failureOf(call), message])) {
        expect(await call)
          .to.be.instanceOf(TypeError)
          .and.have.property('message')
          .that.matches(message);
      }
    });

    it('reports at its stop what no call has, and may be stopped again', async () => {
      await daemon.plug(1, { ...IDS, onStop: fail });
      const waiting = daemon.wait('attached');
      expect(await failureOf(daemon.stop())).to.equal(thrown);
      await daemon[Symbol.asyncDispose]();
      for (const call of [waiting, daemon.reset()]) expect((await failureOf(call)).message).to.match(/stop\(\)/);
      expect(existsSync(dirname(daemon.control))).to.equal(false);
    });
  });

  it('rejects for firmware that does not enumerate, and at its timeout', async () => {
    const halting = failureOf(startDaemon({ firmware: assemble('CPU 65113\nhalt') }));
    expect((await halting).message).to.match(/does not enumerate/);
    expect((await failureOf(startDaemon({ timeoutMs: 1 }))).message).to.equal('timed out after 0.001 s');
  });

  it('leaves no folder if its process is killed', async () => {
    const TMPDIR = file('temporary');
    mkdirSync(TMPDIR);
    const program = `await (await import('m8hub')).startDaemon(); console.log(fs.readdirSync(os.tmpdir()).length)`;
    const options = { cwd: PACKAGE_ROOT, env: { TMPDIR }, stdio: ['ignore', 'pipe', 'inherit'] };
    const child = spawn(process.execPath, ['--input-type=module', '-e', program], options);
    expect(`${await once(child.stdout, 'data')}`).to.equal('1\n');
    child.kill('SIGKILL');
    await eventually(() => readdirSync(TMPDIR).length === 0);
  });
});
