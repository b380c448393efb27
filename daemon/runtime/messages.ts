/** The messages and the shared memory between the main thread and a machine's thread. */
import type { MessagePort } from 'node:worker_threads';
import type { AgentEvent } from '../machine/probes/agent/protocol.js';
import type { Diagnostic } from '../machine/diagnostic.js';
import type { Notice } from '../machine/export/attachment.js';
import type { Enumeration } from '../machine/export/lifecycle.js';
import type { MachineSettings } from '../machine/export/exported-machine.js';
import type { DeviceMessage } from './bridge.js';
import type { SharedFirmware } from './shared-firmware.js';
import type { Tapped } from './taps.js';

/** Indexes into the memory that a machine shares with the main thread. */
export const Shared = {
  /** Counts the messages sent to the machine. */
  SENT: 0,
  /** Set as the machine's first turn begins. */
  STARTED: 1,
  /** What the main thread has yet to read: the bytes of each tap's events, and the number of all other messages. */
  UNREAD_BYTES: { transfers: 2, requests: 3, wires: 4, recorder: 5 },
  UNREAD_MESSAGES: 6,
  STOPPED: 7,
  /** Set when a message is about to be posted, so that the machine catches up first. */
  EARLY_WAKE: 8,
  LENGTH: 9,
} as const;

export function sharedMemory(length: number = Shared.LENGTH): Int32Array {
  return new Int32Array(new SharedArrayBuffer(length * Int32Array.BYTES_PER_ELEMENT));
}

export interface WorkerData {
  /** New machines arrive on this port, and `placed` counts them. */
  readonly placements: MessagePort;
  readonly placed: Int32Array;
  /** The thread sleeps on this word with `Atomics.wait`. */
  readonly doorbell: Int32Array;
  /** Counts the thread's passes over its machines, and so serves as its heartbeat. */
  readonly rounds: Int32Array;
}

/** A machine that is to run in a thread. */
export interface Placement {
  readonly settings: Omit<MachineSettings, 'firmware'> & { readonly firmware: SharedFirmware };
  readonly port: MessagePort;
  readonly shared: Int32Array;
}

export type MachineEvent =
  | { readonly type: 'enumerated'; readonly outcome: Enumeration }
  | { readonly type: 'dropped'; readonly attachment: number; readonly reason: string }
  | { readonly type: 'notice'; readonly notice: Notice }
  /** `unsent` counts the diagnostics of the same kind that were suppressed in the previous period. */
  | { readonly type: 'diagnostic'; readonly diagnostic: Diagnostic; readonly unsent?: number }
  | { readonly type: 'debugger'; readonly event: AgentEvent }
  | { readonly type: 'tapped'; readonly name: keyof Tapped; readonly event: Tapped[keyof Tapped] };

export type Request =
  DeviceMessage | { readonly type: 'call'; readonly id: number; readonly name: string; readonly parameters: unknown[] };

/** A message reaches the machine at the cycle that matches `sentMs`, so the change of thread costs no emulated time. */
export type ToMachine = Request & { readonly sentMs: number };

/** These are sent in one batch for each turn. A transfer's result has the time at which the host is to get it. */
export type FromMachine =
  | (DeviceMessage & { readonly dueMs?: number })
  | { readonly type: 'event'; readonly event: MachineEvent }
  | { readonly type: 'return'; readonly id: number; readonly value?: unknown; readonly error?: string }
  | { readonly type: 'crashed'; readonly report: string };
