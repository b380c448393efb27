import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, existsSync, openSync, readFileSync, writeSync } from 'node:fs';
import { expect } from 'chai';
import { getPortStatus } from '../../../descriptors/hub.js';
import { eventually, launch, m8hub, serve, start } from '../../support/cli.js';
import { attachConfigured } from '../../support/host.js';
import { scratch } from '../../support/scratch.js';

describe('m8hub serve, with a capture or a trace', () => {
  const file = scratch();

  it('goes on through a change of firmware with time never going back, and serves with its disk full', async () => {
    const daemon = await serve(['--trace', file('hub.vcd'), '--capture', '/dev/full', '--control', file('control')]);
    const trace = () => readFileSync(file('hub.vcd'), 'utf8');
    await daemon.logged(/hub.vcd: tracing/);
    const [, code] = await eventually(() => /(\w+) bus_reset/.exec(trace()));
    // Each enumeration resets the bus twice.
    const untilResets = (count) => eventually(() => trace().split(`\n1${code}\n`).length > count);
    await untilResets(2);
    await m8hub('ctl', '--control', file('control'), 'load');
    await untilResets(4);
    const host = await attachConfigured(daemon.port);
    expect((await host.control(getPortStatus(1))).status).to.equal(0);
    expect((await daemon.stop()).status).to.equal(0);
    expect(daemon.stdout.match(/error: .*/g)).to.eql([
      'error: 1-1: /dev/full: stopped capturing, and the hub goes on: no space left on device',
    ]);
    const times = trace()
      .match(/(?<=^#)\d+$/gm)
      .map(Number);
    expect(times).to.deep.equal(times.toSorted((a, b) => a - b));
  });

  it('exits though nobody reads its standard output and error', async () => {
    execFileSync('mkfifo', [file('stalled')]);
    const fd = openSync(file('stalled'), constants.O_RDWR | constants.O_NONBLOCK);
    writeSync(fd, Buffer.alloc(2 ** 20));
    const words = ['serve', '--listen', '127.0.0.1:0', '--control', file('stalled.sock'), '--capture', file('begun')];
    const child = start(words, { stdio: ['ignore', fd, fd] });
    await eventually(() => existsSync(file('begun')));
    child.kill();
    expect(await once(child, 'exit')).to.eql([0, null]);
    closeSync(fd);
  });

  it('moves its log aside for a capture on standard output', async () => {
    const daemon = launch(['serve', '--listen', '127.0.0.1:0', '--trace', '-']);
    await eventually(() => daemon.stdout.includes('$enddefinitions') && daemon.stderr.includes('listening on'));
    await daemon.stop();
    expect(daemon.stdout)
      .to.match(/^\$version m8hub/)
      .and.not.include('info:');
  });
});
