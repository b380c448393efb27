/** The monitor's page: it polls the daemon, and passes each state to the parts that show it. */
import { fill, find } from './dom.js';
import { HubDrawing } from './hub.js';
import { Plot } from './plots.js';
import { RequestList } from './requests.js';
import type { State } from './state.js';

const POLL_MS = 250;
const TIMEOUT_MS = 5000;

let busid = new URLSearchParams(location.search).get('hub') ?? '';
let firstState: State | undefined;

const drawing = new HubDrawing((command) => void send(command));
const requests = new RequestList();
const load = new Plot(find('#load'), {
  unit: '%',
  decimals: 1,
  minTop: 5,
  series: [1, 2, 3, 4].map((port) => [`Port ${port}`, `port${port}`]),
});
const lateness = new Plot(find('#lateness'), {
  unit: 'ms',
  decimals: 2,
  minTop: 0.5,
  series: [
    ['p50', 'text'],
    ['p99', 'warn'],
  ],
});

async function send(command: object): Promise<void> {
  const body = JSON.stringify({ ...command, hub: busid });
  const { error = '' } = await fetch('command', {
    method: 'POST',
    headers: { 'Content-Type': 'application/json' },
    body,
  }).then(
    (response) => response.json() as Promise<{ error?: string }>,
    () => ({ error: 'The daemon does not answer.' }),
  );
  find('#alert').textContent = error;
}

function showHubs(busids: readonly string[]): void {
  const links = busids.map((name) =>
    Object.assign(document.createElement('a'), {
      href: `?hub=${name}`,
      textContent: name,
      ariaCurrent: name === busid ? 'page' : null,
    }),
  );
  find('nav').replaceChildren(...links);
}

function show(state: State): void {
  const { hub, busids, pid, version } = state;
  if (!hub) return;
  if (!firstState) {
    firstState = state;
    busid = hub.busid;
    document.title = `${busid} · m8hub`;
    fill(document, { version });
    showHubs(busids);
  }
  // The daemon has restarted or its hubs have changed, so everything on the page is out of date.
  if (pid !== firstState.pid || busids.join() !== firstState.busids.join()) return location.reload();
  drawing.show(hub);
  requests.add(hub.requests);
  load.add(hub.ports.map(({ busLoad }) => 100 * busLoad));
  const { p50, p99 } = hub.pacer.latenessMs;
  lateness.add(hub.host === null || hub.held ? [null, null] : [p50, p99]);
}

async function poll(): Promise<State | undefined> {
  const query = new URLSearchParams({ hub: busid, after: `${requests.lastId}` });
  const response = await fetch(`state?${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  return response.ok ? ((await response.json()) as State) : undefined;
}

find('#alert').onclick = () => find('#alert').replaceChildren();
for (;;) {
  const state = await poll().catch(() => undefined);
  const withoutHub = state ? 'restarting' : 'no daemon';
  fill(document, { link: state?.hub ? 'live' : withoutHub });
  document.body.classList.toggle('stale', !state?.hub);
  if (state) show(state);
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
