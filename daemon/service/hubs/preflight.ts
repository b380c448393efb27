/** Enumerates firmware out of anyone's sight, so that what cannot work is refused before anything is changed for it. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { CYCLES_PER_MS } from '../../../chip/clock.js';
import { printable } from '../../../common/text.js';
import { UserError } from '../../../common/errors.js';
import type { Identity } from '../../machine/enumerate.js';
import type { Enumeration } from '../../machine/export/lifecycle.js';
import { PLACEHOLDER_IDENTITY } from '../../machine/export/placeholder.js';
import { ExportedMachine, type MachineSettings } from '../../machine/export/exported-machine.js';
import { start, type Task } from '../../machine/task.js';
import { behaviourOf, type HubSettings } from './served-hub.js';

/** The main thread serves every hub's sockets, so it runs this much at a time: some tens of microseconds' work. */
const SLICE_CYCLES = CYCLES_PER_MS;

export async function preflight(settings: MachineSettings, signal?: AbortSignal): Promise<Identity> {
  const { machine, lifecycle } = new ExportedMachine({ ...settings, held: false });
  let outcome: Enumeration | undefined;
  start(
    (function* (): Task {
      outcome = yield* lifecycle.settle();
    })(),
  );
  while (!outcome) {
    machine.chip.runUntil(machine.chip.clock.now + SLICE_CYCLES);
    await nextTurn();
    signal?.throwIfAborted();
  }
  if ('identity' in outcome) return outcome.identity;
  // Finding out why is what the debugger is for.
  if (settings.held) return PLACEHOLDER_IDENTITY;
  throw new UserError(printable(`${settings.firmware.name} does not enumerate: ${outcome.failure}`));
}

/** By bus id. Hubs that are alike are tried once. */
export async function preflightAll(hubs: readonly HubSettings[], signal?: AbortSignal): Promise<Map<string, Identity>> {
  const identities = new Map<string, Identity>();
  const tried: HubSettings[] = [];
  for (const hub of hubs) {
    const shadow = tried.find((other) => isDeepStrictEqual(behaviourOf(other), behaviourOf(hub)));
    if (!shadow) tried.push(hub);
    identities.set(hub.busid, shadow ? identities.get(shadow.busid)! : await preflight(hub, signal));
  }
  return identities;
}
