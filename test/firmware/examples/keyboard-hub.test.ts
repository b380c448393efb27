/** Section numbers are those of HID 1.11. */
import { expect } from 'chai';
import { clearPortFeature, getHubDescriptor, PortFeature, setPortFeature } from '../../../descriptors/hub.js';
import { parseConfiguration, parseString } from '../../../descriptors/parse.js';
import { getDescriptor, request, setConfiguration } from '../../../descriptors/setup.js';
import { Status } from '../../../descriptors/transfer.js';
import { exportedRig } from '../../daemon/machine/export/rig.js';
import { example } from './rig.js';

const [H, U, B] = [0x0b, 0x18, 0x05];
const GET_REPORT = request(0xa1, 1, 0x0100, 0, 8);
const GET_IDLE = request(0xa1, 2, 0, 0, 1);
const GET_PROTOCOL = request(0xa1, 3, 0, 0, 1);
const setIdle = (ms) => request(0x21, 10, (ms / 4) << 8);
const setProtocol = (protocol) => request(0x21, 11, protocol);
const ALLOW_WAKEUP = request(0x00, 3, 1);

const report = (...keys) => [0, 0, ...keys, 0, 0, 0, 0, 0, 0].slice(0, 8);

describe('the keyboard hub', () => {
  const firmware = example('keyboard-hub');
  let machine, advance, hub, keyboard, reports, diagnostics;

  function ask(setup, device = keyboard) {
    const { status, data } = device.control(setup);
    expect(status, JSON.stringify(setup)).to.equal(Status.Ok);
    return [...data];
  }

  /** Keeps a read waiting on endpoint 1, as a driver does. */
  function listen() {
    keyboard.device.submit({ endpoint: 0x81, length: 8 }, ({ status, data }) => {
      if (status !== Status.Ok) return;
      reports.push([...data]);
      listen();
    });
  }

  function hold(pin, level, ms = 30) {
    machine.board.hold(pin, level);
    advance(ms);
  }

  beforeEach(() => {
    const rig = exportedRig({ firmware });
    ({ machine } = rig.exported);
    ({ advance } = rig);
    [reports, diagnostics] = [[], []];
    machine.diagnostics.listen((diagnostic) => diagnostics.push(diagnostic));
    keyboard = rig.attachConfigured(5);
    hub = rig.attachHub([5]);
    hub.reset(5);
    for (const change of ['C_PORT_CONNECTION', 'C_PORT_RESET']) ask(clearPortFeature(5, PortFeature[change]), hub);
    hub.statusOf(5);
    ask(getDescriptor(1, 0, 64));
    ask(getDescriptor(2, 0, 255));
    ask(setConfiguration(1));
  });

  afterEach(() => expect(diagnostics).to.eql([]));

  it('is a compound device whose fifth port is not removable', () => {
    const [, , ports, characteristics, , , , fixed] = ask(getHubDescriptor(255), hub);
    expect([ports, characteristics & 0b100, fixed]).to.eql([5, 0b100, 1 << 5]);
    const names = [hub, keyboard].map((device) => parseString(device.control(getDescriptor(3, 2, 255)).data));
    expect(names).to.eql(['Keyboard hub', 'Three-key keyboard']);
  });

  it('has a boot keyboard, whose HID descriptor gives the length of its report descriptor', () => {
    const configuration = ask(getDescriptor(2, 0, 255));
    const [only] = parseConfiguration(Uint8Array.from(configuration)).interfaces;
    expect(only).to.include({ bInterfaceClass: 3, bInterfaceSubClass: 1, bInterfaceProtocol: 1 });
    const hid = ask(request(0x81, 6, 0x2100, 0, 255));
    expect(hid).to.eql(configuration.slice(18, 27));
    const items = ask(request(0x81, 6, 0x2200, 0, 255));
    expect([items.length, ...items.slice(0, 6), items.at(-1)]).to.eql([hid[7], 5, 1, 9, 6, 0xa1, 1, 0xc0]);
  });

  it('reports each change of its keys once, and answers GET_REPORT with the same', () => {
    ask(setIdle(0));
    listen();
    for (const pin of ['P1.0', 'P1.1', 'P1.2']) hold(pin, 0);
    hold('P1.0', 1);
    expect(ask(GET_REPORT)).to.eql(report(U, B));
    advance(1100);
    expect(reports).to.eql([report(H), report(H, U), report(H, U, B), report(U, B)]);
  });

  it('waits for a key to stop bouncing', () => {
    listen();
    for (let edge = 0; edge < 20; edge++) hold('P1.1', edge % 2, 3);
    hold('P1.1', 0);
    expect(reports).to.eql([report(U)]);
  });

  it('keeps a press and its release for a host that is slow to ask', () => {
    hold('P1.2', 0);
    hold('P1.2', 1);
    listen();
    advance(30);
    expect(reports).to.eql([report(B), report()]);
  });

  it('repeats its report at the idle rate, which begins as 500 ms (7.2.4)', () => {
    expect(ask(GET_IDLE)).to.eql([125]);
    ask(setIdle(100));
    listen();
    advance(1090);
    expect([ask(GET_IDLE), reports.length]).to.eql([[25], 10]);
  });

  it('keeps the protocol that it is given until a reset (7.2.6)', () => {
    ask(setProtocol(0));
    expect(ask(GET_PROTOCOL)).to.eql([0]);
    hub.reset(5);
    ask(setConfiguration(1));
    expect(ask(GET_PROTOCOL)).to.eql([1]);
  });

  it('stalls what it does not have', () => {
    for (const setup of [
      request(0xa1, 1, 0x0300, 0, 8),
      request(0xa1, 1, 0x0101, 0, 8),
      request(0xa1, 2, 0, 1, 1),
      request(0x81, 6, 0x2300, 0, 8),
      request(0xc0, 1, 0, 0, 1),
      setProtocol(2),
      getHubDescriptor(9),
    ]) {
      expect(keyboard.control(setup).status, JSON.stringify(setup)).to.equal(Status.Stall);
    }
  });

  it('does not wake the bus from a disabled port', () => {
    ask(ALLOW_WAKEUP);
    ask(clearPortFeature(5, PortFeature.PORT_ENABLE), hub);
    machine.bus.suspend();
    advance(20);
    hold('P1.0', 0, 100);
    expect(machine.bus.state).to.equal('suspended');
  });

  for (const allowed of [true, false]) {
    it(allowed ? 'resumes its port at a key, if the host allows it' : 'otherwise leaves the port suspended', () => {
      if (allowed) ask(ALLOW_WAKEUP);
      ask(setPortFeature(5, PortFeature.PORT_SUSPEND), hub);
      hold('P1.0', 0);
      expect(hub.statusOf(5)).to.include(allowed ? 'C_PORT_SUSPEND' : 'PORT_SUSPEND');
    });

    it(allowed ? 'wakes the bus at a key, and then reports it' : 'otherwise lets the bus sleep', () => {
      if (allowed) ask(ALLOW_WAKEUP);
      listen();
      machine.bus.suspend();
      advance(20);
      expect(machine.chip.power.state).to.equal('suspended');
      hold('P1.0', 0, 100);
      expect([machine.bus.state, reports]).to.eql(allowed ? ['active', [report(H)]] : ['suspended', []]);
    });
  }
});
