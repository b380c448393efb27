/** A reload reads all firmware again. Where that is unchanged, the hubs keep the object that they already have. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Firmware } from '../../../firmware/firmware.js';
import type { HubSettings, ServedHub } from './served-hub.js';

/** Comparing symbols and lines takes milliseconds, so each pair is compared once, and the event loop runs in between. */
export async function reuseFirmware(
  hubs: readonly HubSettings[],
  served: ReadonlyMap<string, ServedHub>,
): Promise<HubSettings[]> {
  const reused = new Map<Firmware, Firmware>();
  for (const fresh of new Set(hubs.map(({ firmware }) => firmware))) {
    const users = hubs.filter(({ firmware }) => firmware === fresh);
    for (const old of new Set(users.flatMap(({ busid }) => served.get(busid)?.firmware ?? []))) {
      if (isDeepStrictEqual(old, fresh)) reused.set(fresh, old);
      await nextTurn();
    }
  }
  return hubs.map((hub) => ({ ...hub, firmware: reused.get(hub.firmware) ?? hub.firmware }));
}
