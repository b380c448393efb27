import { expect } from 'chai';
import { formatSource, parseConfiguredSource, parseSource } from '../../../../daemon/base/source.js';
import { loadSettings } from '../../../../daemon/service/config/settings.js';
import { scratch } from '../../../support/scratch.js';

describe('the sources of built-in devices', () => {
  const file = scratch();
  const portsOf = (flags) =>
    Object.fromEntries([...loadSettings(flags).hubs[0].ports].map(([port, source]) => [port, formatSource(source)]));

  it('are read in their spellings, and leave exporters their host names', () => {
    for (const [meaning, ...spellings] of [
      ['keyboard', ' Keyboard '],
      ['disk:16M', 'DISK:16m', 'disk:16MiB', 'disk:16777216'],
      ['disk:977K', 'disk:1000448', 'disk:1MB'],
      ['disk:a.img?read-only', 'disk:a.img?readonly'],
      ['clone:devices/3-1'],
      ['serial:tcp://[::1]:7000', 'serial:tcp:[::1]:7000'],
      ['serial:exec:tool 3-1'],
      ['usbip://disk:3240/3-1', 'disk:3-1', 'disk/3-1', 'disk:3-1/', 'disk:3240/3-1'],
      ['usbip://clone:3240/3-1?speed=full', 'clone:3-1?speed=full'],
      ['usbip://serial:3241/*', 'serial:3241/*'],
    ]) {
      for (const text of [meaning, ...spellings]) expect(formatSource(parseConfiguredSource(text))).to.equal(meaning);
    }
    for (const [cause, ...texts] of [
      ['is not a serial port', 'serial:', 'serial:tcp://lab', 'serial:tcp://::1', 'serial:exec: '],
      ['no size for a disk in memory', 'disk:0', 'disk:17T'],
      ['unknown option', 'disk:16M?fast'],
      ['names no', 'disk:', 'clone:'],
    ]) {
      for (const text of texts) expect(() => parseConfiguredSource(text), text).to.throw(cause);
    }
  });

  it('name no file, command or address in a control request', () => {
    for (const text of ['disk:a.img', 'clone:a', 'serial:exec:cat', 'serial:tcp://127.0.0.1:7000']) {
      expect(() => parseSource(text)).to.throw('declare it with --device');
    }
    expect(['mouse', 'disk:1M'].map((text) => parseSource(text).kind)).to.eql(['mouse', 'disk']);
  });

  it('keep the commas of a command or a file name in --port', () => {
    const image = file('a,2=b.img', new Uint8Array(4096));
    expect(
      portsOf({ port: [`1=disk:${image},2=serial:exec:tool -v a,1=x,9=mouse,3=k`], device: ['k=keyboard'] }),
    ).to.eql({
      1: `disk:${image}`,
      2: 'serial:exec:tool -v a,1=x,9=mouse',
      3: 'keyboard',
    });
  });

  it('are declared by name, relative to the configuration, and a flag overrides a declaration', () => {
    const image = file('stick.img', new Uint8Array(4096));
    const config = file(
      'm8hub.toml',
      'ports = ["stick", "other", "modem"]\n[devices]\nstick = "disk:stick.img"\nother = "disk:gone.img"\nmodem = "serial:exec:./modem"',
    );
    const flags = { config, device: ['other=mouse'] };
    expect(portsOf(flags)).to.eql({ 1: `disk:${image}`, 2: 'mouse', 3: 'serial:exec:./modem' });
    expect(loadSettings(flags).devices.get('modem').folder).to.equal(file());
    expect(() => portsOf({ config })).to.throw(/devices\.other: .*gone\.img/);
    expect(() => portsOf({ ...flags, port: ['4=stik'] })).to.throw('the declared ones are other, stick, modem');
    for (const [cause, ...device] of [
      ['has a meaning already', 'Mouse=keyboard'],
      ['has a meaning already', 'none=keyboard'],
      ['with a letter first', '3-1=keyboard'],
      ['write NAME=DEVICE', 'keyboard'],
      ['"a" is not a device', 'a=mouse', 'b=a'],
      ['a is declared already', 'a=mouse', 'a=keyboard'],
    ]) {
      expect(() => portsOf({ device })).to.throw(cause);
    }
  });
});
