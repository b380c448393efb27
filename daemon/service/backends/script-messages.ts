/** What passes between the daemon and the process of a scripted device. */
import type { DeviceMessage } from '../../runtime/bridge.js';
import type { ScriptDevice } from './local-script.js';

/** A script's device, which the process offers on the bridge under the number `device`. */
export interface OfferedDevice extends Pick<ScriptDevice, 'speed' | 'descriptor' | 'configurations'> {
  readonly device: number;
}

/** The script's process echoes a ping, which shows that its event loop is running. */
type EitherWay = DeviceMessage | { readonly type: 'ping' };

export type ToScript =
  | EitherWay
  | { readonly type: 'act'; readonly id: number; readonly name: string; readonly parameters: readonly unknown[] };

export type FromScript =
  | EitherWay
  /** The first of these says that the script has loaded. */
  | { readonly type: 'replace'; readonly offer?: OfferedDevice }
  | { readonly type: 'wake' }
  | { readonly type: 'warn'; readonly message: string }
  | { readonly type: 'acted'; readonly id: number; readonly json?: string; readonly error?: string }
  /** Why the process is about to end. */
  | { readonly type: 'failing'; readonly reason: string };
