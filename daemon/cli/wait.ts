/** `m8hub ctl wait`: returns once a hub or a port is in some state, so that a script needs no `sleep`. */
import { UserError } from '../../common/errors.js';
import { parseBusid } from '../base/address.js';
import { fold, named, parsePort, parseTimeout } from '../base/words.js';
import { type Goal, hubGoal, isHubState, parseState, portGoal } from '../service/control/states.js';
import { type AskStatus, waitFor } from '../service/control/wait.js';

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

/** Reads "enabled 2", "2 enabled" or "port 2 enabled". */
function parseGoal(words: readonly string[]): Goal {
  const meant = words.filter((word) => !['port', 'hub'].includes(fold(word)));
  const ports = meant.filter((word) => /\d/.test(word));
  const state = named('state', parseState, meant.filter((word) => !ports.includes(word)).join(' '));
  if (isHubState(state)) {
    if (ports.length > 0) throw new UserError(`${state} is a state of the hub, and takes no port; --hub names a hub`);
    return hubGoal(state);
  }
  if (ports.length !== 1) throw new UserError(`${state} is a state of one port, as in: m8hub ctl wait ${state} 2`);
  return portGoal(state, named('port', parsePort, ports[0]));
}

export async function wait(
  words: readonly string[],
  options: { readonly timeout: string; readonly hub?: string },
  status: AskStatus,
): Promise<void> {
  const goal = parseGoal(words);
  const timeoutMs = named('--timeout', parseTimeout, options.timeout);
  const busid = options.hub === undefined ? undefined : named('hub', parseBusid, options.hub);
  await waitFor(goal, busid, timeoutMs, status);
}
