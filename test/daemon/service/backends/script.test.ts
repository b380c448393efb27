import { existsSync } from 'node:fs';
import { expect } from 'chai';
import sinon from 'sinon';
// A script's process is started from a file, so these tests take the built code.
import { loadSettings } from '../../../../dist/daemon/service/config/settings.js';
import { execute } from '../../../../dist/daemon/service/control/commands.js';
import { createBackend } from '../../../../dist/daemon/service/backends/create-backend.js';
import { request, setConfiguration } from '../../../../descriptors/setup.js';
import { controlTransfer } from '../../../../descriptors/transfer.js';
import { eventually } from '../../../support/cli.js';
import { scratch } from '../../../support/scratch.js';
import { run } from '../../../usbip/rig.js';

const ESHUTDOWN = -108;
const scriptWith = (functions) => `export default {
  idVendor: 0x1209, idProduct: 0x000c,
  interfaces: [{ endpoints: [{ address: 0x81, type: 'interrupt', packetSize: 8, interval: 1 }] }],
  ${functions}
};`;

describe('a script on a port', () => {
  const file = scratch();
  let backend, lines;
  const start = (text, query?) => {
    const note = (level) => (line) => lines.push(`${level}: ${line}`);
    lines = [];
    const log = { error: note('error'), info: note('info') };
    backend = createBackend({ kind: 'script', path: file('device.mjs', text), query }, log, {
      changed() {},
      async answersDelivered() {},
    });
    return eventually(() => backend.summary !== 'connecting');
  };
  const logged = (pattern) =>
    eventually(
      () => pattern.exec(lines.join('\n')),
      () => `${pattern} in ${lines.join('\n')}`,
    );
  const ask = (setup = request(0x40, 1)) => run(backend.peripheral, controlTransfer(setup));
  afterEach(() => (backend?.stop(), sinon.restore()));

  it('is asked again after a NAK, prints to the log, and is unplugged with its stack when it throws', async () => {
    await start(
      `let naks = 3;\n${scriptWith(`onIn: () => naks-- ? undefined : (console.log('sent'), [1, 2]),
      onRequest() { throw new Error('no such request'); }`)}`,
    );
    expect(backend.summary).to.equal('1209:000c, full speed');
    await ask(setConfiguration(1));
    expect([...(await run(backend.peripheral, { endpoint: 0x81, length: 8 })).data]).to.eql([1, 2]);
    await logged(/^info: script: sent$/m);
    expect((await ask()).status).to.equal(ESHUTDOWN);
    await logged(/is unplugged/);
    expect([backend.peripheral, backend.summary]).to.eql([undefined, 'it threw: no such request']);
    await logged(/^error: script: +at .*onRequest .*device\.mjs:6:/m);
  });

  for (const [where, text, place] of [
    ['as it loads', '\nexport default {]', /device\.mjs:2$/m],
    ['in a promise', scriptWith('onConfigured: async () => { await 0; null.x; }'), /at .*device\.mjs:4:/],
    ['in a timer', scriptWith('onConfigured: () => setTimeout(() => null.x)'), /at .*device\.mjs:4:/],
  ]) {
    it(`is unplugged, and the log has the place, when it throws ${where}`, async () => {
      await start(text);
      backend.peripheral?.reset();
      await logged(/^error: script:.*device\.mjs is unplugged.*: it threw: /m);
      await logged(place);
      expect(backend.peripheral).to.equal(undefined);
    });
  }

  it('gets its arguments, answers with a promise, does its actions, and comes back as another device', async () => {
    await start(
      `export default async ({ id }) => {
        let device;
        return {
          idVendor: 0x1209, idProduct: Number(id),
          onStart: (controls) => (device = controls),
          onRequest: async () => (device.connect({ idVendor: 0x1209, idProduct: 0x000e, speed: 'high' }), []),
          actions: { add: async (a, b) => ({ sum: a + b }), fail() { throw new Error('not now'); } },
        };
      };`,
      'id=0x0d',
    );
    expect([backend.summary, await backend.act('add', [1, 2])]).to.eql(['1209:000d, full speed', { sum: 3 }]);
    const refusals = await Promise.all(['fail', 'toString'].map((name) => backend.act(name, []).catch(String)));
    expect(refusals).to.eql(['Error: not now', 'Error: its device has no action "toString", only add, fail']);
    expect((await ask()).status).to.equal(0);
    await logged(/is plugged in: 1209:000e, high speed$/m);
  });

  it('is told what its outline lacks', async () => {
    await start('export default { idVendor: 1, interfaces: [] }');
    expect(backend.summary).to.match(/^script\.idProduct: expected an integer/);
  });

  it('is killed when it hangs, and its transfers end', async () => {
    const clock = sinon.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    await start(scriptWith('onRequest() { console.log(process.pid); for (;;); }'));
    const asked = ask();
    const [, pid] = await logged(/script: (\d+)$/m);
    clock.tick(5000);
    expect(backend.peripheral).not.to.equal(undefined);
    clock.tick(1000);
    await logged(/is unplugged/);
    expect([(await asked).status, backend.summary]).to.eql([ESHUTDOWN, 'it hung for 5 s']);
    await eventually(() => !existsSync(`/proc/${pid}`));
  });

  it('is named by a flag, or by the configuration and relative to that, and must be there', () => {
    const path = file('my device.mjs', '');
    const config = file('m8hub.toml', 'ports = ["script:my device.mjs", "script:missing.mjs"]');
    const { ports } = loadSettings({ config, port: [`2=Script:${path}`, '3=script:3-1'] }).hubs[0];
    expect([ports.get(1), ports.get(2)]).to.eql(Array(2).fill({ kind: 'script', path }));
    const withArguments = loadSettings({ port: [`1=script:${path}?a=1&b=2`] }).hubs[0].ports.get(1);
    expect(withArguments).to.eql({ kind: 'script', path, query: 'a=1&b=2' });
    const odd = file('what?.mjs', '');
    expect(loadSettings({ port: [`1=script:${odd}`] }).hubs[0].ports.get(1)).to.eql({ kind: 'script', path: odd });
    expect(ports.get(3)).to.include({ kind: 'usbip', busid: '3-1' });
    expect(() => loadSettings({ config })).to.throw(/hubs\.1-1\.ports\.2: the script .*missing\.mjs cannot be read/);
    expect(() => loadSettings({ port: [`1=script:${file()}`] })).to.throw('it is not a regular file');
  });

  it('cannot be named on the control socket, in any spelling', async () => {
    const plug = sinon.spy();
    const daemon = { hubs: new Map([['1-1', { backends: { plug } }]]) };
    const path = file('device.mjs', '');
    const refusal = (device) =>
      execute({ command: 'plug', port: 1, device }, { daemon }).catch(({ message }) => message);
    for (const device of [`script:${path}`, ` SCRIPT:file://${path}`]) {
      expect(await refusal(device)).to.equal(
        'device: a script is code, so only --port and the configuration file may name one; declare it with --device, and plug it by name',
      );
    }
    for (const device of [`ｓcript:${path}`, { kind: 'script', path }, [`script:${path}`]]) {
      expect(await refusal(device)).to.match(/^device: /);
    }
    await refusal('loopback');
    expect(plug.args).to.eql([[1, { kind: 'loopback' }]]);
  });
});
