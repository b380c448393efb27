import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect } from 'chai';
import { Pcapng } from '../../../../daemon/service/capture/pcapng.js';
import { Coverage, formatReplay, replay } from '../../../../daemon/workbench/library/index.js';
import { getDescriptor } from '../../../../descriptors/setup.js';
import { HUB } from '../../../support/devices.js';
import { scratch } from '../../../support/scratch.js';
import { encoded, recordedRig, shortRun } from './rig.js';

describe('a replay', () => {
  const file = scratch();
  let path, entries, answers;
  const refusal = (contents) =>
    replay(file('bad', contents)).then(String, ({ message }) => message.replace(file('bad'), 'F'));

  before(() => {
    const rig = shortRun();
    path = rig.save(file('good'));
    entries = rig.entries;
    answers = entries.filter(({ type }) => type === 'answer').length;
  });

  it('takes the sample of each version of the format, whatever has become of the timing since', async () => {
    const report = await replay(new URL('../../../released/version-1.m8rec', import.meta.url));
    expect(report).to.deep.include({ passed: true, machines: 2, answers: 27, warnings: [] });
    // It halts only for a debugger's write.
    expect(report.diagnostics.join()).to.include('HALT stopped the CPU, at 0x0008 stop (wait.asm:8)');
  });

  it('takes a recording whose placeholder had strings and was reset, and whose lanes closed sooner', async () => {
    const report = await replay(new URL('../../../released/first-lanes.m8rec', import.meta.url));
    expect(report).to.deep.include({ passed: true, warnings: [] });
  });

  it('takes a recording in which an answer passed an earlier one that an unplug then lost', async () => {
    const report = await replay(new URL('../../../released/first-order.m8rec', import.meta.url));
    expect(report).to.deep.include({ passed: true, exact: true });
  });

  it("compares a placeholder's descriptor in a recording of today", async () => {
    const rig = recordedRig();
    rig.attach(1).control(getDescriptor(1, 0, 18));
    rig.entries.at(-1).result.data[10] ^= 1;
    const { difference } = await replay(rig.save(file('placeholder')));
    expect(difference.subject).to.include('to port 1: GET_DESCRIPTOR');
  });

  it('finds every answer the same, and counts what runs', async () => {
    const coverage = new Coverage(HUB);
    const report = await replay(path, { coverage });
    expect(report).to.include({ passed: true, exact: true, machines: 1, answers });
    expect(formatReplay(report)).to.match(/good: all \d+ answers are the same in [\d.]+ s, to the cycle\n$/);
    expect(coverage.runs[HUB.symbols.get('get_port_status').value]).to.equal(1);
  });

  it('tells of an answer that the recording never got', async () => {
    const last = entries.findLast(({ type }) => type === 'answer');
    const without = [...entries.filter((entry) => entry !== last), { type: 'time', cycle: last.cycle + 2 * 12e6 }];
    const { difference } = await replay(file('unanswered', encoded(without)));
    expect(difference).to.include({ request: last.request, recorded: 'it did not end', replayed: 'ok, 1 byte: 02' });
  });

  it('plays what is whole of a file that is cut, and says so', async () => {
    const bytes = readFileSync(path);
    const report = await replay(file('cut', bytes.subarray(0, bytes.lastIndexOf('"type":"answer"'))));
    expect(report).to.include({ passed: true, answers: answers - 1 });
    expect(report.warnings.join()).to.match(/cut: it has no end: .* cut short$/);
  });

  it('takes a file that has been through Windows, and keys that it does not know', async () => {
    const text = encoded(entries.map((entry) => ({ ...entry, colour: 'red' }))).toString();
    expect(await replay(file('crlf', text.replaceAll('\n', '\r\n')))).to.include({ passed: true, answers });
  });

  describe('of a file that an editor or a shell has saved again', () => {
    const utf16 = (text) => Buffer.from(text, 'utf16le');
    // Either way round, the bytes of these characters hold a UTF-16 newline at an odd offset.
    const falseNewline = '\u0100\u0a05\u0100';
    const textWith = (note) => encoded(entries.map((entry) => ({ ...entry, note }))).toString();

    for (const [how, save, note = falseNewline] of [
      ['with a byte-order mark', (text) => `\ufeff${text}`],
      ['with blank lines', (text) => `\n${text.replaceAll('\n', '\n \n')}\n`],
      ['with blanks around its lines', (text) => text.replaceAll('\n', ' \n\t')],
      ['with no last newline', (text) => text.trimEnd()],
      ['with CR alone', (text) => text.replaceAll('\n', '\r')],
      ['with a closing Ctrl-Z', (text) => `${text}\x1a`],
      ['in UTF-16 with CRLF', (text) => utf16(`\ufeff${text.replaceAll('\n', '\r\n')}`)],
      ['in big-endian UTF-16 with no mark', (text) => utf16(text).swap16()],
      ['in Latin-1', (text) => Buffer.from(text, 'latin1'), '5 µs'],
    ]) {
      it(`is whole ${how}`, async () => {
        const report = await replay(file('saved', save(textWith(note))));
        expect(report).to.deep.include({ passed: true, exact: true, answers, warnings: [] });
      });
    }

    it('counts blank lines when it names a damaged one', async () => {
      const spaced = textWith('').replace('"lane":1', '"lane":2').replaceAll('\n', '\n\n');
      expect(await refusal(spaced)).to.match(/^F: is damaged at line 7: /);
    });
  });

  it('names what is wrong with a file', async () => {
    const text = readFileSync(path, 'utf8');
    const lines = text.split('\n');
    const [start, ...rest] = entries;
    const cases = [
      ['', /^F: is empty$/],
      ['start: jmp start\n', /^F: is not a recording; m8hub serve --record/],
      [new Pcapng('1-1', 'm8hub 0.1.0').header(), /^F: is a capture;/],
      [gzipSync(text), /^F: is compressed.* a gzip file; unpack it$/],
      [Buffer.from('504b03041400', 'hex'), /^F: is compressed.* a zip archive; unpack it$/],
      [Buffer.from('fd377a585a000004', 'hex'), /^F: is compressed.* an xz file; unpack it$/],
      [Buffer.from('28b52ffd0458', 'hex'), /^F: is compressed.* a Zstandard file; unpack it$/],
      ['BZh91AY&SY', /^F: is compressed.* a bzip2 file; unpack it$/],
      [Buffer.from('5d00008000ffff', 'hex'), /^F: is not a recording, .* if it is compressed, unpack it$/],
      [JSON.stringify(JSON.parse(lines[0]), null, 2), /^F: has been reformatted/],
      [text.slice(0, 30), /^F: is cut short in its first line$/],
      [text.slice(0, 3000), /^F: ends before its firmware does/],
      [text.replace('"version":1', '"version":2'), /^F: has version 2 of the format, .* a newer m8hub$/],
      [text.replace('"lane":1', '"lane":2'), /^F: is damaged at line 4: its checksum is wrong/],
      [lines.toSpliced(5, 1).join('\n'), /^F: is damaged at line 6: /],
      [text + text, /^F: is damaged at line \d+: it comes after the end$/],
      [encoded(rest), /^F: is damaged at line 2: it comes before any machine$/],
      [encoded([start, ...rest.toReversed()]), /its time goes back$/],
      [encoded([start, { ...rest[0], port: 9 }]), /^F: line 3 cannot be read: port: /],
      [encoded([start, rest.find(({ type }) => type === 'request')]), /^F: is damaged: connection 1 is used, but/],
    ];
    for (const [contents, message] of cases) expect(await refusal(contents)).to.match(message);
    expect(await replay(file()).catch(String)).to.include('is not a regular file');
    expect(await replay(file('none')).catch(String)).to.include('cannot be read: no such file or directory');
  });

  it('writes no capture over its recording', async () => {
    expect(await replay(path, { capture: path }).catch(String)).to.include('another kind of file has that name');
  });
});
