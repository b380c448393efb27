import { connect } from 'node:net';
import { expect } from 'chai';
import fc from 'fast-check';
import sinon from 'sinon';
// A machine's thread is started from a file, so these tests take the built code.
import { loadSettings } from '../../../../dist/daemon/service/config/settings.js';
import { execute } from '../../../../dist/daemon/service/control/commands.js';
import { UserError } from '../../../../dist/common/errors.js';
import { Daemon } from '../../../../dist/daemon/service/hubs/daemon.js';
import { Notifier } from '../../../../dist/daemon/service/systemd.js';
import { request } from '../../../../descriptors/setup.js';
import { eventually } from '../../../support/cli.js';
import { HUB, sourceSink } from '../../../support/devices.js';
import { attachConfigured, bringUp, exporter, untilPort } from '../../../support/host.js';
import { scratch } from '../../../support/scratch.js';
import { RawHost } from '../../../usbip/raw-host.js';

const GET_STATUS = request(0x80, 0, 0, 0, 2);
const works = async (host) => expect((await host.control(GET_STATUS)).status).to.equal(0);
const rejection = (promise) =>
  promise.then(
    () => 'it went through',
    ({ message }) => message,
  );

describe('the daemon', () => {
  const file = scratch();
  let daemon, lines;
  const configure = (text) =>
    daemon.configure(
      loadSettings({ config: file('m8hub.toml', `${/^listen/.test(text) ? '' : 'listen = "127.0.0.1:0"\n'}${text}`) }),
    );
  const port = () => daemon.listeners.addresses[0].port;
  const from = (localAddress, host = '127.0.0.1') => new RawHost(connect({ host, port: port(), localAddress }));

  beforeEach(() => {
    lines = [];
    const note = (line) => lines.push(line);
    daemon = new Daemon({ error: note, warn: note, info: note, debug() {} });
  });
  afterEach(() => (sinon.restore(), daemon.stop()));

  describe('on a reload', () => {
    const TWO = '[hubs.1-1.ports]\n1 = "loopback"\n2 = "loopback"\n[hubs.1-2]\n';

    it('leaves untouched hubs and ports attached, and changes the rest', async () => {
      await configure(`${TWO}[hubs.1-3]`);
      const lanes = [await attachConfigured(port(), '1-1.1'), await attachConfigured(port(), '1-1.2')];
      const [first, second, third] = await Promise.all(
        ['1-1', '1-2', '1-3'].map((busid) => attachConfigured(port(), busid)),
      );
      for (const number of [1, 2]) await bringUp(first, lanes[number - 1], number);

      await configure('[hubs.1-1.ports]\n1 = "loopback"\n[hubs.1-2.board]\npower = "always"\n[hubs.1-4]');
      await Promise.all([second.closed, third.closed, untilPort(first, 2, 'PORT_CONNECTION', false)]);
      await works(lanes[0]);
      const listed = (await from().list()).map(({ busid }) => busid).filter((busid) => !busid.includes('.'));
      expect(listed).to.eql(['1-1', '1-2', '1-4']);
      await works(await RawHost.attach(port(), '1-2'));
    });

    it('changes nothing if firmware does not enumerate, or an address cannot be had', async () => {
      await configure(TWO);
      const [before, hub] = [port(), await attachConfigured(port(), '1-2')];
      file('halt.asm', 'halt');
      expect(await rejection(configure('hubs.1-1.firmware = "halt.asm"'))).to.contain('does not enumerate');
      const taken = await exporter(sourceSink);
      expect(await rejection(configure(`listen = "127.0.0.1:${taken.port}"`))).to.contain('in use');
      await taken.close();
      await works(hub);
      expect([port(), (await from().list()).length]).to.eql([before, 10]);
    });

    it('drops a host that is no longer allowed', async () => {
      await configure('');
      const hub = await attachConfigured(port());
      await configure('allow = "127.0.0.2"');
      await hub.closed;
      expect(lines.join('\n')).to.contain('no longer allowed');
    });
  });

  describe('on a network', () => {
    for (const address of ['0.0.0.0:0', '[::]:0', '192.0.2.1']) {
      it(`refuses to listen on ${address} without an allow list`, async () => {
        expect(await rejection(configure(`listen = "${address}"`))).to.contain('without an allow list');
        expect(daemon.listeners.addresses).to.eql([]);
      });
    }

    it('serves only the allowed, and takes IPv4 on an IPv6 socket for IPv4', async () => {
      const failed = await rejection(configure('listen = "[::ffff:127.0.0.1]:0"\nallow = "127.0.0.2/31"'));
      // A machine with no IPv6 can show only the first half.
      if (/no IPv6|no such address/.test(failed)) await configure('allow = "127.0.0.2/31"');
      expect(await from('127.0.0.3').list()).to.have.length(5);
      expect(await rejection(from('127.0.0.1').list())).to.contain('closed after 0');
    });
  });

  describe('when a machine fails', () => {
    it('restarts it with its devices, and leaves its neighbour alone', async () => {
      await configure('[hubs.1-1.ports]\n1 = "loopback"\n[hubs.1-2]');
      const [first, second] = [await attachConfigured(port()), await attachConfigured(port(), '1-2')];
      const { supervisor } = daemon.hubs.get('1-1');
      supervisor.handle.notify('no such command');
      await first.closed;
      expect(daemon.alive).to.equal(false);
      await eventually(() => daemon.alive);
      const lane = await attachConfigured(port(), '1-1.1');
      expect((await bringUp(await attachConfigured(port()), lane, 1)).idProduct).to.equal(3);
      await works(second);
      expect([supervisor.crashes, lines.filter((line) => line.includes('will be restarted')).length]).to.eql([1, 1]);
    });

    it("stops feeding systemd's watchdog while it hangs, and replaces it after five seconds", async () => {
      const clock = sinon.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
      sinon.stub(process, 'env').value({ ...process.env, WATCHDOG_USEC: '4000000' });
      await configure('');
      const notifier = new Notifier();
      const notify = sinon.stub(notifier, 'notify');
      notifier.feedWatchdog(() => daemon.alive);
      const { supervisor } = daemon.hubs.get('1-1');
      sinon.stub(supervisor.handle, 'heartbeat').get(() => 1);
      clock.tick(5000);
      expect([notify.args, supervisor.crashes]).to.eql([[['WATCHDOG=1']], 0]);
      clock.tick(2000);
      expect(lines.at(-1)).to.contain('it hung for 5 s');
      await works(await RawHost.attach(port()));
    });
  });

  it('meets any control request with a result or a clear refusal', async () => {
    await configure('hubs.1-1.ports.1 = "loopback"');
    const value = fc.oneof(
      fc.jsonValue({ maxDepth: 1 }),
      fc.integer({ min: 0, max: 5 }),
      fc.constantFrom('1-1', 'loopback', 'P0.4', 'low'),
    );
    const kinds = fc.constantFrom(
      'over-current',
      'babble',
      'wake',
      'bounce',
      'drop',
      'stall',
      'pin',
      'suspend',
      'resume',
      'clear',
    );
    const port = fc.oneof(fc.integer({ min: 1, max: 4 }), value);
    const some = (required, keys) =>
      fc
        .dictionary(fc.constantFrom(...keys), value, { maxKeys: 1 })
        .chain((rest) => fc.record(required).map((one) => ({ ...one, ...rest })));
    const firmware = some(
      { name: fc.string(), image: fc.uint8Array().map((bytes) => Buffer.from(bytes).toString('base64')) },
      ['symbols', 'spans'],
    );
    const requests = fc.oneof(
      fc.jsonValue(),
      some({ command: fc.constantFrom('status', 'reset', 'kick', 'constructor') }, ['hub', 'port']),
      some({ command: fc.constantFrom('plug', 'unplug'), port }, ['hub', 'device']),
      fc.record({ command: fc.constant('load'), firmware }),
      fc.record({
        command: fc.constant('fault'),
        fault: fc.oneof(some({ kind: kinds, port }, ['rate', 'seed', 'times', 'ms', 'on']), fc.record({ kind: kinds })),
      }),
    );
    let met = 0;
    for (const one of fc.sample(requests, { seed: 9, numRuns: 300 * Number(process.env.FUZZ ?? 1) })) {
      await execute(one, { daemon }).then(
        () => met++,
        (error) => expect(error instanceof UserError, `${JSON.stringify(one)}: ${error.stack}`).to.equal(true),
      );
    }
    expect([met > 30, daemon.hubs.get('1-1').supervisor.crashes, daemon.hubs.get('1-1').firmware.image]).to.eql([
      true,
      0,
      HUB.image,
    ]);
  }).timeout(0);
});
