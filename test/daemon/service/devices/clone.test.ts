import { mkdirSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect } from 'chai';
import fc from 'fast-check';
import { UserError } from '../../../../common/errors.js';
import { formatSource, parseConfiguredSource } from '../../../../daemon/base/source.js';
import { clone } from '../../../../daemon/service/devices/clone/clone.js';
import { getHubDescriptor, getPortStatus, PortFeature, setPortFeature } from '../../../../descriptors/hub.js';
import { getDescriptor, request, setConfiguration } from '../../../../descriptors/setup.js';
import { Status } from '../../../../descriptors/transfer.js';
import { hubWith } from '../../../support/devices.js';
import { scratch } from '../../../support/scratch.js';
import { bytes, control, enumeration, pcap, pcapng, report } from './captures.js';

/** Strings 1 to 3 are the usual ones, 4 names the configuration, and 5 the interface. */
const MOUSE = bytes(`12 01 1001 00 00 00 08 0912 0c00 0001 01 02 03 01
  09 02 2200 01 01 04 80 32   09 04 00 00 01 03 01 02 05   09 21 1101 00 01 22 0300   07 05 81 03 0400 0a`);
const DISK = bytes(`12 01 0002 00 00 00 40 0912 0d00 0001 00 00 00 01
  09 02 2000 01 01 00 80 32   09 04 00 00 02 08 06 50 00   07 05 81 02 0002 00   07 05 02 02 0002 00`);
const HUB = bytes(`12 01 1001 09 00 00 08 0912 0e00 0001 00 00 00 01
  09 02 1900 01 01 00 c0 00   09 04 00 00 01 09 00 00 00   07 05 81 03 0100 ff`);
const STRINGS = { 1: 'Maker', 2: 'Mäuschen ', 3: '0042' };
const ENUMERATION = enumeration(5, MOUSE, STRINGS);
const vendor = (wLength) => request(0xc0, 7, 1, 2, wLength);

describe('clone:', () => {
  const file = scratch();
  let count = 0;
  const cloneOf = (contents, options = {}) => clone({ path: file(`file${count++}`, contents), ...options });

  function folderOf(files) {
    const folder = file(`folder${count++}`);
    for (const [name, contents] of Object.entries(files)) {
      mkdirSync(dirname(`${folder}/${name}`), { recursive: true });
      writeFileSync(`${folder}/${name}`, contents);
    }
    return folder;
  }

  function plugged(script) {
    const bench = hubWith(script);
    bench.control(setConfiguration(1), { port: 1 });
    function ask(setup) {
      const { status, data } = bench.control(setup, { port: 1 });
      return status === Status.Stall ? 'stall' : [...data];
    }
    return { bench, ask };
  }

  function expectMouse({ descriptors, strings }) {
    expect(Buffer.from(descriptors)).to.deep.equal(MOUSE);
    expect(strings).to.deep.equal(STRINGS);
  }

  it('has options after its file', () => {
    const source = parseConfiguredSource('clone:why?.pcap?device=1209:000C&speed=low');
    expect(source).to.deep.equal({ kind: 'clone', path: 'why?.pcap', device: '1209:000c', speed: 'low' });
    expect(formatSource(source)).to.equal('clone:why?.pcap?device=1209:000c&speed=low');
    expect(() => parseConfiguredSource('clone:a?port=1')).to.throw(UserError, /unknown option/);
  });

  describe('from sysfs', () => {
    const FILES = { descriptors: MOUSE, manufacturer: 'Maker\r\n \n', product: 'Mäuschen \n', serial: '0042\n' };

    it('has the strings, speed and report descriptor of its folder, whether that or its descriptors is named', () => {
      const folder = folderOf({
        ...{ ...FILES, speed: '12\n', configuration: 'First\n', bos_descriptors: bytes('050f050000') },
        ...{ '1-2:1.0/bInterfaceNumber': '00\n', '1-2:1.0/interface': 'Buttons\n' },
        '1-2:1.0/0003:1209:000C.0007/report_descriptor': bytes('a1 01 c0'),
      });
      for (const path of [folder, `${folder}/descriptors`]) {
        const script = clone({ path });
        expect(script).to.deep.include({ speed: 'full', strings: { ...STRINGS, 4: 'First', 5: 'Buttons' } });
        const { ask } = plugged(script);
        expect([...ask(getDescriptor(1, 0, 18)), ...ask(getDescriptor(2, 0, 255))]).to.deep.equal([...MOUSE]);
        expect(ask(request(0x81, 6, 0x2200, 0, 64))).to.deep.equal([0xa1, 0x01, 0xc0]);
        expect(ask(getDescriptor(15, 0, 5))).to.deep.equal([5, 15, 5, 0, 0]);
      }
    });

    it('drops the zeros with which tar pads each file to its stated size', () => {
      const padded = (contents) => Buffer.concat([Buffer.from(contents)], 4096);
      const files = Object.entries(FILES).map(([name, contents]) => [name, padded(contents)]);
      expectMouse(clone({ path: folderOf(Object.fromEntries(files)) }));
    });

    it('ignores the files beside a copy of another name', () => {
      expect(clone({ path: `${folderOf({ ...FILES, mouse: MOUSE })}/mouse` }).strings).to.deep.equal({});
    });

    it('takes the slowest speed that its descriptors allow, or another that they allow', () => {
      const speeds = [MOUSE, MOUSE.with(MOUSE.length - 1, 1), MOUSE.with(7, 64), DISK, HUB].map((one) => cloneOf(one));
      expect(speeds.map(({ speed }) => speed)).to.deep.equal(['low', 'full', 'full', 'high', 'full']);
      expect(cloneOf(MOUSE, { speed: 'full' }).speed).to.equal('full');
      expect(() => cloneOf(DISK, { speed: 'full' })).to.throw(UserError, /for high speed, and not for full/);
    });

    it('can have another serial number, if its descriptors have one', () => {
      expect(cloneOf(MOUSE, { serialNumber: 'B' }).strings).to.deep.equal({ 3: 'B' });
      expect(() => cloneOf(DISK, { serialNumber: 'B' })).to.throw(UserError, /no place for a serial number/);
    });
  });

  describe('from a capture', () => {
    const followed = [...ENUMERATION, ...report(5, [1], 0, 1)];
    const FORMS = {
      pcap: pcap(ENUMERATION),
      'big-endian pcap with short headers': pcap(ENUMERATION, { bigEndian: true, linkType: 189 }),
      'pcap in nanoseconds': pcap(ENUMERATION, { magic: 0xa1b23c4d }),
      'big-endian pcapng': pcapng(ENUMERATION, { bigEndian: true }),
      'pcapng with Ethernet, and the same bus twice': pcapng(ENUMERATION, { linkTypes: [1, 220, 189] }),
      'two sections': Buffer.concat([pcapng(ENUMERATION.slice(0, 6)), pcapng(followed.slice(6), { bigEndian: true })]),
      'pcap that is cut off': pcap(followed).subarray(0, -20),
      'pcapng that is cut off': pcapng(followed).subarray(0, -20),
      'pcapng that ends in zeros': Buffer.concat([pcapng(ENUMERATION), Buffer.alloc(100)]),
      'gzip that is cut off': gzipSync(pcapng(followed)).subarray(0, -10),
    };
    for (const [form, contents] of Object.entries(FORMS)) it(`reads ${form}`, () => expectMouse(cloneOf(contents)));

    it('answers requests in their order, repeats the last answer, and stalls what it has not seen', () => {
      const answers = [bytes('0102'), Status.Stall, Status.Unlinked, bytes('0304')];
      const events = [
        ...control(5, vendor(1), bytes('09')),
        ...answers.flatMap((answer) => control(5, vendor(2), answer)),
        ...control(5, request(0x40, 1)),
      ];
      const { bench, ask } = plugged(cloneOf(pcap([...ENUMERATION, ...events])));
      expect([2, 2, 2, 2, 1, 64].map(vendor).map(ask)).to.deep.equal([[1, 2], 'stall', [3, 4], [3, 4], [9], [3, 4]]);
      expect([request(0x40, 1), request(0x40, 2)].map(ask)).to.deep.equal([[], 'stall']);
      bench.act(1, 'rewind');
      expect(ask(vendor(2))).to.deep.equal([1, 2]);
    });

    it('plays each report once, as long after its read as in the capture, and again after a rewind', () => {
      const events = [...ENUMERATION, ...report(5, [1], 950, 1050), ...report(5, [2], 5000, 5040)];
      const { bench } = plugged(cloneOf(pcapng(events, { linkTypes: [220, 220] })));
      const read = (timeoutMs) => [...bench.transfer({ endpoint: 0x81, length: 4 }, { port: 1, timeoutMs }).data];
      bench.advance(200);
      expect([95, 25, 35, 25, 200].map(read)).to.deep.equal([[], [1], [], [2], []]);
      bench.act(1, 'rewind');
      expect(read(120)).to.deep.equal([1]);
    });

    it("has the speed that its hub's port showed", () => {
      const speedAfter = (status, descriptors) => {
        const reset = control(1, setPortFeature(2, PortFeature.PORT_RESET));
        return cloneOf(pcap([...reset, ...control(1, getPortStatus(2), bytes(status)), ...enumeration(5, descriptors)]))
          .speed;
      };
      expect(speedAfter('0301 1000', MOUSE)).to.equal('full');
      expect(speedAfter('0303 1000', Buffer.from(MOUSE.with(MOUSE.length - 1, 1)))).to.equal('low');
      expect(speedAfter('0305 1000', Buffer.from(MOUSE.with(7, 64)))).to.equal('high');
      expect(speedAfter('0301 1000', DISK)).to.equal('high');
    });

    it('takes the only device that is no hub, and joins its enumerations', () => {
      const events = [
        ...[enumeration(2, HUB), ENUMERATION, control(5, vendor(1), bytes('01'))],
        ...[enumeration(6, MOUSE, STRINGS), control(6, vendor(1), bytes('02'))],
      ];
      const { ask } = plugged(cloneOf(pcap(events.flat())));
      expect([vendor(1), vendor(1)].map(ask)).to.deep.equal([[1], [2]]);
    });

    it('lists several devices, even at one address, and takes the one that is chosen', () => {
      const capture = pcap([...ENUMERATION, ...enumeration(5, DISK), ...enumeration(5, MOUSE, { 3: '0043' })]);
      const list = "1 is 1209:000c 'Mäuschen ' '0042' at 3.5, 2 is 1209:000d at 3.5, 3 is 1209:000c '0043' at 3.5";
      expect(() => cloneOf(capture)).to.throw(UserError, `?device=VID:PID or ?device=NUMBER: ${list}`);
      expect(() => cloneOf(capture, { device: '1209:000c' })).to.throw(UserError, /several devices/);
      expect(() => cloneOf(capture, { device: '1209:0001' })).to.throw(UserError, /no enumeration of a device '1209/);
      expect(Buffer.from(cloneOf(capture, { device: '1209:000D' }).descriptors)).to.deep.equal(DISK);
      expect(cloneOf(capture, { device: '3' }).strings).to.deep.equal({ 3: '0043' });
    });

    it('tells apart two like devices that are at work together', () => {
      const capture = pcap([...enumeration(5, DISK), ...enumeration(6, DISK), ...control(5, vendor(1), bytes('01'))]);
      expect(() => cloneOf(capture)).to.throw(UserError, '1 is 1209:000d at 3.5, 2 is 1209:000d at 3.6');
    });

    it('gives a hub its descriptors and nothing else', () => {
      const events = [...enumeration(2, HUB), ...control(2, getHubDescriptor(9), bytes('09 29 04 0900 32 64 00 ff'))];
      const { ask } = plugged(cloneOf(pcap(events), { device: '1' }));
      expect([getDescriptor(1, 0, 18), getHubDescriptor(9)].map(ask)).to.deep.equal([
        [...HUB.subarray(0, 18)],
        'stall',
      ]);
    });
  });

  describe('refuses, with the cause and the cure,', () => {
    const LSUSB = '\nBus 001 Device 004: ID 1209:000c Generic\nDevice Descriptor:\n  bLength 18\n';
    const REFUSED = {
      'an empty file': ['', /is empty; copy the folder/],
      'the text of lsusb': [LSUSB, /text of lsusb.*; copy the folder/],
      'that text in UTF-16': [Buffer.from(`\ufeff${LSUSB}`, 'utf16le'), /text of lsusb/],
      "usbmon's text": ['d5ea89a0 3575914555 S Ci:1:001:0 s a3 00 0000 0003 0004 4 <\n', /usbmon's text.*dumpcap/],
      'a hex dump': [MOUSE.toString('hex'), /neither the binary file descriptors.*; copy/],
      'an archive': ['PK\x03\x04', /an archive.*unpack/],
      'descriptors that are cut off': [MOUSE.subarray(0, -3), /ends before the end of configuration 1; copy/],
      "two devices' descriptors": [Buffer.concat([MOUSE, DISK]), /50 bytes after its last configuration/],
      'a SuperSpeed device': [DISK.with(3, 3).with(7, 9), /SuperSpeed.*USB 2 port/],
      USBPcap: [pcap(ENUMERATION, { linkType: 249 }), /USBPcap, and not of usbmon; on Linux/],
      Ethernet: [pcapng(ENUMERATION, { linkTypes: [1] }), /Ethernet, and not of usbmon/],
      'a capture with no packets': [pcap([]), /no packets/],
      'a capture with no enumeration': [pcap(report(5, [1], 0, 1)), /no enumeration.*then plug the device in/],
      'a capture of hubs': [pcap(enumeration(2, HUB)), /hubs only.*1 is hub 1209:000e/],
      'half an enumeration': [pcap(ENUMERATION.slice(0, 6)), /no whole read of configuration 1 of 1209:000c/],
      'truncated headers': [pcap(ENUMERATION, { snap: 40 }), /truncated data.*snapshot length/],
      'a truncated device descriptor': [pcap(ENUMERATION, { snap: 68 }), /truncated data/],
      'a truncated configuration': [pcap(ENUMERATION, { snap: 96 }), /truncated data/],
      'a damaged block': [pcapng(ENUMERATION).with(52, 16), /damaged at byte 48; copy it again/],
    };
    for (const [kind, [contents, message]] of Object.entries(REFUSED)) {
      it(kind, () => expect(() => cloneOf(contents)).to.throw(UserError, message));
    }

    it('a path that is missing, no regular file, too large, or the wrong folder', () => {
      truncateSync(file('large', ''), 256 * 2 ** 20 + 1);
      expect(() => clone({ path: file('missing') })).to.throw(UserError, /missing: cannot be read: no such file/);
      expect(() => clone({ path: '/dev/null' })).to.throw(UserError, /not a regular file/);
      expect(() => clone({ path: file('large') })).to.throw(UserError, /over 256 MiB; keep only/);
      expect(() => clone({ path: file() })).to.throw(UserError, /no file named descriptors/);
    });

    it('any damage that it cannot read past', () => {
      const samples = fc.constantFrom(MOUSE, pcap(ENUMERATION), pcapng(ENUMERATION), gzipSync(MOUSE));
      const changes = fc.array(fc.tuple(fc.nat(2000), fc.nat(255)), { maxLength: 8 });
      const property = fc.property(samples, changes, fc.nat(2000), (sample, edits, length) => {
        const damaged = Buffer.from(sample);
        for (const [offset, value] of edits) damaged[offset % damaged.length] = value;
        try {
          clone({ path: file('damaged', damaged.subarray(0, length)) });
        } catch (error) {
          expect(error).to.be.instanceOf(UserError);
        }
      });
      fc.assert(property, { seed: 1, numRuns: 200 * Number(process.env.FUZZ ?? 1) });
    });
  });
});
