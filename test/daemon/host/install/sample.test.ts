import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { loadSettings } from '../../../../daemon/service/config/settings.js';
import { scratch } from '../../../support/scratch.js';

const SAMPLE = readFileSync(new URL('../../../../systemd/m8hub.toml', import.meta.url), 'utf8');

describe('the sample configuration', () => {
  const file = scratch();

  it('changes nothing as it comes', () => {
    expect(loadSettings({ config: file('m8hub.toml', SAMPLE) })).to.eql(loadSettings({}));
  });

  it('has examples that are all accepted', () => {
    file('hub.hex', ':0100000020DF\n:00000001FF\n');
    const text = SAMPLE.replace(/^#(?=\S)/gm, '').replaceAll('/var/lib/m8hub', file());
    const { hubs } = loadSettings({ config: file('m8hub.toml', text) });
    expect(hubs.map(({ busid, ports }) => [busid, ...ports.keys()])).to.eql([
      ['1-1', 1, 2, 3],
      ['1-2', 1],
    ]);
  });
});
