/**
 * The entries of a recording: every input and output of an exported machine. They are stored in the format of
 * docs/recording-format.md, so none may change its meaning. They do not depend on how the machine works inside.
 */
import type { Peripheral, Result, Transfer } from '../../../descriptors/transfer.js';
import type { Firmware } from '../../../firmware/firmware.js';
import type { Wiring } from '../board/board.js';
import type { Edit } from '../../../chip/edit.js';
import type { Refusal } from './attachment.js';
import type { Fault } from './faults.js';

/** Increased whenever a machine responds differently to the same inputs, as when a placeholder's answers change. */
export const REVISION = 1;

/** A new machine is powered on. The numbering of connections and requests starts again. */
export interface Start {
  readonly type: 'start';
  readonly firmware: Firmware;
  readonly board: Wiring;
  readonly keepRemoteWakeup: boolean;
  /** Absent in recordings from before revision 1. */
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
  /** `send` is a transfer from a debugger, and `unsend` cancels all of those that are pending. */
  | { readonly type: 'send'; readonly toFunction: boolean; readonly transfer: Transfer }
  | { readonly type: 'unsend' };

/** A port's device ends a transfer. */
export interface Reply {
  readonly type: 'reply';
  readonly port: number;
  /** Absent if the exported machine made the transfer itself, and not for a host. */
  readonly request?: number;
  /** The transfer had been unlinked. */
  readonly cancelled?: true;
  readonly result: Result;
}

/** What a machine answers. */
export type Output =
  | { readonly type: 'attached'; readonly connection: number; readonly outcome: 'granted' | Refusal }
  | { readonly type: 'dropped'; readonly connection: number; readonly reason: string }
  /** A `relayed` answer is stored without its data, which is the same as in the last reply to the request. */
  | { readonly type: 'answer'; readonly request: number; readonly relayed?: true; readonly result: Result };

/** The machine's state when an input arrived. */
export interface Circumstances {
  /** The machine had not yet run the events that were due in that cycle. */
  readonly early?: true;
  /** A debugger had stopped the machine. */
  readonly held?: true;
}

export type Entry = { readonly cycle: number } & (
  | Start
  | (Input & Circumstances)
  | Output
  /** The machine has run this far. */
  | { readonly type: 'time' }
  /** `reason` is present if the recording had to end while the hub kept running. */
  | { readonly type: 'end'; readonly reason?: string }
);
