/** Built-in devices under a real daemon, through `m8hub ctl`. */
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { expect } from 'chai';
import { ask } from '../../daemon/service/control/client.js';
import { eventually, m8hub, serve } from '../support/cli.js';
import { scratch } from '../support/scratch.js';

/** A process that has ended may stay as a zombie, where nothing collects it. */
const isRunning = (pid) => existsSync(`/proc/${pid}`) && !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));

describe('built-in devices in the built package', function () {
  this.timeout(60_000);
  const file = scratch();
  let daemon;
  const ctl = (...words) => m8hub('ctl', '--control', file('control.sock'), ...words);
  const send = (request) => ask(file('control.sock'), request);
  const sources = async () => (await send({ command: 'status' })).hubs[0].ports.map(({ source }) => source);
  const configure = (devices) => file('m8hub.toml', `ports = ["keyboard", "mouse"]\n[devices]\n${devices}`);

  before(async () => {
    daemon = await serve(['--config', configure('a = "mouse"\nb = "mouse"'), '--control', file('control.sock')]);
    await daemon.logged(/control socket/);
    await ctl('wait', 'ready');
  });
  after(() => daemon.stop('SIGKILL'));

  it('are driven with ctl type and ctl device', async () => {
    expect(await ctl('type', '1', '--', '-a', 'b')).to.include({ status: 0, stdout: '', stderr: '' });
    expect(await ctl('device', '1', 'unread')).to.include({ stdout: '8\n' });
    expect(await ctl('device', '2', 'move', '-200', '-5')).to.include({ status: 0, stdout: '' });
    const refused = await ctl('type', '2', 'a');
    expect(refused.status).to.equal(1);
    expect(refused.stderr).to.include('no action "type", only move, click');
  });

  it('are plugged by name, and follow a reload', async () => {
    await send({ command: 'plug', port: 3, device: 'a' });
    await send({ command: 'plug', port: 4, device: 'b' });
    expect((await ctl('plug', '4', 'c')).stderr).to.include('the declared ones are a, b');
    configure('a = "disk:1M"');
    await send({ command: 'reload' });
    expect(await sources()).to.eql(['keyboard', 'mouse', 'disk:1M', null]);
    expect(await send({ command: 'device', port: 1, action: 'unread' }), 'the same keyboard').to.equal(8);
    expect((await ctl('plug', '4')).stderr).to.include('"b" is not a device');
  });

  it('leave no process of a command behind a daemon that is killed', async () => {
    configure('a = "serial:exec:setsid sleep 100 & echo $$ $! >pids; sleep 100"');
    await send({ command: 'reload' });
    const pids = await eventually(() => existsSync(file('pids')) && readFileSync(file('pids'), 'utf8').match(/\d+/g));
    expect(pids.map(isRunning)).to.eql([true, true]);
    await daemon.stop('SIGKILL');
    await eventually(() => !pids.some(isRunning));
  });

  it('let a program that uses the bench exit, and end its command', async () => {
    const program = `import { Bench, builtinFirmware } from 'm8hub';
      const bench = new Bench(builtinFirmware());
      bench.plug(1, 'serial:exec:echo $$ >${file('pid')}; sleep 100');
      while (!fs.existsSync('${file('pid')}')) await bench.advanceAsync(20);`;
    execFileSync(process.execPath, ['--input-type=module', '-e', `import fs from 'node:fs'; ${program}`], {
      timeout: 30_000,
    });
    await eventually(() => !isRunning(Number(readFileSync(file('pid'), 'utf8'))));
  });
});
