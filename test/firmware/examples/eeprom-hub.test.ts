import { expect } from 'chai';
import { DEFAULT_WIRING } from '../../../daemon/machine/board/board.js';
import { loadEeprom } from '../../../daemon/service/config/eeprom-file.js';
import { parseDevice, parseString } from '../../../descriptors/parse.js';
import { getDescriptor } from '../../../descriptors/setup.js';
import { decode } from '../../chip/i2c-rig.js';
import { MS } from '../../chip/rig.js';
import { exportedRig } from '../../daemon/machine/export/rig.js';
import { example, examplePath } from './rig.js';

const IDS = [0x09, 0x12, 0xf6, 0xed, 0x0c, 0x00, 0xf3, 0xff];
const LONGEST = ['M'.repeat(16), 'P'.repeat(24), 'S'.repeat(8)];
const FALLBACK = [0x1209, 0x0006, 'm8hub', 'Hub with no identity', '0'];

const identity = (names, ids = IDS) => Uint8Array.of(...ids, ...Buffer.from(`${names.join('\0')}\0`, 'latin1'));

describe('the EEPROM hub', () => {
  const firmware = example('eeprom-hub');
  const carrying = (eeprom) => exportedRig({ firmware, wiring: { ...DEFAULT_WIRING, eeprom } });

  function whoIs(rig) {
    const { control } = rig.attach(0);
    const device = parseDevice(control(getDescriptor(1, 0, 18)).data);
    const indexes = [device.iManufacturer, device.iProduct, device.iSerialNumber];
    const names = indexes.map((index) => parseString(control(getDescriptor(3, index, 255)).data));
    expect(rig.exported.machine.lastDiagnostic).to.equal(undefined);
    return [device.idVendor, device.idProduct, ...names];
  }

  it('is what identity.asm says', () => {
    const rig = carrying(loadEeprom(examplePath('identity')));
    expect(whoIs(rig)).to.eql([0x1209, 0x0007, 'Example Works', 'Hub named by EEPROM', 'A0000042']);
  });

  it('reads it in one transfer', () => {
    const rig = carrying(identity(['a', 'b', 'c']));
    const wires = decode(rig.exported.machine.chip);
    expect(whoIs(rig)).to.eql([0x1209, 0x000c, 'a', 'b', 'c']);
    expect(wires()).to.equal('S A0+ 00+ S A1+ 09+ 12+ F6+ ED+ 0C+ 00+ F3+ FF+ 61+ 00+ 62+ 00+ 63+ 00- P');
  });

  it('has read the longest within 8 ms of its start, which is 96 ms after power-on', () => {
    const rig = carrying(identity(LONGEST));
    const { chip } = rig.exported.machine;
    const wires = decode(chip);
    chip.runUntil((96 + 8) * MS);
    expect(wires()).to.match(/53\+ 00- P$/);
    expect(whoIs(rig).slice(2)).to.eql(LONGEST);
  });

  for (const [what, eeprom] of [
    ['no EEPROM', undefined],
    ['a blank one', new Uint8Array()],
    ['one of zeros', new Uint8Array(256)],
    ['a wrong complement', identity(['a', 'b', 'c'], IDS.with(7, 0xfe))],
    ['an empty string', identity(['a', '', 'c'])],
    ['a character that is not ASCII', identity(['a', 'b', '\xe9'])],
    ...LONGEST.map((name, at) => [`string ${at + 1} too long`, identity(LONGEST.with(at, `${name}x`))]),
  ]) {
    it(`falls back on its own name with ${what}`, () => expect(whoIs(carrying(eeprom))).to.eql(FALLBACK));
  }

  for (const pin of ['P1.0', 'P1.1']) {
    it(`does so with ${pin} stuck low`, () => {
      const rig = carrying(identity(LONGEST));
      rig.exported.machine.board.hold(pin, 0);
      expect(whoIs(rig)).to.eql(FALLBACK);
    });
  }
});
