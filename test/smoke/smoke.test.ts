/** A short walk through the built package, for other versions of Node. NODE_MAJOR says which one must be running. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect } from 'chai';
import { Bench, loadFirmware } from 'm8hub';
import { builtinFirmwarePath } from '../../firmware/load.js';
import { eventually, m8hub, serve } from '../support/cli.js';
import { attachConfigured, bringUp } from '../support/host.js';
import { scratch } from '../support/scratch.js';

/** A warning of Node's would be on standard error. */
const CLEAN = { status: 0, stderr: '' };

describe(`on Node ${process.version}`, () => {
  const file = scratch();

  before(() => expect(process.version).to.match(new RegExp(`^v${process.env.NODE_MAJOR ?? '\\d+'}\\.`)));

  it('the daemon serves a hub and its device to a host, answers ctl and a browser, and ends cleanly', async () => {
    const config = file('m8hub.toml', 'control = "control"\nmonitor = 0\nports.1 = "loopback"');
    expect(await m8hub('serve', '--config', config, '--validate')).to.include(CLEAN);
    const daemon = await serve(['--config', config]);
    const [, url] = await daemon.logged(/monitor: (\S+)/);
    const lane = await attachConfigured(daemon.port, '1-1.1');
    await bringUp(await attachConfigured(daemon.port), lane, 1);
    await lane.transfer({ endpoint: 0x01, length: 4, data: Buffer.from('ping') });
    expect(Buffer.from((await lane.transfer({ endpoint: 0x81, length: 64 })).data).toString()).to.equal('ping');

    const { stdout } = await m8hub('ctl', '--control', file('control'), 'status', '--json');
    expect(JSON.parse(stdout).hubs[0]).to.include({ id: '1209:0001', host: '127.0.0.1' });
    expect((await fetch(`${url}metrics`)).status).to.equal(200);
    expect(await daemon.stop()).to.include(CLEAN);
  });

  it('npm start passes its flags and a signal on to the daemon', async () => {
    const flags = ['--listen', '127.0.0.1:0', '--control', file('started')];
    const npm = spawn('npm', ['start', '--ignore-scripts', '--', ...flags], { detached: true });
    let log = '';
    npm.stdout.on('data', (text) => (log += text));
    const closed = once(npm, 'close');
    try {
      await eventually(() => log.includes('listening on 127.0.0.1:'));
      npm.kill('SIGTERM');
      await eventually(() => log.includes('stopping on SIGTERM'));
    } catch (error) {
      process.kill(-npm.pid, 'SIGKILL');
      throw error;
    }
    expect(await closed).to.eql([0, null]);
  });

  it('asm makes an image that passes check, and that the library enumerates', async () => {
    expect(await m8hub('asm', builtinFirmwarePath(), '-o', file('hub.hex'))).to.include(CLEAN);
    expect(await m8hub('check', file('hub.hex'))).to.include(CLEAN);
    expect(new Bench(loadFirmware(file('hub.hex'))).enumerate().portCount).to.equal(4);
  });
});
