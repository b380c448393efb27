import { readdirSync, readFileSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { expect } from 'chai';
import { loadSettings } from '../../../../daemon/service/config/settings.js';
import { eventually } from '../../../support/cli.js';
import { scratch } from '../../../support/scratch.js';
import { line, record, sinkAt } from './rig.js';

describe('a ring of files', () => {
  const file = scratch();
  /** A header has 22 bytes, so there is room for two of these lines. */
  const RING = { bytes: 42, files: 3 };
  const lines = (from, count) => Array.from({ length: count }, (_, index) => line(`${from + index}`.padStart(9)));
  const contents = (folder) =>
    Object.fromEntries(
      readdirSync(file(folder))
        .filter((name) => !name.startsWith('.'))
        .map((name) => [name, readFileSync(file(`${folder}/${name}`), 'utf8').replace(/\s+/g, ' ')]),
    );

  it('keeps the newest, each with its header and within its size, and goes on after a restart', async () => {
    await record(file('a/bus.log'), RING, lines(1, 9));
    expect(contents('a')).to.eql({
      'bus_00003.log': 'head file 3 of a ring 5 6 ',
      'bus_00004.log': 'head file 4 of a ring 7 8 ',
      'bus_00005.log': 'head file 5 of a ring 9 ',
    });
    expect(statSync(file('a/bus_00004.log'))).to.include({ size: 42, mode: 0o100600 });
    await record(file('a/bus.log'), { ...RING, files: 2 }, lines(10, 1));
    expect(contents('a')).to.have.keys('bus_00005.log', 'bus_00006.log');
  });

  it('gives a record that is too long a file of its own', async () => {
    await record(file('b/bus'), RING, [line('x'.repeat(50)), line('y')]);
    expect(Object.values(contents('b'))).to.eql([
      `head file 1 of a ring ${'x'.repeat(50)} `,
      'head file 2 of a ring y ',
    ]);
  });

  it('deletes and overwrites nothing that it did not write there', async () => {
    const sink = sinkAt(file('c/bus.log'), RING);
    const others = {
      'bus.log': 'my notes',
      'bus_00001.log': 'put in its place since',
      'bus_00002.log': 'more notes',
      'bus_00003.log': '',
      'bus_00004.log': 'head file 77 of a ring ',
      'bus_00006.log': 'head file 6 of a ring ',
      'bus_6.log': 'head file 6 of a ring ',
    };
    rmSync(file('c/bus_00001.log'));
    symlinkSync('bus_6.log', file('c/bus_00006.log'));
    for (const [name, text] of Object.entries(others)) file(`c/${name}`, text);
    for (const event of lines(1, 12)) sink.add(event);
    await sink.close();
    await record(file('c/bus.log'), RING, lines(13, 6));
    expect(contents('c')).to.include(others);
    expect(Object.keys(contents('c'))).to.have.length(7 + 3);
  });

  it('waits for the output that had its lock to end', async () => {
    const [first, second] = [sinkAt(file('d/bus'), RING), sinkAt(file('d/bus'), RING)];
    second.add(line('second'));
    first.add(line('first'));
    await first.close();
    await eventually(() => contents('d').bus_00002?.includes('second'));
    await second.close();
    expect(Object.values(contents('d'))).to.eql(['head file 1 of a ring first ', 'head file 2 of a ring second ']);
  });

  it('is asked for by flags or keys, with sizes as people write them', () => {
    const ringOf = (flags) => loadSettings({ firmware: file('x.asm', ' halt'), ...flags }).hubs[0].ring;
    const sizes = ['65536', '500kB', '1,5 G', '64MiB', '100m'].map((ringSize) => ringOf({ ringSize }).bytes);
    expect(sizes).to.eql([65_536, 500_000, 1.5e9, 2 ** 26, 1e8]);
    const config = file('ring.toml', '[hubs.1-1]\nring_size = "1MB"\nring_files = 4\n');
    expect([ringOf({ config }), ringOf({ config, ringFiles: '7' }), ringOf({ ringSize: '1MB' }), ringOf({})]).to.eql([
      ...[4, 7, 10].map((files) => ({ bytes: 1e6, files })),
      undefined,
    ]);
    for (const ringSize of ['100', 'big', '-1MB', 'MB']) expect(() => ringOf({ ringSize })).to.throw(/32 kB or more/);
    expect(() => ringOf({ ringFiles: '3' })).to.throw('--ring-files needs --ring-size');
  });
});
