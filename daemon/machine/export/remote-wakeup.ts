/**
 * Hides a device's remote wake-up capability from the host. Linux suspends an idle device that has it, and USB/IP
 * cannot carry the wake-up. A device without the capability is kept awake for as long as its driver listens.
 */
import { Attribute } from '../../../descriptors/parse.js';
import { asksFor, DescriptorType } from '../../../descriptors/setup.js';
import type { Done, Transfer } from '../../../descriptors/transfer.js';

const ATTRIBUTES_OFFSET = 7;

export function offersRemoteWakeup(configuration: Uint8Array): boolean {
  return (configuration[ATTRIBUTES_OFFSET] & Attribute.REMOTE_WAKEUP) !== 0;
}

/** Wraps `done` to clear the remote wake-up bit in a configuration descriptor. `onHidden` is called if it was set. */
export function hidingRemoteWakeup({ setup }: Transfer, done: Done, onHidden?: () => void): Done {
  if (!asksFor(setup, DescriptorType.CONFIGURATION)) return done;
  return (result) => {
    if (!offersRemoteWakeup(result.data)) return done(result);
    onHidden?.();
    const data = result.data.map((byte, at) => (at === ATTRIBUTES_OFFSET ? byte & ~Attribute.REMOTE_WAKEUP : byte));
    done({ ...result, data });
  };
}
