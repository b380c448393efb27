/** A reload reads all firmware anew. What has not changed is replaced by the copy that hubs run already. */
import { isDeepStrictEqual } from 'node:util';
import type { Firmware } from '../../../firmware/firmware.js';
import type { HubSettings } from './served-hub.js';

/** Comparing symbols and lines takes milliseconds, so it is done once for each firmware and not for each hub. */
export function reuseFirmware(hubs: readonly HubSettings[], inUse: readonly Firmware[]): HubSettings[] {
  const candidates = [...new Set(inUse)];
  const reused = new Map<Firmware, Firmware | undefined>();
  for (const fresh of new Set(hubs.map(({ firmware }) => firmware))) {
    const equal = (old: Firmware): boolean =>
      isDeepStrictEqual(old.image, fresh.image) && isDeepStrictEqual(old, fresh);
    reused.set(fresh, candidates.find(equal));
  }
  return hubs.map((hub) => ({ ...hub, firmware: reused.get(hub.firmware) ?? hub.firmware }));
}
