import { expect } from 'chai';
import { getEventListeners } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import sinon from 'sinon';
import { importDevice, listDevices, requestImport } from '../../usbip/client.js';
import { CONFIGURATION, DEVICE } from '../descriptors/samples.js';
import { Wire, words } from './raw-host.js';
import { cleanUp, exporter, imported, type RawExporter, RECORD, rejection, serve, until } from './rig.js';

type Script = (remote: RawExporter) => unknown;

const IMPATIENT = { requestMs: 10, unlinkGraceMs: 0, unlinkMs: 10 };

describe('USB/IP client: lists and imports', () => {
  afterEach(() => sinon.restore());
  afterEach(cleanUp);

  it('lists devices', async () => {
    const { port } = await serve();
    expect(await listDevices({ host: '127.0.0.1', port })).to.deep.equal([RECORD]);
  });

  it('refuses an endless list', async () => {
    const { address } = await exporter((remote) => remote.write(words(0x0111_0005, 0, -1)));
    expect(await rejection(listDevices(address))).to.include('4294967295 devices is over the limit of 4096');
  });

  it('imports a device whose record is blank, and reads its descriptors from endpoint 0', async () => {
    const { device } = await imported();
    expect(device.record).to.include({ busid: '3-1', bConfigurationValue: 0, bNumInterfaces: 0 });
    expect(device.descriptor).to.include({ idVendor: 0x1209, bMaxPacketSize0: 8 });
    expect([device.speed, device.configurations]).to.deep.equal(['full', [CONFIGURATION]]);
  });

  it("takes Linux's speeds 1 and 3 for low and high", async () => {
    expect([(await imported({}, 1)).device.speed, (await imported({}, 3)).device.speed]).to.deep.equal(['low', 'high']);
  });

  it('reads nothing past the handshake until it is asked to', async () => {
    const { address, remotes } = await exporter(async (remote) => {
      remote.stream.cork();
      await remote.grant();
      remote.write(Buffer.from('early'));
      remote.stream.uncork();
    });
    const { socket } = await requestImport(address, '3-1');
    for (let turn = 0; turn < 10; turn++) await setImmediate();
    expect(socket.bytesRead).to.equal(320);
    const wire = new Wire(socket.resume());
    remotes[0].stream.end(', late');
    expect(String(await wire.rest())).to.equal('early, late');
  });

  it('says so when nothing listens', async () => {
    const { port, listener } = await serve();
    listener.close();
    expect(await rejection(importDevice({ host: '127.0.0.1', port }, '3-1'))).to.equal(
      `127.0.0.1:${port}, bus id "3-1": connection refused; is the exporter running?`,
    );
  });

  const says = (bytes: Buffer) => (remote: RawExporter) => remote.write(bytes);
  const granted = (script: Script) => (remote: RawExporter) => remote.grant().then(() => script(remote));
  const stalls = async (remote: RawExporter) => {
    for (;;) remote.answer(await remote.command(), -32);
  };
  const cases: [string, Script][] = [
    ['the exporter refused the request', says(words(0x0111_0003, 1))],
    ['the device is busy', says(words(0x0111_0003, 2))],
    ['the device is in an error state', says(words(0x0111_0003, 3))],
    ['no such bus id', says(words(0x0111_0003, 4))],
    ['refused, with status 99', says(words(0x0111_0003, 99))],
    ["version 0x0106, not USB/IP's 0x0111", says(words(0x0106_0003, 0))],
    ['has code 0x0005, not 0x0003', says(words(0x0111_0005, 0))],
    ['closed the connection before it answered', (remote) => remote.stream.end(words(0x0111_0003, 0, 0))],
    [String.raw`answered for bus id "3-1\n"`, (remote) => remote.grant(2, '3-1\n')],
    ['its speed is super', (remote) => remote.grant(5)],
    ['the exporter closed the connection', granted((remote) => remote.stream.end())],
    ['cannot read the device descriptor: stalled', granted(stalls)],
    ['device descriptor has 8 bytes', granted((remote) => remote.describe(DEVICE.subarray(0, 8)))],
    ['bMaxPacketSize0 is 0', granted((remote) => remote.describe(DEVICE.with(7, 0)))],
    ['bNumConfigurations is 0', granted((remote) => remote.describe(DEVICE.with(17, 0)))],
    ['configuration descriptor has bLength 0', granted((remote) => remote.describe(DEVICE, CONFIGURATION.with(0, 0)))],
    ['65 bytes, for a transfer of 18', granted(async (one) => one.answer(await one.command(), 0, Buffer.alloc(65)))],
  ];
  for (const [cause, script] of cases) {
    it(`rejects in one line, and hangs up: ${cause}`, async () => {
      const { address, remotes } = await exporter(script);
      const message = await rejection(importDevice(address, '3-1'));
      expect(message).to.include(cause).and.not.include('\n');
      await remotes[0].closed;
    });
  }

  it('asks only what Linux asks: three tries, and no configuration after one that stalls', async () => {
    const asked = [];
    const padded = Uint8Array.of(...CONFIGURATION.with(2, 100), 0, 0);
    const { address } = await exporter(async (remote) => {
      await remote.grant();
      for (const answer of [-71, Buffer.alloc(0), DEVICE.with(17, 3), padded, padded, -32, -32, -32]) {
        const command = await remote.command();
        asked.push(`${command.setup.wValue.toString(16)}:${command.length}`);
        if (typeof answer === 'number') remote.answer(command, answer);
        else remote.answer(command, 0, answer.subarray(0, command.length));
      }
    });
    const device = await importDevice(address, '3-1');
    device.close();
    expect(asked.join(' ')).to.equal('100:18 100:18 100:18 200:9 200:100 201:9 201:9 201:9');
    expect(device.configurations).to.deep.equal([padded]);
  });

  describe('with a device that misses a request', () => {
    const REQUESTS = ['100:18', '200:9', '200:75'];
    let clock: sinon.SinonFakeTimers;
    beforeEach(() => (clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] })));

    function answer(remote: RawExporter, command) {
      remote.answer(command, 0, (command.setup.wValue === 0x100 ? DEVICE : CONFIGURATION).subarray(0, command.length));
    }

    /** Linux waits 5 s for a request. */
    async function awaitUnlink(remote: RawExporter, command) {
      clock.tick(5000);
      const unlink = await remote.command();
      expect(unlink).to.include({ code: 2, target: command.seqnum });
      return unlink;
    }

    /** Imports a device whose requests go to `handle`, and gives those requests. */
    async function requestsOfImport(handle: (remote: RawExporter, command, index: number) => unknown) {
      const asked = [];
      const { address, remotes } = await exporter(async (remote) => {
        await remote.grant();
        for (;;) {
          const command = await remote.command();
          await handle(remote, command, asked.push(`${command.setup.wValue.toString(16)}:${command.length}`) - 1);
        }
      });
      const device = await importDevice(address, '3-1');
      device.close();
      expect([device.configurations, remotes.length]).to.deep.equal([[CONFIGURATION], 1]);
      return asked;
    }

    const misses: Record<string, (remote: RawExporter, command) => unknown> = {
      'answers the unlink': async (remote, command) => remote.answerUnlink(await awaitUnlink(remote, command), -104),
      'reports a timeout of its own': (remote, command) => remote.answer(command, -110),
      async 'ignores the unlink'(remote, command) {
        await awaitUnlink(remote, command);
        clock.tick(1000);
      },
      async 'answers when the request has been given up'(remote, command) {
        await awaitUnlink(remote, command);
        clock.tick(1000);
        answer(remote, command);
      },
    };
    for (const [name, miss] of Object.entries(misses)) {
      it(`asks again on the same connection, if the exporter ${name}`, async () => {
        for (const [missed, request] of REQUESTS.entries()) {
          const asked = await requestsOfImport((remote, command, index) =>
            (index === missed ? miss : answer)(remote, command),
          );
          expect(asked).to.deep.equal(REQUESTS.toSpliced(missed, 0, request));
        }
      });
    }

    it('takes an answer that crosses the unlink, however long all the requests take together', async () => {
      const asked = await requestsOfImport(async (remote, command) => {
        const unlink = await awaitUnlink(remote, command);
        answer(remote, command);
        remote.answerUnlink(unlink, 0);
      });
      expect(asked).to.deep.equal(REQUESTS);
    });

    it('gives up at the third miss of one request', async () => {
      const missed = sinon.spy(misses['answers the unlink']);
      expect(await rejection(requestsOfImport(missed))).to.include('cannot read the device descriptor: timed out');
      expect(missed.callCount).to.equal(3);
    });
  });

  it('refuses a bus id that would be cut short', async () => {
    const { address } = await exporter(() => {});
    expect(await rejection(importDevice(address, 'x'.repeat(32)))).to.include('at most 31 bytes');
  });

  it('gives up on a connection that is not made', async () => {
    const { address } = await exporter(() => {});
    const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const failed = rejection(importDevice(address, '3-1'));
    clock.tick(5000);
    expect(await failed).to.include('no connection within 5000 ms');
  });

  const silences: [string, object, Script][] = [
    ['no answer within 20 ms', { handshakeMs: 20 }, (remote) => remote.read(40)],
    ['cannot read the device descriptor: timed out', IMPATIENT, granted((remote) => remote.command())],
  ];
  for (const [cause, limits, script] of silences) {
    it(`gives up: ${cause}`, async () => {
      const { address } = await exporter(script);
      expect(await rejection(importDevice(address, '3-1', undefined, limits))).to.include(cause);
    });

    it(`can be told to give up before that: ${cause}`, async () => {
      const controller = new AbortController();
      const { address, remotes } = await exporter(async (remote) => {
        await script(remote);
        controller.abort(new Error('unplugged'));
      });
      expect(await rejection(importDevice(address, '3-1', controller.signal))).to.equal('unplugged');
      await until(() => remotes[0].stream.destroyed);
      expect(getEventListeners(controller.signal, 'abort')).to.have.length(0);
    });
  }
});
