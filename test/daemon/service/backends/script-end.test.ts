import { readFileSync } from 'node:fs';
import { expect } from 'chai';
// A script's process is started from a file, so these tests take the built code.
import { ScriptProcess } from '../../../../dist/daemon/service/backends/script-process.js';
import { eventually, serve } from '../../../support/cli.js';
import { scratch } from '../../../support/scratch.js';

/** It starts a process in each way that a script may, prints their ids and its own, and goes on with `rest`. */
const scriptWith = (rest) => `
  import { execSync, spawn } from 'node:child_process';
  const sleeper = (options) => spawn('/bin/sleep', ['60'], { stdio: 'ignore', ...options }).pid;
  const orphan = (prefix) => Number(execSync(prefix + ' sleep 60 >/dev/null 2>&1 & echo $!'));
  const pids = [sleeper(), sleeper({ detached: true, env: {} }), orphan('setsid'), orphan('env -i timeout 60')];
  console.log('started', process.pid, ...pids);
  ${rest}
  export default { idVendor: 0x1209, idProduct: 0x000c, interfaces: [] };`;

const idsIn = (text) => [...text.matchAll(/started ([\d ]+)/g)].flatMap(([, ids]) => ids.split(' ').map(Number));

function runs(pid) {
  try {
    return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

(process.platform === 'linux' ? describe : describe.skip)('a script and the processes that it started', () => {
  const file = scratch();
  let pids = [];
  const allEnd = () =>
    eventually(
      () => !pids.some(runs),
      () => `the end of ${pids.filter(runs)}, of ${pids}`,
    );
  afterEach(() => pids.filter(runs).forEach((pid) => process.kill(pid, 'SIGKILL')));

  async function start(rest) {
    let printed = '';
    const log = { info: (line) => (printed += line), error() {} };
    const script = new ScriptProcess({ path: file('device.mjs', scriptWith(rest)) }, log, {
      replace() {},
      failed() {},
    });
    pids = idsIn(await eventually(() => printed));
    expect(pids).to.have.length(5);
    return script;
  }

  it('end when it is unplugged, and leave those of another script alone', async () => {
    const other = await start('');
    const others = pids;
    try {
      (await start('for (;;);')).stop();
      await allEnd();
      expect(others.filter(runs)).to.eql(others);
    } finally {
      other.stop();
    }
  });

  it('end when it throws', async () => {
    await start('throw new Error();');
    await allEnd();
  });

  it('end when the daemon is killed with its group, whether the script idles, spins or is blocked', async () => {
    const ports = ['', 'for (;;);', 'execSync("sleep 60");'].flatMap((rest, index) => [
      '--port',
      `${index + 1}=script:${file(`${index}.mjs`, scriptWith(rest))}`,
    ]);
    const daemon = await serve([...ports, '--control', file('control')], { detached: true });
    await eventually(() => (pids = idsIn(daemon.stdout)).length === 15);
    expect(pids.filter(runs)).to.eql(pids);
    process.kill(-daemon.child.pid, 'SIGKILL');
    await allEnd();
  });
});
