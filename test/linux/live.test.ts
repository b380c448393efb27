/** `startGuest` from the built package, as the author of host software uses it. */
import { spawn } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { expect } from 'chai';
import { startGuest } from 'm8hub';
import { PACKAGE_ROOT } from '../../daemon/base/package.js';
import { scratch } from '../support/scratch.js';
import { KERNELS } from './linux.js';
import { eventually } from './shell.js';

const MACHINE = { kernel: KERNELS['6.1'], kvm: false };
const IDS = { idVendor: 0x1209, idProduct: 0x000c };
const printer = (onOut) => ({
  ...IDS,
  interfaces: [{ class: [7, 1, 1], endpoints: [{ address: 0x01, type: 'bulk', packetSize: 64 }] }],
  onOut,
});
const failureOf = (promise) =>
  promise.then(
    () => expect.fail('it did not reject'),
    (error) => error,
  );

describe('startGuest', () => {
  const file = scratch();

  describe('in one guest', () => {
    let guest;

    before(async () => {
      guest = await startGuest({ ...MACHINE, share: file(), ports: { 1: 'loopback', 4: IDS } });
    });
    after(() => guest?.stop());

    it('gives the status and both outputs, and keeps its state', async () => {
      const first = await guest.run('test -c /dev/ttyACM0 && echo é >/run/kept; echo no >/dev/stderr; exit 3');
      expect(first).to.eql({ status: 3, stdout: '', stderr: 'no\n' });
      expect(await guest.run(['cat', 'kept'], { cwd: '/run' })).to.eql({ status: 0, stdout: 'é\n', stderr: '' });
      expect((await guest.run('printf %s "$A"', { env: { A: `'a'\n$b` } })).stdout).to.equal(`'a'\n$b`);
      expect((await guest.run(['no-such-program'])).status).to.equal(127);
      expect((await guest.run('kill 0')).status).to.equal(143);
      await guest.run('echo out >written', { cwd: file() });
      expect(readFileSync(file('written'), 'utf8')).to.equal('out\n');
    });

    it('passes every byte of commands that run at once', async () => {
      const inputs = [randomBytes(300_000), randomBytes(1), randomBytes(70_000)];
      const results = await Promise.all(inputs.map((input) => guest.run('base64 -w0', { input })));
      const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');
      expect(results.map(({ stdout }) => digest(Buffer.from(stdout, 'base64')))).to.eql(inputs.map(digest));
    });

    it('kills a command at its timeout or its bound, and keeps what it wrote', async () => {
      const late = await failureOf(guest.run('echo begun; sleep 777; :', { timeoutMs: 3000 }));
      expect(late)
        .to.include({ stdout: 'begun\n' })
        .and.have.property('message')
        .that.matches(/within 3 s/);
      const long = await failureOf(guest.run('trap "" PIPE; yes; sleep 777', { maxBytes: 4 }));
      expect(long)
        .to.include({ stdout: 'y\ny\n' })
        .and.have.property('message')
        .that.matches(/over 4 bytes/);
      expect((await guest.run('grep -las "77[7]" /proc/[0-9]*/cmdline')).stdout).to.equal('');
      expect((await guest.run('printf 1234', { maxBytes: 4 })).stdout).to.equal('1234');
    });

    it('waits for the nodes of a later device, while a command is busy', async () => {
      const got = [];
      const busy = guest.run('until [ -e /run/go ]; do :; done; printf page >/dev/usb/lp0');
      await guest.plug(
        1,
        printer((endpoint, data) => void got.push(...data)),
      );
      expect((await guest.nodes(1))[0]).to.equal('/dev/usb/lp0');
      await guest.run('touch /run/go');
      expect(await busy).to.include({ status: 0 });
      expect(`${Buffer.from(got)}`).to.equal('page');
    });

    it("rejects a command with the error of its device's script", async () => {
      const thrown = new Error('out of paper');
      await guest.plug(
        1,
        printer(() => Promise.reject(thrown)),
      );
      await guest.settle();
      expect(await failureOf(guest.run('echo >/dev/usb/lp0; sleep 100'))).to.equal(thrown);
      await guest.unplug(1);
      expect(await guest.nodes(1)).to.eql([]);
    });

    it('gives only the node of usbfs for a device with no interfaces', async () => {
      expect(`${await guest.nodes(4)}`).to.match(/^\/dev\/bus\/usb\/\d+\/\d+$/);
    });

    it('has its devices again after a reset', async () => {
      await guest.plug(2, 'loopback');
      await guest.reset();
      expect((await guest.nodes(2))[0]).to.equal('/dev/ttyACM0');
    });

    it("says in the kernel's words that a driver has refused a device", async () => {
      await guest.plug(3, { ...IDS, interfaces: [{ class: [2, 2, 1] }] });
      expect((await failureOf(guest.settle())).message).to.match(/refused its device: cdc_acm.* error -22\n/);
    });
  });

  /** Runs Node in a folder for temporary files of its own, by which the processes that it leaves are found too. */
  function startNode(name, ...words) {
    const TMPDIR = file(name);
    mkdirSync(TMPDIR);
    const child = spawn(process.execPath, words, { cwd: PACKAGE_ROOT, env: { ...process.env, TMPDIR } });
    const node = { child, output: '', closed: once(child, 'close') };
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (node.output += text));
    const isLeft = (pid) => {
      try {
        return readFileSync(`/proc/${pid}/environ`, 'latin1').includes(`TMPDIR=${TMPDIR}\0`);
      } catch {
        return false;
      }
    };
    const left = () => [...readdirSync(TMPDIR), ...readdirSync('/proc').filter(isLeft)];
    return Object.assign(node, {
      leavesNothing: () =>
        eventually(
          () => left().length === 0,
          () => `left: ${left()}`,
          10_000,
        ),
    });
  }

  it('runs the example under node --test', async () => {
    const node = startNode('example', '--test', '--test-reporter=tap', 'examples/backup.test.mjs');
    expect(await node.closed, node.output).to.eql([0, null]);
    expect(node.output).to.include('# pass 3');
    await node.leavesNothing();
  });

  before(() => file('device.mjs', `export default ${JSON.stringify(printer(undefined))}`));
  const START = `const { startGuest } = await import('m8hub');
    const options = { ...${JSON.stringify(MACHINE)}, ports: { 1: 'script:' + os.tmpdir() + '/../device.mjs' } };`;
  const startProgram = (name, program) => startNode(name, '--input-type=module', '-e', `${START}\n${program}`);

  it('lets a test that forgets to stop it end, silently', async () => {
    const node = startProgram('forgotten', `await (await startGuest(options)).run('true')`);
    expect([await node.closed, node.output]).to.eql([[0, null], '']);
    await node.leavesNothing();
  });

  (process.env.SWEEP ? describe : describe.skip)('leaves nothing', () => {
    it('after a test that is killed', async () => {
      const node = startProgram('killed', `await startGuest(options); process.kill(process.pid, 'SIGKILL')`);
      expect(await node.closed, node.output).to.eql([null, 'SIGKILL']);
      await node.leavesNothing();
    });

    it('after a device that does not enumerate', async () => {
      const node = startProgram('failed', `await startGuest({ ...options, ports: { 2: 'usbip://127.0.0.1:1/1-1' } })`);
      expect(await node.closed).to.eql([1, null]);
      expect(node.output).to.match(/1-1: port 2 has no device: /);
      await node.leavesNothing();
    });
  });
});
