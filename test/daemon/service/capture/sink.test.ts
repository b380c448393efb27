import { execFileSync, spawnSync } from 'node:child_process';
import { closeSync, constants, existsSync, openSync, readFileSync, readSync, statSync, symlinkSync } from 'node:fs';
import { expect } from 'chai';
import { Jsonl } from '../../../../daemon/service/capture/jsonl.js';
import { Pcapng } from '../../../../daemon/service/capture/pcapng.js';
import { checkOutputs } from '../../../../daemon/service/capture/hub-outputs.js';
import { eventually } from '../../../support/cli.js';
import { scratch } from '../../../support/scratch.js';
import { line, record, sinkAt } from './rig.js';

describe('an output', () => {
  const file = scratch();
  const fifo = (name) => (execFileSync('mkfifo', [file(name)]), file(name));
  const texts = (...names) => names.map((name) => readFileSync(file(name), 'utf8'));

  /** Opens a pipe, and reads until `enough` holds. */
  async function readPipe(path, enough) {
    const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const buffer = Buffer.alloc(1 << 16);
    let text = '';
    while (!enough(text)) {
      try {
        text += buffer.toString('latin1', 0, readSync(fd, buffer));
      } catch (error) {
        expect(error.code).to.equal('EAGAIN');
      }
      await new Promise(setImmediate);
    }
    closeSync(fd);
    return text;
  }

  it("is in its file before it is closed, and is its owner's alone", async () => {
    const sink = sinkAt(file('open'));
    sink.add(line('one'));
    await eventually(() => readFileSync(file('open'), 'utf8') === 'head\none\n');
    expect(statSync(file('open')).mode & 0o777).to.equal(0o600);
    sink.add(line('two'));
    await sink.close();
    expect(readFileSync(file('open'), 'utf8')).to.equal('head\none\ntwo\n');
  });

  it('ends, and says so, where one that can have no gap would have one', async () => {
    const [answer, time] = [{ type: 'answer', result: { status: 0, data: new Uint8Array(3 << 20) } }, { type: 'time' }];
    const floods = { reader: [answer, answer, answer, time, time], daemon: [answer, { lost: 1 }, time] };
    for (const [who, events] of Object.entries(floods)) {
      const sink = sinkAt(file(who), undefined, new Jsonl('1-1', '0.1.0'));
      events.forEach((event, cycle) => sink.add({ cycle, ...event }));
      const text = await eventually(() => /"end".*\n$/.exec(readFileSync(file(who), 'latin1'))?.input);
      const entries = text
        .trimEnd()
        .split('\n')
        .slice(1)
        .map((one) => JSON.parse(one));
      expect(entries.map(({ type }) => type)).to.eql([
        ...events.filter(({ result }) => result).map(() => 'answer'),
        'end',
      ]);
      expect(entries.at(-1)).to.include({ cycle: entries.length - 2, reason: 'it could not be written fast enough' });
      expect(sink.told.lines.join()).to.match(
        new RegExp(`^stopped recording, .* ${who} is not keeping up, and a replay can have no gap$`),
      );
      expect(sink.told.failures).to.equal(1);
    }
  });

  it('keeps the one before it, and no file of anyone else is in its way', async () => {
    file('again.old', 'my notes');
    symlinkSync('again', file('link'));
    for (const text of ['one', 'two', 'three']) await record(file('link'), undefined, [line(text)]);
    expect(texts('again', 'again.old.2', 'again.old')).to.eql(['head\nthree\n', 'head\ntwo\n', 'my notes']);
    await record(file('made/plain'), undefined, [line('one')]);
    await record(file('made/plain'), undefined, []);
    expect(texts('made/plain', 'made/plain.old')).to.eql(['head\n', 'head\none\n']);
  });

  it('is locked while it runs, and leaves alone a file or a ring that another process has locked', async () => {
    const isLocked = (name) => spawnSync('flock', ['-n', file(name), 'true']).status === 1;
    const sinks = [sinkAt(file('live')), sinkAt(file('ring'), { bytes: 100, files: 2 })];
    expect([isLocked('live'), isLocked('.ring.lock')]).to.eql([true, true]);
    for (const sink of sinks) await sink.close();
    expect([isLocked('live'), isLocked('.ring.lock')]).to.eql([false, false]);

    const fds = [file('live'), file('.ring.lock'), file('empty', '')].map((path) => openSync(path, 'r'));
    for (const fd of fds) execFileSync('flock', ['3'], { stdio: [0, 1, 2, fd] });
    for (const settings of [{ trace: file('empty') }, { trace: file('ring'), ring: {} }]) {
      expect(() => checkOutputs([settings])).to.throw(/: another daemon is writing to it$/);
    }
    expect((await record(file('live'), undefined, [line('mine')])).lines[0]).to.match(/another daemon/);
    expect([...texts('live'), existsSync(file('live.old'))]).to.eql(['head\n', false]);
    fds.forEach((fd) => closeSync(fd));
  });

  it('stops on a full disk, and says so once', async () => {
    const sink = sinkAt('/dev/full');
    sink.add(line('one'));
    await eventually(() => sink.told.failures);
    sink.add(line('two'));
    await sink.close();
    expect(Object.values(sink.told)).to.eql([['stopped tracing, and the hub goes on: no space left on device'], 1]);
  });

  it('gives a late reader of a pipe all that it missed, and the next reader a new header', async () => {
    const sink = sinkAt(fifo('pipe'));
    sink.add(line('early'));
    expect(await readPipe(file('pipe'), (text) => text.endsWith('early\n'))).to.equal('head\nearly\n');
    sink.add(line('into the void'));
    await new Promise((resolve) => setTimeout(resolve, 50));
    sink.add(line('late'));
    expect(await readPipe(file('pipe'), (text) => text.endsWith('late\n'))).to.equal('head\nlate\n');
    await sink.close();
    expect(sink.told.failures).to.equal(0);
  });

  it('holds 8 MiB for a reader that does not read, and marks what it drops, though nothing follows', async () => {
    const sink = sinkAt(fifo('slow'));
    for (let count = 0; count < 100; count++) sink.add(line('x'.repeat(2 ** 20 - 1)));
    const text = await readPipe(file('slow'), ({ length }) => length > 8 * 2 ** 20 + 'head\n'.length);
    await sink.close();
    expect(text.slice(8 * 2 ** 20 + 'head\n'.length)).to.equal('lost 92\n');
    expect(sink.told.lines).to.eql([
      'its reader is not keeping up, so records are being lost; each gap is marked',
      '92 lines were lost in its gaps',
    ]);
  });

  it('ends on a whole record and a gap, for a reader that is too slow for the rest', async () => {
    const fd = openSync(fifo('late'), constants.O_RDONLY | constants.O_NONBLOCK);
    const sink = sinkAt(file('late'));
    for (let count = 0; count < 1000; count++) sink.add(line('x'.repeat(999)));
    const closed = sink.close();
    await new Promise((resolve) => setTimeout(resolve, 1500));
    const lines = (await readPipe(file('late'), (text) => /lost \d+\n$/.test(text.slice(-20)))).split('\n');
    await closed;
    closeSync(fd);
    const whole = lines.filter(({ length }) => length === 999).length;
    expect([lines.length, lines.at(-2)]).to.eql([whole + 3, `lost ${1000 - whole}`]);
  });

  it('is refused where it would cost another file, or cannot be written', () => {
    const check = (settings) => () => checkOutputs(settings);
    expect(check([{ capture: file('hub.asm', 'halt') }])).to.throw(/hub.asm: another kind of file has that name/);
    const wiresharks = new Pcapng('1-1', 'Dumpcap (Wireshark) 4.0').header();
    expect(check([{ capture: file('theirs.pcapng', wiresharks) }])).to.throw(/another kind of file/);
    expect(check([{ trace: file('theirs.vcd', '$version Icarus Verilog $end') }])).to.throw(/another kind of file/);
    expect(check([{ trace: file('hub.asm/such.vcd') }])).to.throw(/such.vcd: not a directory/);
    expect(check([{ trace: file() }])).to.throw(/it is a folder/);
    expect(check([{ trace: file('twice') }, { capture: file('twice') }])).to.throw(/it is named twice/);
    check([{ trace: file('old.vcd', '$version m8hub 0.1.0 $end'), capture: file('new/bus.pcapng') }])();
    check([{ capture: file('old.pcapng', new Pcapng('1-1', 'm8hub 0.1.0').header()) }])();
    expect(existsSync(file('new'))).to.equal(false);
  });
});
