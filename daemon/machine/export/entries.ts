/**
 * What a recording is made of: all that crosses an exported machine's boundary. These are stored, as docs/recording-format.md
 * describes them, so none may change its meaning. They say nothing of how an exported machine works inside.
 */
import type { Peripheral, Result, Transfer } from '../../../descriptors/transfer.js';
import type { Firmware } from '../../../firmware/firmware.js';
import type { Wiring } from '../board/board.js';
import type { Edit } from '../../../chip/edit.js';
import type { Refusal } from './attachment.js';
import type { Fault } from './faults.js';

/** Counts the changes to what a machine makes of the same inputs, such as what a lane answers by itself. */
export const REVISION = 1;

/** A new machine gets its power. Connections and requests are numbered anew. */
export interface Start {
  readonly type: 'start';
  readonly firmware: Firmware;
  readonly board: Wiring;
  readonly keepRemoteWakeup: boolean;
  /** Absent in a recording from before the first such change. */
  readonly revision?: number;
}

/** What reaches a machine from outside. */
export type Input =
  | { readonly type: 'attach'; readonly connection: number; readonly lane: number }
  | { readonly type: 'detach'; readonly connection: number }
  | { readonly type: 'request'; readonly request: number; readonly connection: number; readonly transfer: Transfer }
  | { readonly type: 'cancel'; readonly request: number }
  | ({ readonly type: 'plug'; readonly port: number } & Pick<Peripheral, 'speed' | 'configurations'>)
  | { readonly type: 'unplug'; readonly port: number }
  | Reply
  | { readonly type: 'fault'; readonly fault: Fault }
  | { readonly type: 'power-cycle' }
  | { readonly type: 'edit'; readonly edit: Edit }
  /** A debugger's own transfer, and the end of all that it has sent. */
  | { readonly type: 'send'; readonly toFunction: boolean; readonly transfer: Transfer }
  | { readonly type: 'unsend' };

/** A port's device ends a transfer. */
export interface Reply {
  readonly type: 'reply';
  readonly port: number;
  /** Absent if the exported machine made the transfer up. */
  readonly request?: number;
  /** The device had been asked to give the transfer back. */
  readonly cancelled?: true;
  readonly result: Result;
}

/** What a machine answers. */
export type Output =
  | { readonly type: 'attached'; readonly connection: number; readonly outcome: 'granted' | Refusal }
  | { readonly type: 'dropped'; readonly connection: number; readonly reason: string }
  /** If it is `relayed`, its data is that of the last reply to the request, and is left out. */
  | { readonly type: 'answer'; readonly request: number; readonly relayed?: true; readonly result: Result };

/** How an input found the machine. */
export interface Circumstances {
  /** It had yet to do what was due in that cycle. */
  readonly early?: true;
  /** A debugger had stopped it. */
  readonly held?: true;
}

export type Entry = { readonly cycle: number } & (
  | Start
  | (Input & Circumstances)
  | Output
  /** The machine has run this far. */
  | { readonly type: 'time' }
  /** With a reason, the hub went on and the recording could not. */
  | { readonly type: 'end'; readonly reason?: string }
);
