/** What passes between the daemon and the process of a scripted device. */
import type { DeviceMessage } from '../../runtime/bridge.js';

/** The number of the script's device on the bridge, which carries transfers between the two processes. */
export const SCRIPT_DEVICE = 1;

export interface LoadedScript {
  readonly speed: 'low' | 'full';
  readonly descriptor: Uint8Array;
  readonly configurations: readonly Uint8Array[];
}

/** The script's process echoes a ping, which shows that its event loop is running. */
export type ToScript = DeviceMessage | { readonly type: 'ping' };

export type FromScript =
  | ToScript
  | { readonly type: 'loaded'; readonly script: LoadedScript }
  /** Why the process is about to end. */
  | { readonly type: 'failing'; readonly reason: string };
