/**
 * Linux suspends an idle device that offers remote wake-up, and over USB/IP never hears from it again. One that does
 * not offer it is kept awake for as long as its driver listens.
 */
import { Attribute } from '../../../descriptors/parse.js';
import { asksFor, DescriptorType } from '../../../descriptors/setup.js';
import type { Done, Transfer } from '../../../descriptors/transfer.js';

const ATTRIBUTES_OFFSET = 7;

export function offersRemoteWakeup(configuration: Uint8Array): boolean {
  return (configuration[ATTRIBUTES_OFFSET] & Attribute.REMOTE_WAKEUP) !== 0;
}

/** Gives a `done` that takes the offer out of a configuration descriptor. `onHidden` hears of each that had it. */
export function hidingRemoteWakeup({ setup }: Transfer, done: Done, onHidden?: () => void): Done {
  if (!asksFor(setup, DescriptorType.CONFIGURATION)) return done;
  return (result) => {
    if (!offersRemoteWakeup(result.data)) return done(result);
    onHidden?.();
    const data = result.data.map((byte, at) => (at === ATTRIBUTES_OFFSET ? byte & ~Attribute.REMOTE_WAKEUP : byte));
    done({ ...result, data });
  };
}
