import { expect } from 'chai';
import { clearPortFeature, getPortStatus, PortFeature, setPortFeature } from '../../../../descriptors/hub.js';
import { parseDevice } from '../../../../descriptors/parse.js';
import { getDescriptor, request, setConfiguration } from '../../../../descriptors/setup.js';
import { Status } from '../../../../descriptors/transfer.js';
import { example } from '../../../firmware/examples/rig.js';
import { sourceSink } from '../../../support/devices.js';
import { exportedRig } from './rig.js';

const { C_PORT_CONNECTION, C_PORT_RESET, PORT_ENABLE, PORT_POWER, PORT_RESET, PORT_SUSPEND } = PortFeature;
const [PLACEHOLDER, HUB, KEYBOARD] = [0x0002, 0x0004, 0x0005];
const REPORT = { endpoint: 0x81, length: 8 };

const productOf = (lane) => parseDevice(lane.control(getDescriptor(1, 0, 18)).data).idProduct;

describe('the fifth lane', () => {
  const firmware = example('keyboard-hub');
  let rig, hub;
  beforeEach(() => (rig = exportedRig({ firmware })));
  afterEach(() => expect(rig.exported.machine.lastDiagnostic).to.equal(undefined));

  const attachHub = () => (hub = rig.attachHub([1, 2, 3, 4, 5]));
  const changedPorts = () => hub.transfer({ endpoint: 0x81, length: 1 }).data[0];

  /** What Linux does about a new connection, up to the first request to the device. */
  function enable() {
    expect(hub.statusOf(5)).to.have.members(['PORT_POWER', 'PORT_CONNECTION', 'C_PORT_CONNECTION']);
    hub.control(clearPortFeature(5, C_PORT_CONNECTION));
    hub.reset(5);
    expect(hub.statusOf(5)).to.include('PORT_ENABLE');
    hub.control(clearPortFeature(5, C_PORT_RESET));
  }

  function bringUp(lane) {
    enable();
    lane.control(getDescriptor(1, 0, 64));
    hub.reset(5);
    hub.control(clearPortFeature(5, C_PORT_RESET));
    expect(hub.statusOf(5)).to.include('PORT_ENABLE');
    expect(productOf(lane)).to.equal(KEYBOARD);
    lane.control(setConfiguration(1));
    return lane;
  }

  function live() {
    const lane = rig.attachConfigured(5);
    attachHub();
    return bringUp(lane);
  }

  function types(lane) {
    rig.exported.machine.board.hold('P1.0', 0);
    expect([...lane.transfer(REPORT).data]).to.eql([0, 0, 0x0b, 0, 0, 0, 0, 0]);
  }

  it('exists only for a hub with a fifth port', () => {
    expect([productOf(rig.attach(5)), rig.attach(6), exportedRig().attach(5)]).to.eql([
      PLACEHOLDER,
      'unknown',
      'unknown',
    ]);
  });

  it('carries the function on an address of its own, beside the hub and a device on a port', () => {
    const lane = live();
    rig.exported.plug(2, sourceSink());
    const other = rig.attachConfigured(2);
    hub.reset(2);
    expect([hub, lane, other].map(productOf)).to.eql([HUB, KEYBOARD, 0x000c]);
    expect([0x40, 0x10].map((register) => rig.exported.machine.chip.io.peek(register))).to.eql([0x81, 0x82]);
    types(lane);
  });

  it('stays disabled through a change of lane, until the host cycles its power', () => {
    const lane = live();
    hub.control(clearPortFeature(5, PORT_ENABLE));
    rig.advance(10_100);
    expect(lane.dropped).to.equal('its device has gone from the host');
    const fresh = rig.attachConfigured(5);
    expect(hub.statusOf(5)).to.have.members(['PORT_POWER', 'PORT_CONNECTION']);
    for (const change of [clearPortFeature, setPortFeature]) hub.control(change(5, PORT_POWER));
    types(bringUp(fresh));
  });

  it('is hidden once the host cycles the power of a disabled port that has no lane', () => {
    live();
    hub.control(clearPortFeature(5, PORT_ENABLE));
    rig.advance(10_100);
    for (const change of [clearPortFeature, setPortFeature]) hub.control(change(5, PORT_POWER));
    expect(hub.statusOf(5)).to.not.include('PORT_CONNECTION');
  });

  for (const keepRemoteWakeup of [false, true]) {
    it(`${keepRemoteWakeup ? 'keeps' : 'hides'} the function's offer of remote wake-up`, () => {
      rig = exportedRig({ firmware, keepRemoteWakeup });
      expect(live().control(getDescriptor(2, 0, 9)).data[7] & 0x20).to.equal(keepRemoteWakeup ? 0x20 : 0);
    });
  }

  it('ends what is pending at a reset of the port, and gives the function its address again', () => {
    const lane = live();
    let pending;
    lane.device.submit(REPORT, ({ status }) => (pending = status));
    hub.reset(5);
    expect(pending).to.equal(Status.NoAnswer);
    hub.statusOf(5);
    expect([...lane.control(request(0x80, 8, 0, 0, 1)).data]).to.eql([0]);
    lane.control(setConfiguration(1));
    types(lane);
  });

  it('hides the function from a host without it, and the log says why, once', () => {
    attachHub();
    expect(hub.statusOf(5)).to.not.include('PORT_CONNECTION');
    expect(rig.notices.filter((text) => text.includes('no lane'))).to.eql([
      'port 5: a device is waiting, but no lane is attached',
    ]);
  });

  it('has the firmware report a connection when it comes late', () => {
    attachHub().statusOf(5);
    hub.control(clearPortFeature(5, C_PORT_CONNECTION));
    const lane = rig.attach(5);
    expect(hub.statusOf(5)).to.eql(['PORT_POWER']);
    lane.control(setConfiguration(1));
    expect(changedPorts()).to.equal(1 << 5);
    types(bringUp(lane));
  });

  it('has it report a disconnection when it is lost, and a fresh one takes its place', () => {
    live().detach();
    expect(changedPorts()).to.equal(1 << 5);
    expect(hub.statusOf(5)).to.have.members(['PORT_POWER', 'C_PORT_CONNECTION']);
    hub.control(clearPortFeature(5, C_PORT_CONNECTION));
    types(bringUp(rig.attachConfigured(5)));
  });

  it('never lets the host find the port off meanwhile', () => {
    live().detach();
    const powerBits = Array.from({ length: 5 }, () => hub.control(getPortStatus(5)).data[1] & 1);
    expect(powerBits).to.eql([1, 1, 1, 1, 1]);
  });

  it('may be replaced while the bus is suspended', () => {
    const lost = live();
    rig.exported.faults.inject({ kind: 'suspend' });
    lost.detach();
    const fresh = rig.attachConfigured(5);
    rig.advance(3000);
    hub.statusOf(5);
    types(bringUp(fresh));
  });

  for (const [when, wait] of [
    ['the host resets the port again', () => hub.control(setPortFeature(5, PORT_RESET))],
    ['15 s pass', () => rig.advance(14_100)],
  ]) {
    it(`is on the wrong root port if ${when} with nothing on it`, () => {
      const lane = rig.attachConfigured(5);
      attachHub();
      enable();
      rig.advance(900);
      expect(lane.dropped).to.equal(undefined);
      wait();
      expect(lane.dropped).to.contain('not on root port 5');
      expect(hub.statusOf(5)).to.have.members(['PORT_POWER', 'C_PORT_CONNECTION']);
    });
  }

  for (const [state, setup, powered] of [
    ['disabled', clearPortFeature(5, PORT_ENABLE), true],
    ['off', clearPortFeature(5, PORT_POWER), false],
    ['unconfigured', setConfiguration(0), false],
  ]) {
    it(`is closed when its port stays ${state}, and leaves the power as the host had it`, () => {
      const lane = live();
      hub.control(setup);
      expect(lane.control(getDescriptor(1, 0, 18)).status).to.equal(Status.NoAnswer);
      rig.advance(10_100);
      expect(lane.dropped).to.equal('its device has gone from the host');
      rig.attachConfigured(5);
      expect(hub.statusOf(5).includes('PORT_POWER')).to.equal(powered);
    });
  }

  it('outlasts a short power cycle and a long suspend', () => {
    const lane = live();
    hub.control(clearPortFeature(5, PORT_POWER));
    rig.advance(1000);
    hub.control(setPortFeature(5, PORT_POWER));
    bringUp(lane);
    hub.control(setPortFeature(5, PORT_SUSPEND));
    hub.statusOf(5);
    rig.advance(5100);
    expect(lane.dropped).to.equal(undefined);
  });

  it('is closed with its hub, and serves the next host afresh', () => {
    const lane = live();
    hub.detach();
    expect(lane.dropped).to.equal('its hub was detached');
    types(live());
  });
});
