import { homedir } from 'node:os';
import { expect } from 'chai';
import fc from 'fast-check';
import { allowList, isLoopback, parseNetworks } from '../../../daemon/base/access.js';
import * as address from '../../../daemon/base/address.js';
import { UserError } from '../../../common/errors.js';
import { parsePath, parseSocketPath } from '../../../daemon/base/path.js';
import { formatSource, parseSource } from '../../../daemon/base/source.js';
import * as words from '../../../daemon/base/words.js';

const { formatAddress } = address;

/** `taken` has a meaning and then its spellings, and `refused` a part of the message and then what gets it. */
function reads(what, parse, taken, refused) {
  it(`of ${what}`, () => {
    for (const [meaning, ...spellings] of taken) {
      for (const spelling of spellings) expect(parse(spelling), JSON.stringify(spelling)).to.eql(meaning);
    }
    for (const [cause, ...spellings] of refused) {
      for (const spelling of spellings)
        expect(() => parse(spelling), JSON.stringify(spelling)).to.throw(UserError, cause);
    }
    const pieces = fc.constantFrom(...'019af.:/[]*%,- \n', '255', 'usbip://', '::1', 'p', 's', '~');
    const anything = fc.oneof(fc.string({ unit: pieces }), fc.jsonValue({ maxDepth: 2 }));
    for (const value of fc.sample(anything, { seed: 12, numRuns: 150 * Number(process.env.FUZZ ?? 1) })) {
      try {
        parse(value);
      } catch (error) {
        expect(error, JSON.stringify(value)).to.be.instanceOf(UserError);
      }
    }
  });
}

// prettier-ignore
describe('the spellings', () => {
  reads('where to listen', (value) => address.parseListenAddresses(value).map(formatAddress).join(' '), [
    ['127.0.0.1:24500', 24500, '24500', ':24500', ' 127.0.0.1 : 24500\r', 'tcp://127.0.0.1:24500/', 'USBIP://:24500',
      '[127.0.0.1]:24500', 'Loopback:24500', '127.1:24500', '127.000.000.001:24500'],
    ['[::1]:3240', '::1', '[::1]', '[::1]:', 'usbip://[::1]'],
    ['0.0.0.0:3240', '*', '*:3240', '0.0.0.0'],
    ['lab-pc:1 127.0.0.1:2', 'lab-pc:1, 2', ['lab-pc:1', 2], 'lab-pc:1;:2;'],
  ], [
    ['write HOST, HOST:PORT or PORT', '', ':', 'a b', '[lab]:1', 'me@lab', '--allow', -1, 'lab:x'],
    ['four numbers', '0:3240', '0.0', '192.168.1', '192.168.001.010', '1.2.3.256', 1.5],
    ['the highest is 65535', 65536],
    ['only usbip://', 'http://localhost'],
    ['has a path', '0.0.0.0/0'],
    ['one address or two', '0.0.0.0,4000', ['0.0.0.0', 4000]],
    ['expected an address', true, {}, [[]]],
  ]);

  reads("the monitor's address", (value) => address.parseMonitorAddress(value), [
    [{ host: '127.0.0.1', port: 8240 }, 8240, ':8240', true, 'ON', 'http://127.0.0.1:8240/', '127.0.0.1'],
    [undefined, false, 'off'],
  ], [['only http://', 'https://localhost:8240']]);

  reads('a hub to attach', (value) => address.parseHubAddress(String(value)), [
    [{ address: { host: 'lab', port: 3241 }, busid: '1-2' }, 'lab:3241/1-2', 'usbip://lab:3241/01\u201302/'],
    [{ address: { host: '127.0.0.1', port: 3241 }, busid: undefined }, '3241', 'usbip://127.0.0.1:3241/'],
    [{ address: undefined, busid: '2-10' }, '2-10'],
  ], [['is a lane', 'lab/1-1.2'], ['not one host and port', '*', 'lab:0'], ['not an address', '']]);

  reads('networks', (value) => parseNetworks(value).map(({ address, prefix }) => `${address}/${prefix}`).join(' '), [
    ['192.0.2.0/24', ' 192.0.2.0 / 24', '192.0.2.0/255.255.255.0', '192.0.2.0 255.255.255.0', '192.0.2.*', '192.0.2/24',
      '192.0.2.0 netmask 255.255.255.0', '192.000.002.000/24'],
    ['172.16.0.0/12', '172.16/12', '172.16.0.0/255.240.0.0'],
    ['2001:db8::/32', '[2001:db8::]/32', '[2001:db8::/32]'],
    ['127.0.0.1/32 ::1/128', 'LocalHost', '127.0.0.1, [::1]', '127.0.0.1 ::1', ['127.0.0.1', '::1']],
    ['0.0.0.0/0', '0.0.0.0/0', '0.0.0.0/0.0.0.0'],
  ], [
    ['write 0.0.0.0/0', '*', 'any', '*.*.*.*'],
    ['names are not looked up', 'lab.example'],
    ['after the slash', '192.0.2.0/33', '192.0.2.7/', '192.0.2.0/0.0.0.255', '192.0.2.0/255.0.255.0', '10/24', '::1/255.0.0.0'],
    ['write the address alone', '192.0.2.7/0.0.0.0'],
    ['an interface', 'fe80::1%eth0'],
    ['whatever their port', '192.0.2.7:3240'],
    ['not a network', '', ',', '192.0.2', '192.*.2.7', '192.0.2.*/8', '010.0.0.0/8', '192.0.2.1-192.0.2.9'],
  ]);

  reads('devices', (value) => formatSource(parseSource(value)), [
    ['loopback', 'LOOPBACK', ' loop-back ', 'loopback/', 'loopback://'],
    ['usbip://lab:3240/3-1.2', 'usbip://lab/3-1.2/', 'USBIP://lab//3-1.2', 'lab/3-1.2', 'lab:3-1.2', 'lab 3-1.2'],
    ['usbip://[::1]:3241/1209:000c', '[::1]:3241/1209:000c'],
    ['usbip://127.0.0.1:3241/*', 'usbip://:3241/*'],
    ['usbip://lab:3240/usbip-vudc.0', 'usbip://lab/usbip-vudc.0'],
    ['usbip://lab:3240/3-1?speed=full', 'usbip://lab/3-1?speed=full', 'lab/3-1/?SPEED=Full'],
    ['usbip://lab:3240/*?speed=full', 'usbip://lab/*?speed=full'],
  ], [['has an unknown option', 'usbip://lab/3-1?speed=low', 'usbip://lab/3-1?'], ['is not a device', 'loopback?speed=full', 'usbip://lab', 'usbip://lab/', '3-1', '1/3-1', '/dev/ttyUSB0', 'dev/sda', 'http://lab/3-1']]);

  reads('pins', words.parsePin, [['P1.2', 'p1.2', ' P1_2', 'P1[2]', 'p12', '1.2']], [['a pin', 'P1.3', 'P2.0', 12, 'P1']]);
  reads('levels', words.parseLevel, [[0, 'LOW', 'ｌｏｗ', 0, '0', 'active-low'], [1, 'High', 1]], [['"low", "high"', 'on', true, 2]]);
  reads('switches', words.parseSwitch, [[true, true, 'Yes', 1, 'ON'], [false, 'false', '0']], [['true or false', '', 2]]);
  reads('ports', words.parsePort, [[2, 2, ' 2', '02', 'Port 2']], [['from 1 to 4', 0, 5, '', true, [2], 1.5]]);
  reads('whole numbers', words.wholeNumber(0, 1000), [[1000, '1_000', '0x3E8', '1e3']], [['whole', '', '1,000', '-1']]);
  reads('shares', words.parseShare, [[0.05, 0.05, '.05', '0,05', '5%', '5 %', '1/20']], [['0 to 1', 5, '', '%', '1/0']]);
  reads('times', words.milliseconds(0, 1000), [[250, 250, '250ms', '0.25 s', '250000us', '250000 µs']], [['millis', 's', '2s', '1,000']]);
  reads('paths', parsePath, [
    [`${homedir()}/a b`, '~/a b'], ['/a b', 'file:///a%20b'], [' ~/a', ' ~/a'], ['~a', '~a'],
  ], [['expected a path', '', 7, 'a\0'], ['local file', 'file://lab/a']]);
  reads('sockets', parseSocketPath, [['/run/a', 'unix:/run/a', 'unix:///run/a']], [['expected a path', 'unix:']]);

  it('never leave loopback for a port alone, nor allow more than a netmask says', () => {
    fc.assert(fc.property(fc.nat(65535), fc.constantFrom('', ':', 'tcp://', 'tcp://:'), (port, start) =>
      isLoopback(address.parseListenAddresses(start + port)[0].host)), { seed: 12, numRuns: 50 });
    const allows = allowList(parseNetworks('192.0.2.64/255.255.255.192'));
    expect([63, 64, 127, 128].map((last) => allows(`192.0.2.${last}`))).to.eql([false, true, true, false]);
  });

  it('of a hub must agree with --busid', () => {
    expect(address.parseHubAddress('lab/1-2', '1-02').busid).to.equal('1-2');
    expect(() => address.parseHubAddress('lab/1-2', '1-3')).to.throw('names hub 1-2, and --busid names 1-3');
  });
});
