import { expect } from 'chai';
import { clearPortFeature, PortFeature, setPortFeature } from '../../../../descriptors/hub.js';
import { parseConfiguration, parseDevice } from '../../../../descriptors/parse.js';
import { getDescriptor, request, setConfiguration } from '../../../../descriptors/setup.js';
import { sourceSink } from '../../../support/devices.js';
import { exportedRig } from './rig.js';

const productOf = (lane) => parseDevice(lane.control(getDescriptor(1, 0, 18)).data).idProduct;

describe('a lane', () => {
  let rig;
  beforeEach(() => {
    rig = exportedRig();
    rig.exported.plug(2, sourceSink());
  });

  function live() {
    const lane = rig.attachConfigured(2);
    const hub = rig.attachHub();
    hub.reset(2);
    expect(productOf(lane)).to.equal(0x000c);
    return { lane, hub };
  }

  it('enumerates as one vendor interface with no endpoints, and names no string', () => {
    const lane = rig.attach(2);
    const { interfaces } = parseConfiguration(lane.control(getDescriptor(2, 0, 255)).data);
    expect(interfaces.map(({ bInterfaceClass, endpoints }) => [bInterfaceClass, endpoints])).to.eql([[0xff, []]]);
    expect([...lane.control(getDescriptor(1, 0, 18)).data.subarray(14, 17)]).to.eql([0, 0, 0]);
    expect([rig.attach(2), rig.attach(7)]).to.eql(['busy', 'unknown']);
  });

  it('keeps its port empty until the host has configured it, and the log says why, once', () => {
    const hub = rig.attachHub();
    expect(hub.statusOf(2)).to.eql(['PORT_POWER']);
    const lane = rig.attach(2);
    expect(hub.statusOf(2)).to.eql(['PORT_POWER']);
    lane.control(setConfiguration(1));
    expect(hub.statusOf(2)).to.include('PORT_CONNECTION');
    expect(productOf(lane)).to.equal(0x0002);
    expect(rig.notices.filter((text) => text.includes('no lane'))).to.eql([
      'port 2: a device is waiting, but no lane is attached',
    ]);
  });

  it('belongs to the device from the first reset on, even once that has gone', () => {
    const { lane, hub } = live();
    hub.reset(2);
    hub.reset(2);
    rig.advance(6000);
    expect([productOf(lane), lane.dropped]).to.eql([0x000c, undefined]);
    rig.exported.plug(2, undefined);
    expect(lane.control(getDescriptor(1, 0, 18)).status).to.equal(-71);
  });

  it('is on the wrong root port if the host goes on to a second reset with nothing on it: the device goes at once', () => {
    const lane = rig.attachConfigured(2);
    const hub = rig.attachHub();
    hub.reset(2);
    hub.acknowledgeReset(2);
    expect(lane.dropped).to.equal(undefined);
    hub.control(setPortFeature(2, PortFeature.PORT_RESET));
    expect(hub.statusOf(2)).to.not.include('PORT_CONNECTION').and.not.include('PORT_ENABLE');
    expect(lane.dropped).to.contain('not on root port 2');
    expect(rig.notices.join()).to.contain('wrong root port');
  });

  it('is not cleared of that by a stray request for the placeholder', () => {
    const lane = rig.attachConfigured(2);
    const hub = rig.attachHub();
    hub.reset(2);
    lane.control(request(0x80, 0, 0, 0, 2));
    hub.reset(2);
    hub.acknowledgeReset(2);
    hub.reset(2);
    expect(lane.dropped).to.contain('not on root port 2');
  });

  it('is not blamed for a reset that the host repeats after an outage', () => {
    const lane = rig.attachConfigured(2);
    const hub = rig.attachHub();
    hub.reset(2);
    hub.acknowledgeReset(1);
    rig.advance(2000);
    hub.reset(2);
    hub.acknowledgeReset(2);
    expect([productOf(lane), lane.dropped]).to.eql([0x000c, undefined]);
  });

  it('waits for a slow host to reset a device that has come back', () => {
    const { lane, hub } = live();
    rig.exported.plug(2, sourceSink());
    rig.advance(10_100);
    hub.reset(2);
    expect([productOf(lane), lane.dropped]).to.eql([0x000c, undefined]);
  });

  it('waits for its turn while the host is enumerating another', () => {
    const [first, second] = [rig.attach(1), rig.attach(2)];
    rig.advance(4000);
    productOf(first);
    rig.advance(17_000);
    expect(second.dropped).to.equal(undefined);
  });

  it('draws advice to attach again only if it has not been renewed in 5 s', () => {
    const advice = () => rig.notices.filter((text) => text.includes('no lane'));
    live().lane.detach();
    rig.exported.plug(2, sourceSink());
    rig.advance(2000);
    rig.attachConfigured(2).detach();
    rig.advance(4900);
    expect(advice()).to.eql([]);
    rig.advance(200);
    expect(advice()).to.eql(['port 2: a device is waiting, but no lane is attached']);
  });

  it('outlasts a short power cycle and a long suspend', () => {
    const { lane, hub } = live();
    hub.control(clearPortFeature(2, PortFeature.PORT_POWER));
    rig.advance(3000);
    hub.control(setPortFeature(2, PortFeature.PORT_POWER));
    hub.reset(2);
    hub.control(setPortFeature(2, PortFeature.PORT_SUSPEND));
    rig.advance(6000);
    expect(lane.dropped).to.equal(undefined);
  });

  it('is closed when its device stays away, and a fresh one takes its place', () => {
    const { lane, hub } = live();
    rig.exported.plug(2, undefined);
    rig.advance(5100);
    expect(lane.dropped).to.equal('its device has gone from the host');
    rig.exported.plug(2, sourceSink());
    const fresh = rig.attachConfigured(2);
    lane.detach();
    hub.reset(2);
    expect(productOf(fresh)).to.equal(0x000c);
  });

  it('is closed with its hub, and when its placeholder is removed', () => {
    const removed = rig.attachConfigured(3);
    const { lane, hub } = live();
    removed.control(setConfiguration(0));
    rig.advance(10_100);
    hub.detach();
    expect([removed.dropped, lane.dropped]).to.eql(['the host has not configured it', 'its hub was detached']);
  });

  it('takes the device off the port when the host closes it', () => {
    const { lane, hub } = live();
    lane.detach();
    expect(hub.statusOf(2)).to.not.include('PORT_CONNECTION');
  });
});
