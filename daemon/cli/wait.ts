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
/** Even with no time left, the daemon gets this long for one answer. */
const LEAST_ANSWER_MS = 1000;

const OF_HUB = {
  ready: ({ stage }: RunningHub) => stage === 'offered' || stage === 'attached',
  attached: ({ host }: RunningHub) => host !== null,
  detached: ({ host }: RunningHub) => host === null,
};
const OF_PORT = {
  enabled: ({ enabled }: ServedPortStatus) => enabled,
  configured: ({ configured }: ServedPortStatus) => configured,
  empty: ({ connected }: ServedPortStatus) => !connected,
};
const parseState = oneOf([...Object.keys(OF_HUB), ...Object.keys(OF_PORT)]);

export const WAIT_HELP = `
States:
  ready              the daemon runs, and a host can attach the hub or has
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
  /** What is so in its place, or nothing once it is reached. */
  shortfall(hub: RunningHub): string | undefined;
}

function hostingOf({ host, stage }: RunningHub): string {
  return host === null ? `no host has the hub${WITHOUT_HOST[stage] ?? ''}` : `${host} has the hub`;
}

/** Reads "enabled 2", "2 enabled" or "port 2 enabled". */
function parseGoal(words: readonly string[]): Goal {
  const meant = words.filter((word) => !['port', 'hub'].includes(fold(word)));
  const ports = meant.filter((word) => /\d/.test(word));
  const state = named('state', parseState, meant.filter((word) => !ports.includes(word)).join(' '));
  if (state in OF_HUB) {
    if (ports.length > 0) throw new UserError(`${state} is a state of the hub, and takes no port; --hub names a hub`);
    const holds = OF_HUB[state as keyof typeof OF_HUB];
    return {
      words: `the hub to be ${state}`,
      shortfall: (hub) => (holds(hub) ? undefined : hostingOf(hub)),
    };
  }
  if (ports.length !== 1) throw new UserError(`${state} is a state of one port, as in: m8hub ctl wait ${state} 2`);
  const number = named('port', parsePort, ports[0]);
  return {
    words: `port ${number} to be ${state}`,
    shortfall(hub) {
      const port = hub.ports[number - 1];
      if (OF_PORT[state as keyof typeof OF_PORT](port)) return undefined;
      if (hub.host === null) return hostingOf(hub);
      const device = port.source === null ? 'none' : `${port.source} (${port.device})`;
      return `it is ${stateOf(port)}, its lane is ${port.lane}, and its device is ${device}`;
    },
  };
}

/** Throws a UserError when the time is up. A daemon that is not there yet is waited for too. */
export async function wait(
  words: readonly string[],
  options: { readonly timeout: string; readonly hub?: string },
  status: (hub: string | undefined, answerMs: number) => Promise<DaemonStatus>,
): Promise<void> {
  const goal = parseGoal(words);
  const timeoutMs = named('--timeout', parseTimeout, options.timeout);
  const busid = options.hub === undefined ? undefined : named('hub', parseBusid, options.hub);
  const endMs = performance.now() + timeoutMs;
  /** A daemon that is starting has no hubs yet, and would refuse the name of one. */
  let started = false;

  async function look(): Promise<string | undefined> {
    const { hubs } = await status(started ? busid : undefined, Math.max(endMs - performance.now(), LEAST_ANSWER_MS));
    started = hubs.length > 0;
    if (!started) return 'the daemon is starting';
    if (busid === undefined && hubs.length > 1) {
      throw new UserError(`say which hub with --hub: ${hubs.map((hub) => hub.busid).join(', ')}`);
    }
    const hub = hubs.find((one) => one.busid === (busid ?? one.busid));
    if (!hub) return look();
    return hub.running ? goal.shortfall(hub) : 'its machine is being started';
  }

  for (;;) {
    const shortfall = await look().catch((error) => {
      if (!(error instanceof NoAnswerError)) throw error;
      started = false;
      return error.message;
    });
    if (shortfall === undefined) return;
    if (performance.now() >= endMs) {
      throw new UserError(printable(`waited ${timeoutMs / 1000} s for ${goal.words}, but ${shortfall}`));
    }
    await delay(POLL_MS);
  }
}
