/** Requests and notifications are from CDC 1.1, sections 6.2 and 6.3. */
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect } from 'chai';
import sinon from 'sinon';
import { serial } from '../../../../daemon/service/devices/serial.js';
import { request } from '../../../../daemon/workbench/library/index.js';
import { eventually, freePort } from '../../../support/cli.js';
import { benchWith, PORT } from './bench.js';

const PATIENT = { ...PORT, timeoutMs: 10_000 };

describe('the built-in serial port', () => {
  let bench, server;
  const read = async (endpoint = 0x81) =>
    Buffer.from((await bench.transferAsync({ endpoint, length: 64 }, PATIENT)).data);
  const write = (text) => bench.transferAsync({ endpoint: 0x01, data: Buffer.from(text) }, PATIENT);

  async function listen(port = 0) {
    server = createServer().listen(port, '127.0.0.1');
    await once(server, 'listening');
    return server.address().port;
  }

  afterEach(() => {
    bench?.unplug(1);
    server?.close();
  });

  it('holds a write while it is refused, delivers it once it connects, and drops DCD after the last data', async () => {
    const port = await freePort();
    bench = benchWith(`serial:tcp://127.0.0.1:${port}`);
    const written = write('early');
    await eventually(() => bench.warnings.length > 0);
    expect(bench.warnings[0]).to.include(`no connection to 127.0.0.1:${port}: connection refused`);
    await listen(port);
    const [socket] = await once(server, 'connection');
    await written;
    expect(`${await once(socket, 'data')}`).to.equal('early');
    expect((await read(0x82)).toString('hex')).to.equal('a1200000000002000300');

    bench.control(request(0x21, 0x20, 0, 0, 7), [0x00, 0xc2, 0x01, 0x00, 2, 2, 7], PORT);
    bench.control(request(0x21, 0x22, 1), PORT);
    const line = { baudRate: 115_200, dataBits: 7, parity: 'even', stopBits: 2, dtr: true, rts: false };
    expect(bench.act(1, 'line')).to.eql({ ...line, connected: true });

    server.close();
    socket.end('bye');
    await eventually(() => !bench.act(1, 'line').connected);
    expect(bench.transfer({ endpoint: 0x82, length: 16 }, { ...PORT, timeoutMs: 200 }).actualLength).to.equal(0);
    expect(`${await read()}`).to.equal('bye');
    expect((await read(0x82)).toString('hex')).to.equal('a1200000000002000000');
  });

  it('makes each side wait while the other does not read, and loses nothing', async () => {
    const address = { host: '127.0.0.1', port: await listen() };
    const script = serial({ kind: 'serial', address, serialNumber: '1', log: { info() {}, warn() {} } });
    const retry = sinon.spy();
    script.onStart({ retry });
    const [socket] = await once(server, 'connection');
    await eventually(() => retry.called);
    const block = randomBytes(65_536);
    let blocks = 0;
    while (blocks < 1000 && script.onOut(0x01, block) === true) blocks++;
    expect(blocks).to.be.within(1, 999);
    let received = 0;
    socket.on('data', ({ length }) => (received += length));
    await eventually(() => received === blocks * block.length);
    expect(script.onOut(0x01, block)).to.equal(true);

    const sent = Buffer.concat(Array(8).fill(block));
    retry.resetHistory();
    socket.write(sent);
    await eventually(() => retry.called);
    const parts = [];
    await eventually(() => {
      const part = script.onIn(0x81, sent.length);
      if (part !== 'wait') parts.push(part);
      return Buffer.concat(parts).length === sent.length;
    });
    script.onStop();
    expect(Math.max(...parts.map(({ length }) => length))).to.be.at.most(2 * 65_536);
    expect(Buffer.concat(parts).equals(sent)).to.equal(true);
  });

  it("delivers a command's last output, and then fails with its status", async function () {
    if (process.platform === 'win32') this.skip();
    bench = benchWith('serial:exec:read word; echo "$word, you"; echo oops >&2; exit 3');
    await write('hello\n');
    await eventually(() => !bench.act(1, 'line').connected);
    bench.advance(1500);
    expect(`${await read()}`).to.equal('hello, you\n');
    expect(bench.warnings).to.eql(['oops']);
    expect(() => bench.advance(1500)).to.throw('its command ended with status 3');
  });
});
