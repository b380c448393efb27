/** The states of a hub and of its ports that a user can wait for, and their descriptions. */
import { oneOf } from '../../base/words.js';
import type { RunningHub, ServedPortStatus } from './status.js';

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

/** Why a hub in each of these stages has no host. */
export const WITHOUT_HOST: Partial<Record<RunningHub['stage'], string>> = {
  away: '; the firmware is off the bus',
  enumerating: '; the firmware is being enumerated',
  broken: '; the firmware does not enumerate, and the log says why',
};

export function stateOf(port: ServedPortStatus): string {
  if (port.overCurrent) return 'over-current';
  if (!port.powered) return 'off';
  if (!port.connected) return 'empty';
  if (port.suspended) return 'suspended';
  return port.enabled ? 'enabled' : 'connected';
}

export interface Goal {
  readonly words: string;
  /** Describes the present state if the goal is not reached. Returns undefined once it is. */
  unmet(hub: RunningHub): string | undefined;
}

function describeHost({ host, stage }: RunningHub): string {
  return host === null ? `no host has the hub${WITHOUT_HOST[stage] ?? ''}` : `${host} has the hub`;
}

export function hubGoal(state: keyof typeof HUB_STATES): Goal {
  return {
    words: `the hub to be ${state}`,
    unmet: (hub) => (HUB_STATES[state](hub) ? undefined : describeHost(hub)),
  };
}

export function portGoal(state: keyof typeof PORT_STATES, number: number): Goal {
  return {
    words: `port ${number} to be ${state}`,
    unmet(hub) {
      const port = hub.ports[number - 1];
      if (PORT_STATES[state](port)) return undefined;
      if (hub.host === null) return describeHost(hub);
      const device = port.source === null ? 'none' : `${port.source} (${port.device})`;
      return `it is ${stateOf(port)}, its lane is ${port.lane}, and its device is ${device}`;
    },
  };
}

export function isHubState(state: string): state is keyof typeof HUB_STATES {
  return state in HUB_STATES;
}

export const parseState = oneOf(
  Object.keys({ ...HUB_STATES, ...PORT_STATES }) as (keyof typeof HUB_STATES | keyof typeof PORT_STATES)[],
);
