import { serialize } from 'node:v8';
import { expect } from 'chai';
import { openFirmware, shareFirmware } from '../../../daemon/runtime/shared-firmware.js';
import { HUB } from '../../support/devices.js';

describe('firmware that is shared with threads', () => {
  it('arrives whole, and can be sent back whole', () => {
    const arrived = openFirmware(structuredClone(shareFirmware(HUB)));
    expect(structuredClone(arrived)).to.eql(HUB);
  });

  it('has one copy of its symbols, lines and sources, however many machines get it', () => {
    const [first, second] = [0, 1].map(() => structuredClone(shareFirmware(HUB)));
    const { serialised, ...copied } = first;
    expect(serialize(copied).length).to.be.below(HUB.image.length + 1000);
    serialised[0] ^= 0xff;
    const seen = second.serialised[0] === serialised[0];
    serialised[0] ^= 0xff;
    expect(seen).to.equal(true);
  });

  it('is not parsed for its name and image', () => {
    const { name, image } = openFirmware({ ...shareFirmware(HUB), serialised: new Uint8Array() });
    expect([name, image]).to.eql([HUB.name, HUB.image]);
  });
});
