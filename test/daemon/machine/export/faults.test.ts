import { expect } from 'chai';
import { clearPortFeature, PortFeature, setPortFeature } from '../../../../descriptors/hub.js';
import { getDescriptor, request, setConfiguration } from '../../../../descriptors/setup.js';
import { sourceSink } from '../../../support/devices.js';
import { exportedRig } from './rig.js';

const { C_PORT_CONNECTION, C_PORT_RESET, PORT_SUSPEND } = PortFeature;

describe('faults on demand', () => {
  let rig, hub, lane, inject, chip;
  beforeEach(() => {
    rig = exportedRig();
    ({ chip } = rig.exported.machine);
    inject = (fault) => rig.exported.faults.inject(fault);
    rig.exported.plug(1, sourceSink());
    lane = rig.attachConfigured(1);
    hub = rig.attachHub();
    hub.reset(1);
    lane.control(getDescriptor(1, 0, 18));
    lane.control(setConfiguration(1));
    for (const change of [C_PORT_CONNECTION, C_PORT_RESET]) hub.control(clearPortFeature(1, change));
  });

  it('over-current has firmware cut the power and report it, until it is cleared', () => {
    inject({ kind: 'over-current', port: 1, on: true });
    expect(hub.statusOf(1)).to.eql(['PORT_OVER_CURRENT', 'C_PORT_OVER_CURRENT']);
    inject({ kind: 'clear' });
    expect(hub.statusOf(1)).to.eql(['C_PORT_OVER_CURRENT']);
  });

  it('babble has the hardware disable the port', () => {
    inject({ kind: 'babble', port: 1 });
    expect(hub.statusOf(1)).to.eql(['PORT_CONNECTION', 'PORT_POWER', 'C_PORT_ENABLE']);
  });

  it('a bounce breaks the contact as often as asked, and leaves it made', () => {
    let changes = 0;
    chip.interrupts.raised.listen((source) => (changes += source === 9 ? 1 : 0));
    inject({ kind: 'bounce', port: 1, times: 3, ms: 2 });
    expect([hub.statusOf(1), changes]).to.eql([['PORT_CONNECTION', 'PORT_POWER', 'C_PORT_CONNECTION'], 6]);
  });

  for (const [kind, status] of [
    ['drop', -71],
    ['stall', -32],
  ]) {
    it(`${kind} ends its share of transfers with ${status}, the same ones for the same seed`, () => {
      const run = (seed, rate = 0.25) => {
        inject({ kind, port: 1, rate, seed });
        return Array.from({ length: 400 }, () => lane.transfer({ endpoint: 0x81, length: 8 }).status);
      };
      const first = run(1);
      expect(new Set(first)).to.eql(new Set([0, status]));
      expect(first.filter(Boolean).length).to.be.within(70, 130);
      expect(run(1)).to.eql(first).and.not.eql(run(2));
      expect(run(1, 0).filter(Boolean)).to.eql([]);
    });
  }

  it('a wake-up resumes a suspended port', () => {
    hub.control(setPortFeature(1, PORT_SUSPEND));
    rig.advance(10);
    inject({ kind: 'wake', port: 1 });
    rig.advance(30);
    expect(hub.statusOf(1)).to.eql(['PORT_CONNECTION', 'PORT_ENABLE', 'PORT_POWER', 'C_PORT_SUSPEND']);
  });

  it('a wake-up is reported as unheard unless the host has suspended the port and still polls the hub', () => {
    const warnings = [];
    rig.exported.notices.listen(({ level, text }) => level === 'warn' && warnings.push(text));
    function warningsAfter(suspend) {
      suspend();
      rig.advance(10);
      rig.exported.inject({ kind: 'wake', port: 1 });
      rig.advance(50);
      return warnings.splice(0).join();
    }
    const suspendPort = () => hub.control(setPortFeature(1, PORT_SUSPEND));
    const poll = () => hub.device.submit({ endpoint: 0x81, length: 1 }, () => {});
    poll();
    expect(warningsAfter(suspendPort)).to.equal('');
    expect(warningsAfter(() => inject({ kind: 'suspend' }))).to.include('it has not suspended the port');
    const unlink = poll();
    unlink();
    expect(warningsAfter(suspendPort)).to.include('it has suspended the hub too');
  });

  for (const [how, end] of [
    ['resume', () => inject({ kind: 'resume' })],
    ["a device's wake-up", () => inject({ kind: 'wake', port: 1 })],
    ['a request from the host', () => hub.control(request(0x80, 0, 0, 0, 2))],
  ]) {
    it(`an upstream suspend puts the chip to sleep and holds transfers, until ${how}`, () => {
      inject({ kind: 'suspend' });
      let result;
      lane.device.submit({ endpoint: 0x81, length: 8 }, (one) => (result = one));
      rig.advance(100);
      expect([chip.power.state, result]).to.eql(['suspended', undefined]);
      end();
      rig.advance(40);
      expect([chip.power.state, result?.status, hub.dropped]).to.eql(['running', 0, undefined]);
    });
  }

  it('a pin is held, and given back to the board', () => {
    const levels = ['low', 'release'].map(
      (level) => (inject({ kind: 'pin', pin: 'P0.7', level }), chip.gpio.level('P0.7')),
    );
    expect(levels).to.eql([0, 1]);
  });

  it('are refused where they could have no effect', () => {
    expect(() => inject({ kind: 'babble', port: 2 })).to.throw('port 2 has no powered device');
    expect(() => inject({ kind: 'wake', port: 1 })).to.throw('port 1 is not suspended; without --keep-remote-wakeup');
  });
});
