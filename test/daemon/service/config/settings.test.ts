import { expect } from 'chai';
import fc from 'fast-check';
import { loadSettings, reloadSettings } from '../../../../daemon/service/config/settings.js';
import { UserError } from '../../../../common/errors.js';
import { scratch } from '../../../support/scratch.js';

const FULL = `# Grüße
listen = ["127.0.0.1:4000", "[::1]"]
allow = "192.0.2.0/24"
control = "ctl.sock"

[log]
level = "debug"
format = "json"

[hubs.1-1]
firmware = 'images\\..\\one.bin'
keep_remote_wakeup = true
ports = { 1 = "loopback", 3 = "usbip://exporter.example:3241/3-1.2" }

[hubs.2-7]
firmware = "one.bin"

[hubs.2-7.board]
power = "P1.2"
power_active = "high"
over_current = ["P0.0", "P0.1", "none", "none"]
`;

describe('the settings', () => {
  const file = scratch();
  const elsewhere = scratch();
  before(() => file('one.bin', Uint8Array.of(0x80, 0x00)));
  const load = (text, flags = {}) => loadSettings({ config: file('m8hub.toml', text), ...flags });

  it('are one built-in hub on loopback, with no file or an empty one', () => {
    for (const { listen, allow, hubs } of [loadSettings({}), load('')]) {
      expect([listen, allow, hubs.map(({ busid }) => busid)]).to.eql([[], [], ['1-1']]);
      expect(hubs[0].firmware.name).to.match(/hub\.asm$/);
    }
  });

  it('assemble the firmware and the EEPROM of each hub with its own symbols and folders', () => {
    file('pick.inc', 'ifdef ONE\n db 1\n endif\n ifdef TWO\n db 2\n endif\n db 9');
    const source = elsewhere('pick.asm', 'include "pick.inc"');
    const hub = (id, define) =>
      `[hubs.${id}]\nfirmware = "${source}"\nboard.eeprom = "${source}"\ninclude = "."\ndefine = ${define}\n`;
    const text = hub('1-1', '"ONE"') + hub('1-2', '["ONE", "TWO"]');
    const bytes = (flags) =>
      load(text, flags).hubs.map(({ firmware, wiring }) => `${firmware.image.join('')} ${wiring.eeprom.join('')}`);
    expect(bytes({})).to.eql(['19 19', '129 129']);
    expect(bytes({ define: ['TWO'] })).to.eql(['29 29', '129 129']);
    expect(() => bytes({ define: ['=1'] })).to.throw(/--define: expected SYMBOL or SYMBOL=VALUE/);
  });

  it('come from every key, with paths taken from the folder of the file', () => {
    const { hubs, ...rest } = load(FULL);
    expect(rest).to.deep.include({
      listen: [
        { host: '127.0.0.1', port: 4000 },
        { host: '::1', port: 3240 },
      ],
      allow: [{ address: '192.0.2.0', prefix: 24 }],
      control: file('ctl.sock'),
      log: { level: 'debug', format: 'json' },
    });
    expect(hubs[0]).to.deep.include({
      keepRemoteWakeup: true,
      ports: new Map([
        [1, { kind: 'loopback' }],
        [3, { kind: 'usbip', address: { host: 'exporter.example', port: 3241 }, busid: '3-1.2' }],
      ]),
    });
    expect([hubs[1].busid, [...hubs[0].firmware.image]]).to.eql(['2-7', [0x80, 0x00]]);
    expect(hubs[1].wiring).to.deep.include({
      power: ['P1.2', 'P1.2', 'P1.2', 'P1.2'],
      powerLevel: 1,
      overCurrent: ['P0.0', 'P0.1', 'none', 'none'],
      overCurrentLevel: 0,
    });
  });

  it('come from the flags first, which name the first hub and only the ports that they give', () => {
    const flags = {
      listen: ['127.0.0.9'],
      allow: ['::1'],
      logLevel: 'warn',
      port: ['3=loopback'],
      firmware: file('two.bin', '\x20'),
    };
    const { listen, allow, log, hubs } = load(FULL, flags);
    expect([listen, allow, log]).to.eql([
      [{ host: '127.0.0.9', port: 3240 }],
      [{ address: '::1', prefix: 128 }],
      { level: 'warn', format: 'json' },
    ]);
    expect(hubs.map(({ firmware, ports }) => [firmware.image[0], [...ports.values()].map(({ kind }) => kind)])).to.eql([
      [0x20, ['loopback', 'loopback']],
      [0x80, []],
    ]);
  });

  it('read the same however Windows saved the file', () => {
    const crlf = FULL.replaceAll('\n', '\r\n');
    const utf16 = Buffer.from(`\ufeff${crlf}`, 'utf16le');
    for (const saved of [
      crlf,
      `\ufeff${crlf}`,
      `${crlf}\x1a`,
      utf16,
      Buffer.from(utf16).swap16(),
      Buffer.from(crlf, 'latin1'),
    ]) {
      expect(load(saved)).to.eql(load(FULL));
    }
  });

  it('are the same however they are spelt', () => {
    const spelt = `Listen = "4000, tcp://[::1]/"
      allow = ["192.0.2.0/255.255.255.0"]
      control = "unix:ctl.sock"
      monitor\u00a0=\u00a0false
      log-level = "DEBUG"
      logFormat = " JSON"
      [hub.1-1]
      firmware = "one.bin"
      keep-remote-wakeup = "yes"
      ports = ["LOOPBACK", "none", "exporter.example:3241/3-1.2/"]
      [hub.02-7]
      firmware = "one.bin"
      board = { power = "p1[2]", powerActive = 1, overcurrent = "p0.0, p0.1, None, none" }`;
    expect(load(spelt)).to.eql(load(FULL));
    expect(load('log = "warn"\nfirmware = "one.bin"\nport.2 = "loopback"')).to.eql(
      load('log.level = "warn"\n[hubs.1-1]\nfirmware = "one.bin"\nports.2 = "loopback"'),
    );
  });

  it('let a flag take away what the file gives', () => {
    const { monitor, hubs } = load(`monitor = 8240\n${FULL}`, {
      monitor: 'off',
      port: ['1=none, 3=', ' 4 : loopback'],
    });
    expect([monitor, [...hubs[0].ports.keys()]]).to.eql([undefined, [4]]);
  });

  it('have at most 256 hubs, and say so before they look for any firmware', () => {
    const hubs = (count, keys) => Array.from({ length: count }, (_, at) => `[hubs.1-${at + 1}]\n${keys}\n`).join('');
    expect(load(hubs(256, 'firmware = "one.bin"')).hubs).to.have.length(256);
    expect(() => load(hubs(257, 'firmware = "gone.hex"'))).to.throw(/: 257 hubs are too many; .* at most 256$/);
  });

  it('refuse any depth and any number of mistakes in a few lines', () => {
    const deep = '.a'.repeat(20_000);
    expect(() => load(`listen${deep} = 1`)).to.throw(/listen: expected an address, .* not a table$/);
    expect(() => load(`[hubs.1-1.board.power${deep}]`)).to.throw(/power: expected a pin, .* not a table$/);
    expect(() => load(`listen = ${'['.repeat(20_000)}`)).to.throw(/:1: not valid TOML: .*nested/);
    const keys = Array.from({ length: 60 }, (_, at) => `key${at} = 1`);
    expect(() => load(keys.join('\n'))).to.throw(/^(.*unknown key.*\n){50}.*and 10 more mistakes$/);
  });

  for (const [text, message] of [
    ['lisen = "::1"', 'lisen: unknown key; did you mean "listen"?'],
    ['[hubs.1-1.board]\nover-curent = "none"', 'hubs.1-1.board.over-curent: unknown key; did you mean "over_current"?'],
    ['[hbus.1-1]', 'hbus: unknown key; did you mean "hubs"?'],
    ['[log]\nlisten = 1', 'log.listen: unknown key; it belongs at the top of the file'],
    ['trace = "a"\n[hubs.1-2]', 'trace: unknown key; it belongs to a hub'],
    ['listen = 1\nLISTEN = 2', 'LISTEN: listen is given twice'],
    ['[hubs.1-1]\n[hubs.1-01]', 'hubs.1-01: 1-1 is given twice'],
    ['[hubs.1-1.ports]\n5 = "loopback"', 'hubs.1-1.ports.5: expected a port from 1 to 4'],
    ['[hubs.first]', "hubs.first: expected a hub's bus id"],
    ['[[hubs]]', 'hubs: expected a table for each hub'],
    ['listen = true', 'listen: expected an address, as "127.0.0.1:3240", not true'],
    ['allow = ["10.0.0.0/33"]', 'allow: "10.0.0.0/33" is not a network'],
    ['log = 1979-05-27', 'log: expected a table, not a date'],
    ['log.level = "loud"', 'log.level: expected one of "error", "warn", "info", "debug", not "loud"'],
    ['hubs.1-1.keep_remote_wakeup = "maybe"', 'hubs.1-1.keep_remote_wakeup: expected true or false'],
    ['hubs.1-1.ports.1 = "disk"', 'hubs.1-1.ports.1: "disk" is not a device'],
    ['hubs.1-1.board.power = ["P0.0"]', 'hubs.1-1.board.power: expected 4 values'],
    ['hubs.1-1.board.power = "P0.4"', 'hubs.1-1.board: P0.4 both switches power and senses over-current'],
    ['hubs.1-1.firmware = "gone.hex"', 'hubs.1-1.firmware: '],
    ['"\\u001b[2J" = 1', '\\u{1B}[2J: unknown key'],
  ]) {
    it(`name the file, the key and the cause for ${JSON.stringify(text)}`, () => {
      expect(() => load(text)).to.throw(`${file('m8hub.toml')}: ${message}`);
    });
  }

  it('name the line of what is not TOML, every mistake at once, and a file that is not there', () => {
    expect(() => load('\ncontrol = "C:\\Users\\x"')).to.throw(/m8hub\.toml:2: not valid TOML: .*'single quotes'$/);
    expect(() => load('listen = 127.0.0.1')).to.throw(/text goes in "quotes"$/);
    expect(() => load('lisen = 1\nalow = 2\nlog.level = 3')).to.throw(/^(.*m8hub\.toml: .*\n?){3}$/);
    expect(() => loadSettings({ config: file('gone.toml') })).to.throw(
      'gone.toml: the configuration cannot be read: no such file',
    );
  });

  it('never crash on a damaged file', () => {
    const edit = fc.tuple(
      fc.nat(FULL.length),
      fc.nat(6),
      fc.constantFrom('', '"', '[', ']', '\n', '=', '.', '\0', '__proto__', '1', '{}'),
    );
    fc.assert(
      fc.property(fc.array(edit, { minLength: 1, maxLength: 3 }), (edits) => {
        const text = edits.reduce((all, [at, cut, put]) => all.slice(0, at) + put + all.slice(at + cut), FULL);
        try {
          expect(load(text).hubs).to.not.eql([]);
        } catch (error) {
          if (!(error instanceof UserError)) throw error;
        }
      }),
      { seed: 8, numRuns: 200 * Number(process.env.FUZZ ?? 1) },
    );
  });
});

describe('the settings of a reload', () => {
  const file = scratch();
  const flags = () => ({ config: file('m8hub.toml', 'hubs.1-1.firmware = "a.asm"\nhubs.1-2.firmware = "b.asm"') });
  beforeEach(() => ['a.asm', 'b.asm'].forEach((name) => file(name, ' halt')));

  it('are those of a start, but the event loop runs between one hub and the next', async () => {
    setImmediate(() => file('b.asm', ' nop\n halt'));
    const settings = await reloadSettings(flags());
    expect([...settings.hubs[1].firmware.image]).to.eql([0x20, 0x00]);
    expect(settings).to.eql(loadSettings(flags()));
  });

  it('are given up when the daemon stops', async () => {
    const stopping = new AbortController();
    const outcome = reloadSettings(flags(), stopping.signal).catch((error) => error);
    stopping.abort('stopping');
    expect(await outcome).to.equal('stopping');
  });
});
