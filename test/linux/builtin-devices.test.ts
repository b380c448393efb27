/** The built-in keyboard, mouse and serial ports under `m8hub try`. Codes are from linux/input-event-codes.h. */
import { once } from 'node:events';
import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { complaintsIn } from '../../daemon/host/guest/findings.js';
import { launch } from '../support/cli.js';
import { KERNELS } from './linux.js';

const KEY = { 1: 2, 2: 3, 4: 5, E: 18, O: 24, ENTER: 28, H: 35, L: 38, LEFTSHIFT: 42, COMMA: 51, SPACE: 57 };
const BTN_RIGHT = 0x111;

describe('the built-in devices, on Linux 6.1', () => {
  const server = createServer((socket) => socket.on('error', () => {}).pipe(socket));
  let seen;

  before(async () => {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const bridges = ["serial:exec:sed -u 's/.*/\\U&/'", `serial:tcp://127.0.0.1:${server.address().port}`];
    const ports = ['keyboard', 'mouse', ...bridges].flatMap((source, index) => ['--port', `${index + 1}=${source}`]);
    const options = ['--kernel', KERNELS['6.1'], '--no-kvm', '--timeout', '280', ...ports];
    const cwd = fileURLToPath(new URL('../..', import.meta.url));
    const run = launch(['try', ...options, '--', 'test/linux/use-builtin-devices'], { cwd });
    const { status, stdout, stderr } = await run.ended;
    expect(status, stderr).to.equal(0);
    seen = JSON.parse(stdout);
  });
  after(() => server.close());

  it('bind the usual drivers, with no complaint', () => {
    expect(seen.drivers).to.eql(['usbhid', 'usbhid', 'cdc_acm', 'cdc_acm']);
    expect(complaintsIn(seen.log).filter((line) => /usb|hub|vhci|hid|acm|input/.test(line))).to.eql([]);
  });

  it('type text into evdev, and show the LEDs', () => {
    const keys = 'LEFTSHIFT H E L L O COMMA SPACE 4 2 LEFTSHIFT 1 ENTER'.split(' ');
    expect(seen.keyboard.typed).to.eql(keys.map((name) => KEY[name]));
    expect(seen.keyboard.leds).to.include({ capsLock: true, scrollLock: false });
  });

  it('move and click, although the mouse is opened only afterwards', () => {
    expect(seen.mouse).to.eql({ moved: [1000, -333], buttons: [1, 0].map((value) => [BTN_RIGHT, value]) });
  });

  it('let pyserial talk to a command and to a server, and show its line coding and DTR', () => {
    expect(seen.exec).to.equal('HELLO\n');
    const line = { baudRate: 57_600, dataBits: 8, parity: 'odd', stopBits: 2, dtr: true, rts: true, connected: true };
    expect(seen.tcp).to.eql({ line, echoed: true, carrier: true, closedDtr: false });
  });
});
