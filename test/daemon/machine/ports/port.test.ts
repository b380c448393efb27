import { expect } from 'chai';
import { Bench } from '../../../../daemon/machine/bench/bench.js';
import { assemble } from '../../../../firmware/assembler/assemble.js';
import { manualDevice } from '../../../support/devices.js';

const IDLE = assemble('spin: iowr 26h\n jmp spin');
const READ = { endpoint: 0x81, length: 8 };
/** The datasheet's hub registers. Port 1 has the lowest bits of each. */
const [CONNECT, ENABLE, SPEED, CONTROL, SUSPEND] = [0x48, 0x49, 0x4a, 0x4b, 0x4d];
const FORCE_SE0 = 0b11;

/** A device on port 1, which always has power. The test plays the firmware, and begins early in a frame. */
function plugged(speed = 'full') {
  const bench = new Bench(IDLE, { power: Array(4).fill('always') });
  bench.busReset();
  const { io } = bench.machine.chip;
  const [port] = bench.machine.ports;
  const [device, events] = [manualDevice(speed), []];
  port.events.listen((event) => events.push(event));
  io.write(0x1f, 0x80);
  bench.plug(1, device);
  bench.advance(0.1);
  const enable = (speedBit = Number(speed === 'low')) => (io.write(SPEED, speedBit), io.write(ENABLE, 1));
  const force = (control, us) => (io.write(CONTROL, control), bench.advance(us / 1000), io.write(CONTROL, 0));
  return { bench, io, port, device, events, enable, force, read: () => bench.submit(READ, { port: 1 }) };
}

describe('a port', () => {
  for (const [speed, bit] of [
    ['full', 0],
    ['low', 1],
  ]) {
    it(`reaches a ${speed}-speed device only while its speed bit is ${bit}`, () => {
      const { bench, io, device, enable, read } = plugged(speed);
      enable(1 - bit);
      const unheard = read();
      // The chip will take the idle lines for babble when the frame ends. Until then only the bit is wrong.
      expect([bench.register(ENABLE), device.held]).to.eql([1, []]);
      io.write(SPEED, bit);
      const heard = read();
      expect(device.held).to.have.length(1);
      io.write(SPEED, 1 - bit);
      expect([heard.result?.status, device.held]).to.eql([-71, []]);
      bench.advance(1);
      expect(unheard.result.status).to.equal(-71);
    });
  }

  it('resets its device once for a long SE0, and never for one under 2.5 µs or for J or K (7.1.7.3)', () => {
    const { bench, io, device, events, force } = plugged();
    force(FORCE_SE0, 2.4);
    for (const control of [0b01, 0b10]) force(control, 100);
    bench.advance(0.1);
    expect(device.resets).to.equal(0);
    io.write(CONTROL, FORCE_SE0);
    for (let count = 0; count < 100; count++) {
      bench.advance(0.005);
      io.write(SPEED, 2 * (count % 2));
    }
    expect([device.resets, events]).to.eql([1, ['reset']]);
  });

  it('has no device to reset when it is empty, nor when the SE0 is that of the device', () => {
    const { bench, port, events, force } = plugged();
    port.disturb('SE0');
    bench.advance(0.1);
    bench.unplug(1);
    force(FORCE_SE0, 100);
    expect(events).to.eql([]);
  });

  it('counts as enabled through a suspend, but not while it is forced or empty', () => {
    const { bench, io, port, events, enable, force } = plugged();
    enable();
    io.write(SUSPEND, 1);
    expect([port.reachable, events]).to.eql([false, ['enabled']]);
    io.write(SUSPEND, 0);
    expect(port.reachable).to.equal(true);
    force(0b01, 1);
    bench.unplug(1);
    expect(events).to.eql(['enabled', 'disabled', 'enabled', 'disabled']);
  });

  it('shows a first device at once, and one that takes the place of another after 5 ms', () => {
    const { bench } = plugged();
    const connected = (ms) => (bench.advance(ms), bench.register(CONNECT));
    expect(connected(0)).to.equal(1);
    bench.plug(1, manualDevice());
    expect([connected(4.9), connected(0.2)]).to.eql([0, 1]);
  });

  it('shows the chip a high-speed device as a full-speed one (USB 2.0, 7.1.5.2)', () => {
    const [high, full] = ['high', 'full'].map((speed) => plugged(speed).bench.machine.chip.hub.ports[0]);
    expect([high.connected, high.device]).to.eql([true, full.device]);
  });

  it('passes nothing while the chip is off the bus', () => {
    const { bench, io, device, enable, read } = plugged();
    enable();
    io.write(0x1f, 0x83);
    const pending = read();
    expect(device.held).to.eql([]);
    bench.advance(1);
    expect(pending.result.status).to.equal(-71);
  });

  it('reports silence when the frame ends, and only to a transfer that was not unlinked first', () => {
    const { bench, read } = plugged();
    const [unlinked, waiting] = [read(), read()];
    unlinked.unlink();
    bench.advance(Math.ceil(bench.nowMs) - bench.nowMs);
    expect([unlinked.result.status, waiting.result]).to.eql([-104, undefined]);
    bench.advance(0.001);
    expect(waiting.result.status).to.equal(-71);
  });

  it('refuses an isochronous transfer with any packet over wMaxPacketSize, with -EMSGSIZE as Linux does', () => {
    const { bench, device, enable } = plugged();
    enable();
    const statuses = [200, 201].map((length) => {
      const packets = [1, length].map((length, offset) => ({ offset, length }));
      return bench.submit({ endpoint: 0x83, length: 202, packets }, { port: 1 }).result?.status;
    });
    expect([statuses, device.held.length]).to.eql([[undefined, -90], 1]);
  });
});
