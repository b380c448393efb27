/** `m8hub ctl wait`: returns once a hub or a port is in some state, so that a script needs no `sleep`. */
import { setTimeout as delay } from 'node:timers/promises';
import { printable } from '../../common/text.js';
import { parseBusid } from '../base/address.js';
import { UserError } from '../../common/errors.js';
import { fold, named, oneOf, parsePort, parseTimeout } from '../base/words.js';
import { NoAnswerError } from '../service/control/client.js';
import type { DaemonStatus, RunningHub, ServedPortStatus } from '../service/control/status.js';
import { stateOf, WITHOUT_HOST } from './status-text.js';

const POLL_MS = 25;
/** The daemon gets at least this long for one answer, even if the timeout has passed. */
const MIN_ANSWER_MS = 1000;

const HUB_STATES = {
  ready: ({ stage }: RunningHub) => stage === 'offered' || stage === 'attached',
  attached: ({ host }: RunningHub) => host !== null,
  detached: ({ host }: RunningHub) => host === null,
};
const PORT_STATES = {
  enabled: ({ enabled }: ServedPortStatus) => enabled,
  configured: ({ configured }: ServedPortStatus) => configured,
  empty: ({ connected }: ServedPortStatus) => !connected,
};
const parseState = oneOf([...Object.keys(HUB_STATES), ...Object.keys(PORT_STATES)]);

export const WAIT_HELP = `
States:
  ready              the daemon runs, and the hub is attached or can be
  attached           a host has the hub
  detached           no host has it
  enabled PORT       the hub has enabled the port
  configured PORT    the host has configured the port's device
  empty PORT         the hub sees no device on the port

Examples:
  m8hub ctl wait attached
  m8hub ctl wait configured 2 --timeout 5`;

interface Goal {
  readonly words: string;
  /** Describes the present state if the goal is not reached. Returns undefined once it is. */
  unmet(hub: RunningHub): string | undefined;
}

function describeHost({ host, stage }: RunningHub): string {
  return host === null ? `no host has the hub${WITHOUT_HOST[stage] ?? ''}` : `${host} has the hub`;
}

/** Reads "enabled 2", "2 enabled" or "port 2 enabled". */
function parseGoal(words: readonly string[]): Goal {
  const meant = words.filter((word) => !['port', 'hub'].includes(fold(word)));
  const ports = meant.filter((word) => /\d/.test(word));
  const state = named('state', parseState, meant.filter((word) => !ports.includes(word)).join(' '));
  if (state in HUB_STATES) {
    if (ports.length > 0) throw new UserError(`${state} is a state of the hub, and takes no port; --hub names a hub`);
    const holds = HUB_STATES[state as keyof typeof HUB_STATES];
    return {
      words: `the hub to be ${state}`,
      unmet: (hub) => (holds(hub) ? undefined : describeHost(hub)),
    };
  }
  if (ports.length !== 1) throw new UserError(`${state} is a state of one port, as in: m8hub ctl wait ${state} 2`);
  const number = named('port', parsePort, ports[0]);
  return {
    words: `port ${number} to be ${state}`,
    unmet(hub) {
      const port = hub.ports[number - 1];
      if (PORT_STATES[state as keyof typeof PORT_STATES](port)) return undefined;
      if (hub.host === null) return describeHost(hub);
      const device = port.source === null ? 'none' : `${port.source} (${port.device})`;
      return `it is ${stateOf(port)}, its lane is ${port.lane}, and its device is ${device}`;
    },
  };
}

/** Polls until the state is reached, and throws UserError at the timeout. It also waits for a daemon to start. */
export async function wait(
  words: readonly string[],
  options: { readonly timeout: string; readonly hub?: string },
  status: (hub: string | undefined, answerMs: number) => Promise<DaemonStatus>,
): Promise<void> {
  const goal = parseGoal(words);
  const timeoutMs = named('--timeout', parseTimeout, options.timeout);
  const busid = options.hub === undefined ? undefined : named('hub', parseBusid, options.hub);
  const endMs = performance.now() + timeoutMs;
  /** A daemon that is starting has no hubs yet, and would refuse a bus id, so none is sent until it has started. */
  let started = false;

  async function poll(): Promise<string | undefined> {
    const { hubs } = await status(started ? busid : undefined, Math.max(endMs - performance.now(), MIN_ANSWER_MS));
    started = hubs.length > 0;
    if (!started) return 'the daemon is starting';
    if (busid === undefined && hubs.length > 1) {
      throw new UserError(`say which hub with --hub: ${hubs.map((hub) => hub.busid).join(', ')}`);
    }
    const hub = hubs.find((one) => one.busid === (busid ?? one.busid));
    if (!hub) return poll();
    return hub.running ? goal.unmet(hub) : 'its machine is being started';
  }

  for (;;) {
    const unmet = await poll().catch((error) => {
      if (!(error instanceof NoAnswerError)) throw error;
      started = false;
      return error.message;
    });
    if (unmet === undefined) return;
    if (performance.now() >= endMs) {
      throw new UserError(printable(`waited ${timeoutMs / 1000} s for ${goal.words}, but ${unmet}`));
    }
    await delay(POLL_MS);
  }
}
