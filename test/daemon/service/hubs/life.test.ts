import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { readdirSync, readFileSync } from 'node:fs';
import { expect } from 'chai';
import fc from 'fast-check';
// A machine's thread is started from a file, so these tests take the built code.
import { UserError } from '../../../../dist/common/errors.js';
import { loadSettings } from '../../../../dist/daemon/service/config/settings.js';
import { execute } from '../../../../dist/daemon/service/control/commands.js';
import { firmwareToJson } from '../../../../dist/daemon/service/control/firmware-json.js';
import { Daemon } from '../../../../dist/daemon/service/hubs/daemon.js';
import { request } from '../../../../descriptors/setup.js';
import { assemble } from '../../../../firmware/assembler/assemble.js';
import { LIMITS } from '../../../../usbip/limits.js';
import { eventually } from '../../../support/cli.js';
import { HUB } from '../../../support/devices.js';
import { scratch } from '../../../support/scratch.js';
import { RawHost } from '../../../usbip/raw-host.js';

const GET_STATUS = request(0x80, 0, 0, 0, 2);
const BASE = loadSettings({ listen: ['127.0.0.1:0'] });
const hubsOf = (...changes) => ({ ...BASE, hubs: changes.map((change) => ({ ...BASE.hubs[0], ...change })) });

describe("a served hub's life", () => {
  const file = scratch();
  let daemon, lines;
  const ctl = (command, rest) => execute({ command, ...rest }, { daemon });
  const load = (firmware = HUB) => ctl('load', { firmware: firmwareToJson(firmware) });
  const status = async () => (await ctl('status')).hubs[0];
  const hub = () => daemon.hubs.get('1-1');
  const port = () => daemon.listeners.addresses[0].port;
  const works = async () => {
    const host = await RawHost.attach(port());
    expect((await host.control(GET_STATUS)).status).to.equal(0);
    return host;
  };

  /** Waits for a recording to end. */
  const entriesOf = async (name) => {
    const text = await eventually(() => /"type":"end".*\n$/.exec(readFileSync(file(name), 'latin1'))?.input);
    const [, ...entries] = text.trimEnd().split('\n');
    return entries.map((line) => JSON.parse(line));
  };

  beforeEach(async () => {
    lines = [];
    const note = (line) => lines.push(line);
    daemon = new Daemon({ error: note, warn: note, info: note, debug() {} });
    await daemon.configure(hubsOf({}));
  });
  afterEach(() => daemon.stop());

  it('answers every command and import, and can be imported again, after any of them at any gaps', async () => {
    const sockets = [];
    const importing = () => {
      sockets.push(connect(port(), '127.0.0.1').on('error', () => {}));
      return new RawHost(sockets.at(-1)).import('1-1').catch(() => 'closed');
    };
    let keepRemoteWakeup = false;
    const act = {
      reset: () => ctl('reset'),
      kick: () => ctl('kick'),
      suspend: () => ctl('fault', { fault: { kind: 'suspend' } }),
      load,
      reload: () => daemon.configure(hubsOf({ keepRemoteWakeup: (keepRemoteWakeup = !keepRemoteWakeup) })),
      import: importing,
      die: async () => sockets.shift()?.destroy(),
    };
    const step = fc.tuple(fc.constantFrom(...Object.keys(act)), fc.constantFrom(0, 1, 5, 20, 45));
    const runs = { seed: 12, numRuns: 2 * Number(process.env.FUZZ ?? 1) };
    for (const sequence of fc.sample(fc.array(step, { minLength: 10, maxLength: 10 }), runs)) {
      const answers = [];
      for (const [event, ms] of sequence) {
        answers.push(act[event]().catch((error) => expect(error instanceof UserError, error.stack).to.equal(true)));
        await sleep(ms);
      }
      await Promise.all(answers);
      for (const socket of sockets.splice(0)) socket.destroy();
      await eventually(() => !hub().imports.host);
      await works();
      await ctl('kick');
      expect(
        lines.filter((line) => /no longer enumerates|crashed/.test(line)),
        `${sequence}`,
      ).to.eql([]);
    }
  }).timeout(10_000 * Number(process.env.FUZZ ?? 2));

  it('is free at once when a host dies while its import waits, even one that has sent commands ahead', async () => {
    await daemon.configure(hubsOf({ held: true }));
    const socket = connect(port(), '127.0.0.1');
    const dying = new RawHost(socket).import('1-1').catch(() => {});
    await eventually(() => hub().imports.host);
    socket.write(Buffer.alloc(48));
    await sleep(10);
    socket.end(Buffer.alloc(48));
    await dying;
    await eventually(() => !hub().imports.host);
    await hub().supervisor.handle.call('debug', { order: 'go' });
    await hub().supervisor.handle.call('endDebugging');
    await works();
  });

  it('gives an import that waits the next machine', async () => {
    await daemon.configure(hubsOf({ held: true }));
    const waiting = works();
    await eventually(() => hub().imports.host);
    await daemon.configure(hubsOf({}));
    await waiting;
  });

  it('keeps faults that stand through a reset, a load and a crash, whose stack it logs, until they are cleared', async () => {
    const faults = [
      { kind: 'over-current', port: 2, on: true },
      { kind: 'pin', pin: 'P1.2', level: 'low' },
    ];
    const ended = [
      { kind: 'drop', port: 1 },
      { kind: 'stall', port: 1, rate: 0 },
    ];
    for (const fault of [...faults, ...ended]) await ctl('fault', { fault });
    const crash = async () => {
      const { supervisor } = hub();
      supervisor.handle.notify('no such command');
      await supervisor.successorOf(supervisor.handle);
    };
    const seen = ({ ports, pins, faults }) => [ports[1].overCurrent, pins['P1.2'], faults];
    for (const event of [() => ctl('reset'), load, crash]) {
      await event();
      expect(seen(await status())).to.eql([true, 0, faults]);
    }
    expect(lines.join('\n')).to.match(/ at .*runner\.js:\d+/);
    await ctl('fault', { fault: { kind: 'clear' } });
    await load();
    expect(seen(await status())).to.eql([false, 1, []]);
  });

  it('records from a new machine when a reload asks for it, and on through a crash, with all that led to that', async () => {
    await ctl('fault', { fault: { kind: 'over-current', port: 2 } });
    await daemon.configure(hubsOf({ record: file('run') }));
    const { supervisor } = hub();
    await status();
    supervisor.handle.notify('inject', { kind: 'bounce', port: 9 });
    await supervisor.successorOf(supervisor.handle);
    await status();
    await daemon.configure(hubsOf({}));
    const entries = await entriesOf('run');
    const kinds = entries.map(({ type, fault }) => fault?.kind ?? type).filter((kind) => kind !== 'time');
    expect(kinds).to.eql(['start', 'over-current', 'bounce', 'start', 'over-current', 'end']);
  });

  it("keeps a machine's last entries in its own recording when a reload moves that", async () => {
    await daemon.configure(hubsOf({ record: file('old') }));
    await status();
    const { handle } = hub().supervisor;
    handle.notify('inject', { kind: 'suspend' });
    // This thread reads nothing until the machine has had a whole turn, so that the entry is on its way.
    for (const beat = handle.heartbeat; handle.heartbeat < beat + 2;) handle.notify('status');
    hub().reconfigure(hubsOf({ record: file('new') }).hubs[0], hub().identity);
    await status();
    await daemon.configure(hubsOf({}));
    const kinds = async (name) => (await entriesOf(name)).map(({ type }) => type).filter((type) => type !== 'time');
    expect(await kinds('old')).to.eql(['start', 'fault', 'end']);
    expect(await kinds('new')).to.eql(['start', 'end']);
  });

  it('records as many bytes as a host may have in flight', async () => {
    await daemon.configure(hubsOf({ record: file('large') }));
    const host = await RawHost.attach(port());
    const data = new Uint8Array(LIMITS.bytesInFlight / 4);
    for (const seqnum of [1, 2, 3, 4].map(() => host.submit({ endpoint: 0x02, data }))) await host.reply(seqnum);
    await daemon.configure(hubsOf({}));
    const entries = await entriesOf('large');
    expect(entries.filter(({ type }) => type === 'request')).to.have.length(4);
    expect(entries.at(-1)).not.to.have.property('reason');
  });

  it('takes new lines for the same bytes without an unplug', async () => {
    const host = await works();
    const spans = HUB.spans.map((span) => ({ ...span, line: span.line + 1 }));
    await daemon.configure(hubsOf({ firmware: { ...HUB, spans } }));
    expect(hub().firmware.spans).to.eql(spans);
    expect((await host.control(GET_STATUS)).status).to.equal(0);
  });

  it('serves its host during the preflight of other firmware, and cancels that when it stops', async () => {
    const host = await works();
    const offTheBus = assemble('CPU 65113\nmov A,3\niowr 1Fh\nspin: inc [0]\niowr 26h\njmp spin');
    const loading = load(offTheBus).catch(({ message }) => message);
    expect((await Promise.race([loading, host.control(GET_STATUS)])).status).to.equal(0);
    await daemon.stop();
    expect(await loading).to.equal('the daemon is stopping');
  });

  it('shares a few threads among many hubs, where a crash and a stop at a breakpoint cost only their own', async () => {
    const threads = () => readdirSync('/proc/self/task').length;
    const before = threads();
    await daemon.configure(hubsOf(...Array.from({ length: 40 }, (_, index) => ({ busid: `${index + 1}-1` }))));
    const host = await works();
    expect(threads() - before).to.be.below(10);
    const [first, ...others] = [...daemon.hubs.values()].map(({ supervisor }) => supervisor);
    const [crashing, stopped] = [others.slice(0, 20), others.slice(20)];
    for (const { handle } of crashing) handle.notify('no such command');
    await Promise.all(stopped.map(({ handle }) => handle.call('debug', { order: 'pause' })));
    await eventually(() => crashing.every(({ crashes }) => crashes === 1));
    expect((await host.control(GET_STATUS)).status).to.equal(0);
    expect([first, ...stopped].map(({ crashes }) => crashes)).to.eql(Array(20).fill(0));
  });
});
