import { expect } from 'chai';
import sinon from 'sinon';
import { request, setAddress, setConfiguration } from '../../descriptors/setup.js';
import { controlTransfer, type Result, type Transfer } from '../../descriptors/transfer.js';
import { LIMITS } from '../../usbip/limits.js';
import { Requester } from '../../usbip/requester.js';
import { CONFIGURATION } from '../descriptors/samples.js';
import { words } from './raw-host.js';
import { cleanUp, imported, run, Tap, until } from './rig.js';

const BULK_IN = { endpoint: 0x81, length: 64 };
const GET_STATUS = controlTransfer(request(0x80, 0, 0, 0, 2));
const CONFIGURE = controlTransfer(setConfiguration(1));
const setInterface = (number: number, alternate: number) => controlTransfer(request(1, 11, alternate, number));

function isoIn(count: number, length = 192): Transfer {
  const packets = Array.from({ length: count }, (_, index) => ({ offset: length * index, length }));
  return { endpoint: 0x83, length: count * length, packets };
}

/** An imported device with all of its endpoints selected. */
async function streaming(...args: Parameters<typeof imported>) {
  const { device, remote } = await imported(...args);
  /** Runs a transfer that must be the next on the wire, and returns its command. */
  const pass = async (transfer: Transfer, status = 0) => {
    const result = run(device, transfer);
    const command = await remote.command();
    expect([command.ep, command.length]).to.deep.equal([transfer.endpoint & 15, transfer.length]);
    remote.answer(command, status);
    expect((await result).status).to.equal(status);
    return command;
  };
  const results: Result[] = [];
  const start = (transfer: Transfer) => device.submit(transfer, (result) => results.push(result));
  await pass(CONFIGURE);
  await pass(setInterface(1, 1));
  return { device, remote, pass, start, results, statuses: () => results.map(({ status }) => status) };
}

describe('USB/IP client: transfers', () => {
  afterEach(() => sinon.restore());
  afterEach(cleanUp);

  it('reads the last answer of an exporter that has closed, though commands to it fail first', async () => {
    const { remote, start, results, statuses } = await streaming();
    start(BULK_IN);
    remote.answer(await remote.command(), 0, Buffer.from('last'));
    remote.stream.destroy();
    // The first of these draws a TCP reset, and the second cannot be written.
    start(BULK_IN);
    start(BULK_IN);
    await until(() => results.length === 3);
    expect([statuses(), String(Buffer.from(results[0].data))]).to.deep.equal([[0, -108, -108], 'last']);
  });

  it('sends the devid of the import, and frames replies that name no endpoint by its own table', async () => {
    const { remote, start, results } = await streaming();
    start({ ...BULK_IN, shortNotOk: true });
    start({ endpoint: 1, length: 384, data: new Uint8Array(384).fill(7), zeroPacket: true });
    const [read, write] = [await remote.command(), await remote.command()];
    expect(read).to.include({ devid: 0x30005, direction: 1, ep: 1, flags: 0x201 });
    expect(write).to.deep.include({ devid: 0x30005, direction: 0, flags: 0x40, data: Buffer.alloc(384, 7) });
    remote.answer(write, 0, undefined, 384);
    remote.answer(read, -121, Buffer.of(1, 2));
    await until(() => results.length === 2);
    expect(results).to.deep.equal([
      { status: 0, actualLength: 384, data: new Uint8Array() },
      { status: -121, actualLength: 2, data: Uint8Array.of(1, 2) },
    ]);
  });

  it('passes over number_of_packets in a reply that is not isochronous', async () => {
    const { device, remote } = await streaming();
    for (const count of [0, 0xffffffff, 3]) {
      const result = run(device, GET_STATUS);
      remote.write(words(3, (await remote.command()).seqnum, 0, 0, 0, 0, 2, 0, count, 0, 0, 0), Buffer.of(1, 0));
      expect([...(await result).data]).to.deep.equal([1, 0]);
    }
  });

  it('reads an isochronous IN of 128 packets, some short, a byte at a time', async () => {
    const tap = new Tap();
    const result = run(new Requester(tap, 0, LIMITS), isoIn(128));
    const lengths = Array.from({ length: 128 }, (_, index) => index % 4);
    const data = Buffer.concat(lengths.map((length, index) => Buffer.alloc(length, index)));
    const descriptors = lengths.map((length, index) => words(192 * index, 192, length, 0));
    for (const byte of Buffer.concat([words(3, 1, 0, 0, 0, 0, 192, 9, 128, 0, 0, 0), data, ...descriptors])) {
      tap.push(Buffer.of(byte));
    }
    const packets = lengths.map((actualLength) => ({ status: 0, actualLength }));
    const expected = { status: 0, actualLength: 192, data: new Uint8Array(data), packets, startFrame: 9 };
    expect(await result).to.deep.equal(expected);
  });

  it('wraps its sequence numbers', () => {
    const tap = new Tap();
    const requester = new Requester(tap, 0, LIMITS, 0xfffffffe);
    for (let count = 0; count < 3; count++) requester.submit(BULK_IN, () => {});
    expect(tap.writes.map((command) => command.readUInt32BE(4))).to.deep.equal([0xffffffff, 1, 2]);
  });

  for (const [replies, status] of [
    [[-104], -104],
    [['data', 0], 0],
    [[0], -104],
    [[0, 'data'], -104],
    [[-104, 'data'], -104],
  ] as const) {
    it(`ends the middle one of three once, as ${status}, if its unlink is met by: ${replies}`, async () => {
      const { remote, start, statuses, pass } = await streaming();
      const unlinks = [1, 2, 3].map(() => start(BULK_IN));
      const submits = [await remote.command(), await remote.command(), await remote.command()];
      unlinks[1]();
      unlinks[1]();
      const unlink = await remote.command();
      expect(unlink).to.include({ code: 2, devid: 0x30005, target: submits[1].seqnum });
      for (const reply of replies) {
        if (reply === 'data') remote.answer(submits[1], 0, Buffer.of(1));
        else remote.answerUnlink(unlink, reply);
      }
      remote.answer(submits[0], -32);
      remote.answer(submits[2], -71);
      await until(() => statuses().length >= 3);
      for (const again of unlinks) again();
      await pass(GET_STATUS);
      expect(statuses()).to.deep.equal([status, -32, -71]);
    });
  }

  it('leaves a transfer 50 ms to end by itself before its unlink is sent', async () => {
    const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] });
    const tap = new Tap();
    const requester = new Requester(tap, 0, LIMITS);
    const statuses: number[] = [];
    const [quick, slow, old] = [1, 2, 3].map(() => requester.submit(BULK_IN, ({ status }) => statuses.push(status)));
    const targets = () => tap.writes.slice(3).map((command) => command.readUInt32BE(20));
    clock.tick(10);
    quick();
    slow();
    tap.push(Buffer.concat([words(3, 1)], 48));
    await until(() => statuses.length > 0);
    clock.tick(39);
    expect([statuses, targets()]).to.deep.equal([[0], []]);
    clock.tick(1);
    old();
    expect(targets()).to.deep.equal([2, 3]);
  });

  it('fails every transfer once when the exporter dies, and those that come later', async () => {
    const { device, remote, start, statuses } = await streaming();
    start(BULK_IN)();
    for (const transfer of [isoIn(2), CONFIGURE, BULK_IN]) start(transfer);
    await remote.read(48 * 4 + 32);
    remote.stream.end();
    expect(await device.closed).to.equal('the exporter closed the connection');
    start(BULK_IN)();
    device.reset();
    expect(statuses()).to.deep.equal(Array(5).fill(-108));
  });

  const head = (seqnum: number, length: number, count = 0) => words(3, seqnum, 0, 0, 0, 0, length, 0, count, 0, 0, 0);
  const lies: [string, Transfer, (seqnum: number) => Buffer[]][] = [
    ['a reply has 65 bytes, for a transfer of 64', BULK_IN, (n) => [head(n, 65)]],
    ['a reply has 4294967295 bytes', BULK_IN, (n) => [head(n, -1)]],
    ['sequence number 999, which no transfer has', BULK_IN, () => [head(999, 0)]],
    ['reply 0x00000001 is to neither', BULK_IN, (n) => [words(1, n), Buffer.alloc(40)]],
    ['2147483647 isochronous packets, for a transfer of 2', isoIn(2), (n) => [head(n, 0, 0x7fffffff)]],
    ['add up to 3 bytes, not 4', isoIn(1), (n) => [head(n, 4, 1), words(0), words(0, 192, 3, 0)]],
    ['4 bytes in an isochronous packet of 2', isoIn(2, 2), (n) => [head(n, 4, 2), words(0, 0, 2, 4, 0, 2, 2, 0, 0)]],
  ];
  for (const [reason, transfer, reply] of lies) {
    it(`hangs up on a lie: ${reason}`, async () => {
      const { device, remote, start, statuses } = await streaming();
      start(transfer);
      remote.write(...reply((await remote.command()).seqnum));
      expect(await device.closed).to.include(reason);
      expect(statuses()).to.deep.equal([-108]);
      await remote.closed;
    });
  }

  it('hangs up on an exporter that answers without reading', async () => {
    const tap = Object.assign(new Tap(), { reads: false });
    const requester = new Requester(tap, 0, { ...LIMITS, unreadBytes: 200 });
    for (let seqnum = 1; requester.isOpen; seqnum++) {
      await new Promise((resolve) => {
        requester.submit(BULK_IN, resolve);
        tap.push(head(seqnum, 0));
      });
    }
    expect(await requester.closed).to.equal('the exporter does not read its commands');
  });

  it('fails what is over a limit, and takes more once there is room', async () => {
    const { device, remote, start, statuses, pass } = await streaming({ transfersInFlight: 2, bytesInFlight: 200 });
    for (const length of [64, 137, 136, 0]) start({ endpoint: 0x81, length });
    expect(statuses()).to.deep.equal([-90, -90]);
    remote.answer(await remote.command());
    remote.answer(await remote.command());
    await until(() => statuses().length === 4);
    await pass({ endpoint: 0x81, length: 200 });
    device.close();
    await remote.closed;
  });

  describe("what would cost a connection to Linux's exporter", () => {
    const kept: [string, Transfer, number][] = [
      ['an endpoint that does not exist', { endpoint: 2, length: 1, data: Uint8Array.of(0) }, -2],
      ['no isochronous packets', isoIn(0), -22],
      ['too many isochronous packets', isoIn(1025, 1), -90],
      ['a packet longer than wMaxPacketSize', isoIn(1, 193), -90],
      ['a packet outside the buffer', { ...isoIn(2), length: 383 }, -22],
      ['packets on a bulk endpoint', { ...isoIn(1), endpoint: 0x81 }, -22],
      ['a plain transfer on an isochronous endpoint', { endpoint: 0x83, length: 8 }, -22],
      ['a buffer that is not wLength', { ...GET_STATUS, length: 1 }, -22],
      ['endpoint 0 without a request', { endpoint: 0x80, length: 8 }, -22],
      ['an OUT without its data', { endpoint: 1, length: 8 }, -22],
      ['an interrupt buffer that the kernel cannot allocate', { endpoint: 0x82, length: 2 ** 22 + 1 }, -90],
      ['SET_ADDRESS', controlTransfer(setAddress(9)), 0],
    ];
    for (const [name, transfer, status] of kept) {
      it(`ends here, as ${status}: ${name}`, async () => {
        const { device, pass } = await streaming();
        expect((await run(device, transfer)).status).to.equal(status);
        await pass(BULK_IN);
      });
    }

    it('ends here: any endpoint before a configuration, and one whose packets have no bytes', async () => {
      expect((await run((await imported()).device, BULK_IN)).status).to.equal(-2);
      const { device } = await streaming({}, 2, CONFIGURATION.with(26, 0));
      expect((await run(device, BULK_IN)).status).to.equal(-90);
    });

    it('is mended: an interval that usb_submit_urb refuses, and a bulk buffer that must be scattered', async () => {
      const [full, high] = [await streaming(), await streaming({}, 3)];
      const poll = { endpoint: 0x82, length: 8 };
      expect(await full.pass(poll)).to.include({ interval: 10 });
      expect(await full.pass({ ...poll, interval: 4096 })).to.include({ interval: 255 });
      expect(await full.pass(isoIn(1))).to.include({ interval: 1 });
      expect(await high.pass(poll)).to.include({ interval: 512 });
      expect(await high.pass({ endpoint: 0x81, length: 2 ** 22 + 1 })).to.include({ flags: 0x40200 });
    });

    it('holds transfers behind a change of setting, and judges them by its outcome', async () => {
      const { remote, start, statuses } = await streaming();
      for (const transfer of [setInterface(1, 0), isoIn(1), BULK_IN]) start(transfer);
      start(BULK_IN)();
      remote.answer(await remote.command());
      expect(await remote.command()).to.include({ ep: 1 });
      expect(statuses()).to.deep.equal([-104, 0, -2]);
    });

    it('knows which failed changes leave the endpoints working', async () => {
      const { device, pass } = await streaming();
      for (const harmless of [setInterface(1, 7), setInterface(0, 0), controlTransfer(setConfiguration(7))]) {
        await pass(harmless, -32);
        await pass(isoIn(1));
        await pass(BULK_IN);
      }
      await pass(setInterface(1, 0), -32);
      expect((await run(device, isoIn(1))).status).to.equal(-2);
      await pass(CONFIGURE, -71);
      expect((await run(device, BULK_IN)).status).to.equal(-2);
    });
  });

  describe('reset', () => {
    const PORT_RESET = request(0x23, 3, 4);

    it('takes back what is in flight, resets, and only then sends what follows', async () => {
      const { device, remote, start, statuses } = await streaming({ unlinkGraceMs: 20 });
      start(BULK_IN);
      await remote.command();
      device.reset();
      start(BULK_IN);
      start(GET_STATUS);
      remote.answerUnlink(await remote.command(), -104);
      for (const setup of [PORT_RESET, GET_STATUS.setup]) {
        const command = await remote.command();
        expect(command.setup).to.deep.equal(setup);
        remote.answer(command);
      }
      await until(() => statuses().length === 3);
      expect(statuses()).to.deep.equal([-71, -2, 0]);
    });

    it('sends one for all that came during the last, and minds no stall', async () => {
      const { device, remote } = await streaming();
      for (let count = 0; count < 100; count++) device.reset();
      void run(device, GET_STATUS);
      for (const setup of [PORT_RESET, GET_STATUS.setup]) {
        const command = await remote.command();
        expect(command.setup).to.deep.equal(setup);
        remote.answer(command, -32);
      }
    });
  });
});
