/** The requests are those of Linux's hub.c and message.c. test/linux/host-actions.test.ts has the kernel itself. */
import { expect } from 'chai';
import { clearPortFeature, PortFeature, setPortFeature } from '../../../../descriptors/hub.js';
import { parseDevice } from '../../../../descriptors/parse.js';
import { getDescriptor, request, setConfiguration } from '../../../../descriptors/setup.js';
import { sourceSink } from '../../../support/devices.js';
import { exportedRig } from './rig.js';

const { C_PORT_CONNECTION, C_PORT_RESET, PORT_ENABLE, PORT_POWER, PORT_SUSPEND } = PortFeature;
const [PLACEHOLDER, DEVICE] = [0x0002, 0x000c];
const GET_STATUS = request(0x80, 0, 0, 0, 2);
const GET_CONFIGURATION = request(0x80, 8, 0, 0, 1);
const READ = { endpoint: 0x81, length: 8 };

describe('what a host does', () => {
  let rig, hub, lane, seen, own;

  const productOf = (length = 18) => parseDevice(lane.control(getDescriptor(1, 0, length)).data).idProduct;
  const configuration = (length = 255) => lane.control(getDescriptor(2, 0, length)).data;

  function enumerateDevice(opening = 64) {
    hub.control(clearPortFeature(2, C_PORT_CONNECTION));
    hub.reset(2);
    lane.control(getDescriptor(1, 0, opening));
    if (opening === 64) hub.reset(2);
    hub.control(clearPortFeature(2, C_PORT_RESET));
    expect(productOf()).to.equal(DEVICE);
    lane.control(setConfiguration(1));
  }

  /** A live lane. `seen` has the requests that reach the device from then on. */
  function bringUp({ opening = 64, packetSize = 64, edit = () => {}, ...settings } = {}) {
    rig = exportedRig(settings);
    const device = sourceSink({ product: 'the device' });
    device.descriptor[7] = packetSize;
    edit(device.configurations[0]);
    const submit = device.submit.bind(device);
    device.submit = (transfer, done) => (transfer.setup && seen.push(transfer.setup), submit(transfer, done));
    seen = [];
    rig.exported.plug(2, device);
    lane = rig.attach(2);
    lane.control(getDescriptor(1, 0, opening));
    own = configuration();
    lane.control(setConfiguration(own[5]));
    hub = rig.attachHub();
    rig.advance(20);
    enumerateDevice(opening);
    seen = [];
  }

  /** The reads of `hub_port_init` on a root port, whose resets the lane does not see. Returns the product that it finds. */
  function initRootPort(opening = 64, pauseMs = 110) {
    rig.advance(pauseMs);
    expect(lane.control(getDescriptor(1, 0, opening)).status).to.equal(0);
    rig.advance(pauseMs);
    return productOf();
  }

  function expectNewPlaceholder(opening = 64, pauseMs = 110) {
    expect(initRootPort(opening, pauseMs)).to.equal(PLACEHOLDER);
    expect([configuration(9), configuration(own.length)]).to.eql([own.slice(0, 9), own]);
    expect(lane.control(setConfiguration(own[5])).status).to.equal(0);
  }

  const told = () => rig.notices.filter((text) => text.includes('placeholder'));

  describe('to the placeholder of a live lane', () => {
    for (const opening of [64, 8]) {
      it(`a reset that opens with ${opening} bytes finds the device, and the enumeration after it the placeholder`, () => {
        bringUp({ opening });
        expect(initRootPort(opening)).to.equal(DEVICE);
        expect(lane.transfer(READ).status).to.equal(0);
        expectNewPlaceholder(opening);
        expect(seen).to.eql([opening, 18, opening].map((length) => getDescriptor(1, 0, length)));
        expect([productOf(), configuration()[5], lane.transfer(READ).status]).to.eql([DEVICE, 1, 0]);
        expect(told()).to.have.length(2);
      });
    }

    it('so does the enumeration after a reset that ends at another packet size', () => {
      bringUp({ packetSize: 8 });
      productOf(64);
      expectNewPlaceholder();
    });

    it("so does one that the device's own enumeration comes before", () => {
      bringUp();
      initRootPort();
      enumerateDevice();
      configuration();
      expectNewPlaceholder();
    });

    it('so does that of a host whose answers and requests each take 5 s', () => {
      bringUp();
      initRootPort();
      rig.advance(10_000);
      expectNewPlaceholder();
    });

    it("a reset that the device's first reset interrupts still finds the placeholder's configuration", () => {
      rig = exportedRig();
      rig.exported.plug(2, sourceSink());
      lane = rig.attachConfigured(2);
      hub = rig.attachHub();
      initRootPort();
      hub.reset(2);
      expect(configuration()[5]).to.equal(237);
    });

    it('unconfiguring and configuring it never reaches the device, even later', () => {
      bringUp();
      lane.control(setConfiguration(0));
      lane.control(setConfiguration(own[5]));
      lane.control(setConfiguration(0));
      rig.advance(6000);
      expect(lane.transfer(READ).status).to.equal(0);
      lane.control(setConfiguration(1));
      expect([seen, lane.dropped]).to.eql([[setConfiguration(1)], undefined]);
    });

    for (const [state, change] of [
      ['suspended', setPortFeature(2, PORT_SUSPEND)],
      ['disabled', clearPortFeature(2, PORT_ENABLE)],
      ['off', clearPortFeature(2, PORT_POWER)],
    ]) {
      it(`it wakes and is reset while the port is ${state}`, () => {
        bringUp();
        hub.control(change);
        rig.advance(20);
        expect(lane.control(GET_STATUS).status).to.equal(0);
        expect(initRootPort()).to.equal(PLACEHOLDER);
        expect(configuration(own.length)).to.eql(own);
        expect(seen).to.eql([]);
      });
    }

    it('does not pass for the first word to a device, on a lane that is on the wrong root port', () => {
      rig = exportedRig();
      rig.exported.plug(2, sourceSink());
      lane = rig.attachConfigured(2);
      hub = rig.attachHub();
      hub.reset(2);
      hub.acknowledgeReset(2);
      lane.control(setConfiguration(0));
      hub.reset(2);
      expect(lane.dropped).to.contain('not on root port 2');
    });
  });

  describe('to the device', () => {
    it('a reset finds the device, even just after the first read of one for the placeholder', () => {
      bringUp();
      productOf(64);
      enumerateDevice();
      expect(configuration()[5]).to.equal(1);
    });

    it('a program may read its descriptor with any length', () => {
      bringUp();
      const lengths = [18, 255, 64, 64, 18, 64, 18, 18];
      expect(lengths.map(productOf)).to.eql(lengths.map(() => DEVICE));
    });

    for (const [opening, packetSize] of [
      [64, 64],
      [64, 8],
      [8, 64],
      [8, 8],
    ]) {
      it(`another machine enumerates it again and again: ${opening} and 18 bytes, in packets of ${packetSize}`, () => {
        bringUp({ opening, packetSize });
        for (let round = 0; round < 3; round++) {
          expect([initRootPort(opening), configuration(9)[5]]).to.eql([DEVICE, 1]);
        }
        expect(told()).to.have.length(1);
        expect(told()[0]).to.match(/^port 2: .* the device answers$/);
      });
    }

    it("so does one whose reset is passed on between the two reads, and Linux's own requests with it", () => {
      bringUp({ packetSize: 8 });
      productOf(64);
      enumerateDevice();
      expect([productOf(), configuration()[5], initRootPort()]).to.eql([DEVICE, 1, DEVICE]);
    });

    it('unconfiguring it reaches it before it is configured again', () => {
      bringUp();
      lane.control(setConfiguration(0));
      expect([...lane.control(GET_CONFIGURATION).data]).to.eql([0]);
      lane.control(setConfiguration(1));
      lane.control(GET_STATUS);
      expect(seen).to.eql([setConfiguration(0), setConfiguration(1), GET_STATUS]);
    });

    it("one that numbers its configuration as the placeholder's does gets the request for it", () => {
      bringUp();
      const value = own[5];
      bringUp({ edit: (bytes) => (bytes[5] = value) });
      configuration();
      lane.control(setConfiguration(value));
      expect(seen.at(-1)).to.eql(setConfiguration(value));
    });

    for (const keepRemoteWakeup of [false, true]) {
      it(`its offer of remote wake-up is ${keepRemoteWakeup ? 'kept on request' : 'hidden, and nothing else'}`, () => {
        let bytes;
        bringUp({ keepRemoteWakeup, edit: (each) => ((bytes = each)[7] = 0xe0) });
        const expected = bytes.with(7, keepRemoteWakeup ? 0xe0 : 0xc0);
        expect([configuration(9), configuration()]).to.eql([expected.slice(0, 9), expected]);
        expect(rig.notices.filter((text) => text.startsWith('port 2: hiding'))).to.have.length(+!keepRemoteWakeup);
      });
    }
  });

  describe('a port that it has disabled', () => {
    beforeEach(() => {
      bringUp();
      hub.control(clearPortFeature(2, PORT_ENABLE));
      rig.advance(10_100);
      expect(lane.dropped).to.equal('its device has gone from the host');
    });

    function cyclePower() {
      hub.control(clearPortFeature(2, PORT_POWER));
      rig.advance(20);
      hub.control(setPortFeature(2, PORT_POWER));
    }

    it('reports no change when its lane closes, or when the next comes', () => {
      expect(hub.statusOf(2)).to.have.members(['PORT_POWER', 'PORT_CONNECTION']);
      lane = rig.attachConfigured(2);
      expect(hub.statusOf(2)).to.have.members(['PORT_POWER', 'PORT_CONNECTION']);
      enumerateDevice();
    });

    for (const [what, act] of [
      ['a power cycle', cyclePower],
      ['a plug-in', () => rig.exported.plug(2, sourceSink())],
    ]) {
      it(`reports a connection after ${what}`, () => {
        lane = rig.attachConfigured(2);
        act();
        expect(hub.statusOf(2)).to.include('C_PORT_CONNECTION').and.include('PORT_CONNECTION');
        enumerateDevice();
      });
    }

    for (const [what, act] of [
      ['a power cycle', cyclePower],
      ['a reset', () => hub.reset(2)],
      ['a plug-in', () => rig.exported.plug(2, sourceSink())],
    ]) {
      it(`is empty after ${what} with no lane, and the log says why`, () => {
        act();
        expect(hub.statusOf(2)).to.not.include('PORT_CONNECTION').and.not.include('PORT_ENABLE');
        rig.advance(5000);
        expect(rig.notices.at(-1)).to.equal('port 2: a device is waiting, but no lane is attached');
      });
    }
  });
});
