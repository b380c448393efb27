/** What passes between the daemon and the process of a scripted device. */
import type { DeviceMessage } from '../../runtime/bridge.js';

/** The script's number on the bridge. */
export const SCRIPT_DEVICE = 1;

export interface LoadedScript {
  readonly speed: 'low' | 'full';
  readonly descriptor: Uint8Array;
  readonly configurations: readonly Uint8Array[];
}

/** A ping is sent back, to show that the script's loop turns. */
export type ToScript = DeviceMessage | { readonly type: 'ping' };

export type FromScript =
  | ToScript
  | { readonly type: 'loaded'; readonly script: LoadedScript }
  /** Why the process is about to end. */
  | { readonly type: 'failing'; readonly reason: string };
