import { expect } from 'chai';
import { setPortFeature } from '../../../../descriptors/hub.js';
import { getDescriptor, request } from '../../../../descriptors/setup.js';
import { assemble } from '../../../../firmware/assembler/assemble.js';
import { HUB } from '../../../support/devices.js';
import { exportedRig } from './rig.js';

const GET_CONFIGURATION = request(0x80, 8, 0, 0, 1);

describe('an exported machine', () => {
  it('serves one host at a time, and brings the firmware up afresh for the next', () => {
    const { attach, attachHub, exported } = exportedRig();
    const first = attachHub();
    expect([attach(0), exported.machine.board.isPowered(1)]).to.eql(['busy', true]);
    first.detach();
    const second = attach(0);
    first.detach();
    expect([[...second.control(GET_CONFIGURATION).data], exported.machine.board.isPowered(1)]).to.eql([[0], false]);
    expect(attach(0)).to.equal('busy');
  });

  it("hides a hub's remote wake-up and says so, unless told not to", () => {
    const seen = [false, true].map((keepRemoteWakeup) => {
      const { attach, notices } = exportedRig({ keepRemoteWakeup });
      const hub = attach(0);
      const attributes = [9, 255].map((length) => hub.control(getDescriptor(2, 0, length)).data[7] & 0x20);
      return [...attributes, notices.some((text) => text.includes('hiding remote wake-up'))];
    });
    expect(seen).to.eql([
      [0, 0, true],
      [0x20, 0x20, false],
    ]);
  });

  for (const [reason, breakIt] of [
    ['the watchdog reset the chip', ({ machine }) => machine.chip.io.write(0xff, 0)],
    ['the chip was reset', (exported) => exported.powerCycle()],
    ['the firmware disconnected from the bus', ({ machine }) => machine.chip.io.write(0x1f, 3)],
  ]) {
    it(`shows the host an unplug when ${reason}, and can be attached again`, () => {
      const { attach, attachHub, advance, exported } = exportedRig();
      const hub = attachHub();
      breakIt(exported);
      advance(0.05);
      exported.machine.chip.io.write(0x1f, 0);
      advance(20);
      expect(hub.dropped).to.equal(reason);
      expect(attach(0).control(GET_CONFIGURATION).status).to.equal(0);
    });
  }

  it('refuses a host when the firmware does not enumerate', () => {
    expect(exportedRig({ firmware: assemble('halt') }).attach(0)).to.equal('failed');
  });

  it('has no lanes for firmware that is no hub, and takes a port reset to mean a bus reset', () => {
    const image = Uint8Array.from(HUB.image);
    image[Buffer.from(image).indexOf(Uint8Array.of(18, 1, 0x10, 1)) + 4] = 0xff;
    const { attach, attachConfigured } = exportedRig({ firmware: { ...HUB, image } });
    expect(attach(1)).to.equal('unknown');
    const device = attachConfigured(0);
    expect(device.control(getDescriptor(2, 0, 9)).data[7] & 0x20).to.equal(0x20);
    expect(device.control(setPortFeature(1, 4)).status).to.equal(0);
    expect([...device.control(GET_CONFIGURATION).data]).to.eql([0]);
  });
});
