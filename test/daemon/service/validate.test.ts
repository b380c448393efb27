import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { expect } from 'chai';
import { loadSettings } from '../../../daemon/service/config/settings.js';
import { validate } from '../../../daemon/service/validate.js';
import { scratch } from '../../support/scratch.js';

describe('a validation', () => {
  const file = scratch();
  const mistakes = (flags) => validate(loadSettings(flags)).catch(({ message }) => message.split('\n'));

  it('passes while another has the port and the socket, and writes nothing', async () => {
    const servers = [createServer().listen(0, '127.0.0.1'), createServer().listen(file('control'))];
    await Promise.all(servers.map((server) => once(server, 'listening')));
    const { port } = servers[0].address();
    try {
      const flags = { listen: [`${port}`], control: file('control'), capture: file('a.pcapng'), trace: file('a.vcd') };
      expect(await validate(loadSettings(flags))).to.equal(`valid: 1 hub on 127.0.0.1:${port}, for loopback`);
      expect(readdirSync(file())).to.eql(['control']);
    } finally {
      servers.forEach((server) => server.close());
    }
  });

  it('names all that would stop a start', async () => {
    const [firmware, notes] = [file('halt.asm', 'halt'), file('notes', 'mine')];
    const found = await mistakes({ firmware, capture: notes, control: notes, listen: ['*'], monitor: '0.0.0.0' });
    const causes = [/halt.asm does not enumerate/, /notes/, /not a socket/, /without an allow list/, /^the monitor/];
    expect(found).to.have.length(causes.length);
    causes.forEach((cause, index) => expect(found[index]).to.match(cause));
  });

  it('finds an address that this machine lacks, and a port that is wanted twice', async () => {
    expect(await mistakes({ listen: ['203.0.113.77', '*:4000'], allow: ['localhost'], monitor: '4000' })).to.eql([
      'cannot listen on 203.0.113.77:3240: this machine has no such address',
      'cannot listen on 127.0.0.1:4000: 0.0.0.0:4000 is given too, and takes that port',
    ]);
  });
});
