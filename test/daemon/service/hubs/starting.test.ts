import { expect } from 'chai';
import sinon from 'sinon';
// A machine's thread is started from a file, so these tests take the built code.
import { Thread } from '../../../../dist/daemon/runtime/threads.js';
import { loadSettings } from '../../../../dist/daemon/service/config/settings.js';
import { execute } from '../../../../dist/daemon/service/control/commands.js';
import { Daemon } from '../../../../dist/daemon/service/hubs/daemon.js';
import { metricsOf } from '../../../../dist/daemon/service/monitor/metrics.js';
import { Observer } from '../../../../dist/daemon/service/monitor/observer.js';
import { Notifier } from '../../../../dist/daemon/service/systemd.js';
import { scratch } from '../../../support/scratch.js';

describe('hubs that start', () => {
  const file = scratch();
  let daemon, errors;

  function configure(hubs, keys = '') {
    const tables = Array.from({ length: hubs }, (_, index) => `[hubs.1-${index + 1}]\n${keys}\n`);
    return daemon.configure(loadSettings({ config: file('m8hub.toml', `listen = "127.0.0.1:0"\n${tables.join('')}`) }));
  }

  /** From now on no machine reaches its thread, so each waits for ever. */
  function keepWaiting() {
    sinon.stub(Thread.prototype, 'admit').callsFake(function () {
      this.machines++;
    });
  }

  beforeEach(() => {
    errors = [];
    daemon = new Daemon({ error: (line) => errors.push(line), warn() {}, info() {}, debug() {} });
  });
  afterEach(async () => {
    await daemon.stop();
    sinon.restore();
  });

  describe("under systemd's watchdog of 20 s", () => {
    let clock, heartbeat, notify;
    function feedsIn(seconds) {
      notify.resetHistory();
      clock.tick(1000 * seconds);
      return notify.callCount;
    }

    beforeEach(() => {
      clock = sinon.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
      sinon.stub(process, 'env').value({ ...process.env, WATCHDOG_USEC: '20000000' });
      sinon.stub(Thread.prototype, 'heartbeat').get(() => heartbeat());
      keepWaiting();
      const notifier = new Notifier();
      notify = sinon.stub(notifier, 'notify');
      notifier.feedWatchdog(() => daemon.alive);
    });

    it('may wait for any time, at the start and after a reload, but not in a thread that hangs', async () => {
      heartbeat = () => clock.now;
      await configure(2);
      expect(feedsIn(60)).to.equal(12);
      await configure(5, 'keep_remote_wakeup = true');
      expect([feedsIn(60), errors]).to.eql([12, []]);
      heartbeat = sinon.stub().returns(clock.now);
      expect(feedsIn(5)).to.equal(0);
      expect(errors.filter((line) => line.includes('it hung for 5 s'))).to.have.length(5);
    });

    it('give a thread 30 s to load, but only once', async () => {
      heartbeat = () => 0;
      await configure(1);
      expect([feedsIn(29), errors]).to.eql([5, []]);
      clock.tick(1000);
      expect(feedsIn(25)).to.equal(0);
      expect(errors.join()).to.contain('it hung for 30 s');
    });
  });

  it('are not running while they wait their turn, in the status, the monitor and the metrics', async () => {
    const observer = new Observer(daemon);
    await configure(1);
    const running = async () => (await execute({ command: 'status' }, { daemon })).hubs.map((hub) => hub.running);
    // A hub with a thread to itself has no turn to wait for.
    expect(await running()).to.eql([true]);
    keepWaiting();
    await configure(8);
    expect(await running()).to.eql([true, ...Array(7).fill(false)]);
    expect(await observer.state('1-8', 0)).to.include({ hub: undefined });
    expect(await metricsOf(await observer.status())).to.contain('m8hub_up{hub="1-8"} 0');
  });

  it('are there for a request that came while their firmware was being tried', async () => {
    const status = execute({ command: 'status' }, { daemon });
    const unplug = execute({ command: 'unplug', port: 1 }, { daemon });
    const [{ hubs }] = await Promise.all([status, unplug, configure(1)]);
    expect(hubs.map((hub) => hub.busid)).to.eql(['1-1']);
  });

  it('share the firmware of those that a reload leaves running', async () => {
    await configure(1);
    const { firmware } = daemon.hubs.get('1-1');
    await configure(2);
    expect([...daemon.hubs.values()].map((hub) => hub.firmware === firmware)).to.eql([true, true]);
  });
});
