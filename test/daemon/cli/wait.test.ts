import { expect } from 'chai';
import { wait } from '../../../daemon/cli/wait.js';
import { NoAnswerError } from '../../../daemon/service/control/client.js';

const EMPTY = { powered: true, connected: false, enabled: false, configured: false, source: null, lane: 'ready' };
const hubWith = (port, rest) => ({
  busid: '1-1',
  running: true,
  host: '::1',
  ports: [EMPTY, { ...EMPTY, ...port }],
  ...rest,
});

/** Each look gets the next list of hubs, and the last stays. Gives the count of looks, or the complaint. */
function waitThrough(words, answers, options = {}) {
  let looks = 0;
  const status = async () => {
    const hubs = answers[Math.min(looks++, answers.length - 1)];
    if (hubs instanceof Error) throw hubs;
    return { hubs };
  };
  return wait(words.split(' '), { timeout: '5', ...options }, status).then(
    () => looks,
    ({ message }) => message,
  );
}

describe('m8hub ctl wait', () => {
  it('returns at the first look that finds the state, however late the daemon starts', async () => {
    const lifecycle = [
      new NoAnswerError('no daemon answers'),
      [],
      [{ busid: '1-1', running: false }],
      [hubWith({ connected: true }, { host: null, stage: 'enumerating' })],
      [hubWith({ connected: true }, { host: null, stage: 'offered' })],
      [hubWith({ connected: true })],
      [hubWith({ connected: true, enabled: true })],
      [hubWith({ connected: true, enabled: true, configured: true })],
      [hubWith({})],
    ];
    const goals = ['detached', 'ready', 'hub attached', 'enabled 2', 'port 2 Configured', '2 empty'];
    expect(await Promise.all(goals.map((goal) => waitThrough(goal, lifecycle)))).to.eql([4, 5, 6, 7, 8, 9]);
  });

  it('says how things stand when its time is up', async () => {
    expect(await waitThrough('enabled 2', [[hubWith({})]], { timeout: '0.03' })).to.equal(
      'waited 0.03 s for port 2 to be enabled, but it is empty, its lane is ready, and its device is none',
    );
    expect(await waitThrough('ready', [new NoAnswerError('no daemon answers')], { timeout: '0ms' })).to.equal(
      'waited 0 s for the hub to be ready, but no daemon answers',
    );
  });

  it('does not wait for what cannot come', async () => {
    const two = [hubWith({}), hubWith({}, { busid: '1-2' })];
    expect(await waitThrough('attached', [two])).to.equal('say which hub with --hub: 1-1, 1-2');
    expect(await waitThrough('attached', [two, new Error('no such hub')], { hub: '1-9' })).to.equal('no such hub');
    expect(await waitThrough('enabled', [two])).to.match(/^enabled is a state of one port/);
    expect(await waitThrough('attached 1', [two])).to.match(/takes no port/);
    expect(await waitThrough('enabled 9', [two])).to.match(/^port: expected a port/);
    expect(await waitThrough('ready', [two], { timeout: 'soon' })).to.match(/^--timeout: expected a time/);
  });
});
