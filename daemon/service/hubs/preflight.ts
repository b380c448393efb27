/** Enumerates firmware on a temporary machine, so that broken firmware is refused before a served hub is changed. */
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

/** The main thread also serves the sockets, so it emulates in slices that take some tens of microseconds. */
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
  // `held` means that a debugger starts this firmware, and its user needs it to run even if it is broken.
  if (settings.held) return PLACEHOLDER_IDENTITY;
  throw new UserError(printable(`${settings.firmware.name} does not enumerate: ${outcome.failure}`));
}

/** Returns each hub's identity, by bus id. Hubs with the same firmware and board are enumerated only once. */
export async function preflightAll(hubs: readonly HubSettings[], signal?: AbortSignal): Promise<Map<string, Identity>> {
  const identities = new Map<string, Identity>();
  const tried: HubSettings[] = [];
  for (const hub of hubs) {
    const same = tried.find((other) => isDeepStrictEqual(behaviourOf(other), behaviourOf(hub)));
    if (!same) tried.push(hub);
    identities.set(hub.busid, same ? identities.get(same.busid)! : await preflight(hub, signal));
  }
  return identities;
}
