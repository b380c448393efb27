/** Requests and reports are from HID 1.11, and usages from section 10 of the HID Usage Tables. */
import { expect } from 'chai';
import {
  getDescriptor,
  getPortStatus,
  parsePortStatus,
  request,
  setPortFeature,
  Status,
} from '../../../../daemon/workbench/library/index.js';
import { benchWith, bringUp, PORT } from './bench.js';

const hexOf = ({ data }) => Buffer.from(data).toString('hex');
const read = (bench, timeoutMs = 150) => bench.transfer({ endpoint: 0x81, length: 8 }, { ...PORT, timeoutMs });

/** Every report until the device has no more, without the zeros at its end. */
function reports(bench) {
  const all = [];
  for (let result = read(bench); result.status === Status.Ok; result = read(bench))
    all.push(hexOf(result).replace(/(00)+$/, ''));
  return all;
}

describe('the built-in keyboard', () => {
  let bench;
  const act = (...words) => bench.act(1, ...words);
  const control = (setup, data) => bench.control(request(...setup), data, PORT);
  beforeEach(() => (bench = benchWith('keyboard')));

  it('has the serial number of its port, and describes itself as a boot keyboard that offers remote wake-up', () => {
    const { data } = bench.control(getDescriptor('string', 3), PORT);
    expect(Buffer.from(data.slice(2)).toString('utf16le')).to.equal('A00001001001');
    const configuration = bench.control(getDescriptor('configuration'), PORT).data;
    expect(configuration[7] & 0x20).to.equal(0x20);
    expect([...configuration.slice(14, 17)]).to.eql([3, 1, 1]);
    expect(control([0x81, 6, 0x2100, 0, 9]).data).to.eql(configuration.slice(18, 27));
    expect(control([0x81, 6, 0x2200, 0, 255]).actualLength).to.equal(configuration[25]);
  });

  it('types with Shift, and releases a key between two of the same letter', () => {
    act('type', 'Aaa?', 0, '\r\n');
    const keys = ['020004', '000004', '000004', '020038', '00002c', '000027', '00002c', '000028'];
    expect(reports(bench)).to.eql(keys.flatMap((report) => [report, '']));
  });

  it('types nothing of a text that it cannot type, or that is too long', () => {
    expect(() => act('type', 'caf\u00e9')).to.throw('no key for "\u00e9" (U+00E9)');
    expect(() => act('type', '\x07')).to.throw('no key for U+0007');
    expect(() => act('type', 'a'.repeat(32_769))).to.throw('at most 65536 may wait');
    expect(() => act('press', 'a', 'entr')).to.throw('a name such as enter');
    expect(act('unread')).to.equal(0);
  });

  it('keeps what is unread through a reset, and sends it once the host has polled for 100 ms', () => {
    act('type', 'ab');
    expect(hexOf(read(bench))).to.equal('0000040000000000');
    bringUp(bench);
    expect(read(bench, 90).status).to.equal(Status.TimedOut);
    expect(reports(bench)).to.eql(['', '000005', '']);
  });

  it('holds keys, reports a rollover beyond six, and gives its state to GET_REPORT', () => {
    act('press', 'Ctrl+right-alt', 'F12');
    act('tap', 'f12');
    expect(reports(bench)).to.eql(['410045', '41', '410045', '410045']);
    expect(hexOf(control([0xa1, 1, 0x0100, 0, 8]))).to.equal('4100450000000000');
    act('press', ...'abcde', 1);
    act('release', 'f12', 'ctrl');
    act('release');
    expect(reports(bench)).to.eql(['4100010101010101', '400004050607081e', '']);
  });

  it('repeats its report at the idle rate, which is 500 ms until the host sets it', () => {
    expect(hexOf(control([0xa1, 2, 0, 0, 1]))).to.equal('7d');
    control([0x21, 10, 50 << 8]);
    const startMs = bench.nowMs;
    for (let count = 0; count < 2; count++) expect(read(bench, 300).actualLength).to.equal(8);
    expect(bench.nowMs - startMs).to.be.closeTo(400, 10);
    control([0x21, 10, 0]);
    expect(read(bench, 1100).status).to.equal(Status.TimedOut);
  });

  it('keeps the LEDs and the protocol until a reset, and stalls other reports', () => {
    control([0x21, 9, 0x0200, 0, 1], [0b110]);
    control([0x21, 11, 0]);
    expect(act('leds')).to.eql({ numLock: false, capsLock: true, scrollLock: true, compose: false, kana: false });
    const state = () => [control([0xa1, 1, 0x0200, 0, 1]), control([0xa1, 3, 0, 0, 1])].map(hexOf);
    expect(state()).to.eql(['06', '00']);
    bringUp(bench);
    expect(state()).to.eql(['00', '01']);
    expect(control([0xa1, 1, 0x0300, 0, 8]).status).to.equal(Status.Stall);
  });

  it('wakes a host that suspends it with keys unread', () => {
    control([0x00, 3, 1]);
    act('tap', 'a');
    bench.control(setPortFeature(1, 'PORT_SUSPEND'));
    bench.advance(60);
    expect(parsePortStatus(bench.control(getPortStatus(1)))).to.include('C_PORT_SUSPEND');
    expect(reports(bench)).to.eql(['000004', '']);
  });

  for (const enabled of [true, false]) {
    it(`${enabled ? 'wakes' : 'does not wake'} its port on a key, with remote wake-up ${enabled ? 'on' : 'off'}`, () => {
      if (enabled) control([0x00, 3, 1]);
      bench.control(setPortFeature(1, 'PORT_SUSPEND'));
      bench.advance(10);
      act('tap', 'a');
      bench.advance(50);
      expect(parsePortStatus(bench.control(getPortStatus(1))).includes('PORT_SUSPEND')).to.equal(!enabled);
    });
  }
});

describe('the built-in mouse', () => {
  it('drags any distance in steps that add up, and clicks', () => {
    const bench = benchWith('mouse');
    bench.act(1, 'press');
    bench.act(1, 'move', '-1000', 333);
    const steps = Array.from({ length: 9 }, () => Int8Array.from(read(bench).data));
    expect(steps.map(([buttons]) => buttons)).to.eql(Array(9).fill(1));
    expect([1, 2].map((axis) => steps.reduce((sum, step) => sum + step[axis], 0))).to.eql([-1000, 333]);
    expect(hexOf(bench.control(request(0xa1, 1, 0x0100, 0, 3), PORT))).to.equal('010000');
    bench.act(1, 'release');
    bench.act(1, 'click', 'middle');
    expect(reports(bench)).to.eql(['', '04', '']);
    expect(() => bench.act(1, 'move', 1)).to.throw('y: expected a whole number');
    expect(() => bench.act(1, 'move', 2e9, 0)).to.throw('at most 65536 may wait');
  });
});
