/**
 * The messages between the two parts of the debugger. The adapter speaks to the editor, and knows names and source
 * lines. The agent runs in the machine's thread, and knows only addresses. A control socket may lie between them.
 */
import { z } from 'zod';
import type { PowerState } from '../../../../chip/power.js';
import { DIRECTION_IN, type Setup } from '../../../../descriptors/setup.js';
import { OPERATORS, type Register, REGISTERS } from './formula.js';

const byte = z.int().min(0).max(0xff);
const word = z.int().min(0).max(0xffff);
const space = z.enum(['ram', 'io']);
const formula = z.array(z.union([z.int(), z.enum([...REGISTERS, ...OPERATORS])])).max(1000);

const common = {
  id: z.int(),
  condition: formula.optional(),
  /** The first hit that stops the chip, counted from 1. */
  fromHit: z.int().optional(),
  /** These make it a log point, which reports their values and does not stop the chip. */
  log: z.array(formula).max(100).optional(),
};

const BREAKPOINT = z.discriminatedUnion('on', [
  z.strictObject({ on: z.literal('address'), addresses: z.array(z.int()), ...common }),
  z.strictObject({
    on: z.literal('data'),
    space,
    address: byte,
    access: z.enum(['read', 'write', 'readWrite']),
    ...common,
  }),
  /** It is hit if all of `words` are in the event's description. `|` separates alternatives. */
  z.strictObject({ on: z.enum(['diagnostic', 'request']), words: z.string().max(1000), ...common }),
]);

/** The most bytes of data in a `send` order. */
export const MAX_SENT_BYTES = 4096;

const TRANSFER = z
  .strictObject({
    endpoint: byte,
    length: word,
    data: z.array(byte).max(MAX_SENT_BYTES).optional(),
    setup: z
      .strictObject({ bmRequestType: byte, bRequest: byte, wValue: word, wIndex: word, wLength: word })
      .optional(),
  })
  .refine(({ endpoint, length, data }) => (endpoint & DIRECTION_IN ? !data : data?.length === length));

export const ORDER = z.discriminatedUnion('order', [
  /** Replaces all breakpoints. One that keeps its id keeps its hit count. */
  z.strictObject({ order: z.literal('breakpoints'), breakpoints: z.array(BREAKPOINT).max(1000) }),
  z.strictObject({ order: z.enum(['go', 'pause', 'look', 'restart']) }),
  /** `within` are the addresses of the line being stepped. */
  z.strictObject({ order: z.literal('step'), way: z.enum(['in', 'over', 'out']), within: z.array(z.int()) }),
  z.strictObject({ order: z.literal('set'), register: z.enum(REGISTERS), value: z.int() }),
  z.strictObject({ order: z.literal('write'), space, address: byte, bytes: z.array(byte).max(0x100) }),
  /** `name` is returned in the `answered` event. */
  z.strictObject({ order: z.literal('send'), name: z.string().max(200), toFunction: z.boolean(), transfer: TRANSFER }),
]);

export type Order = z.infer<typeof ORDER>;
export type Breakpoint = z.infer<typeof BREAKPOINT>;
export type Space = z.infer<typeof space>;

export interface Frame {
  /** The instruction that runs next, the CALL, or the instruction before which the interrupt came. */
  readonly address: number;
  /** The source of the interrupt that left this frame. */
  readonly interrupt?: number;
}

/** The answer to `look`. */
export interface Snapshot {
  readonly cycle: number;
  readonly state: PowerState;
  readonly registers: Readonly<Record<Register, number>>;
  readonly ram: readonly number[];
  readonly io: readonly number[];
  /** The innermost frame is first. */
  readonly frames: readonly Frame[];
  /** The value that DSP has when the data stack is empty. */
  readonly dataBase: number;
  /** The last setup packet that the SIE has accepted since the debugger attached. */
  readonly setup?: Setup;
}

export interface Stop {
  readonly reason: 'pause' | 'step' | 'goto' | Breakpoint['on'];
  /** The ids of the breakpoints that were hit. */
  readonly breakpoints: readonly number[];
  readonly text?: string;
  /** For a watchpoint, the cycle of the step that made the access. */
  readonly accessCycle?: number;
}

export type AgentEvent =
  | ({ readonly event: 'stopped' } & Stop)
  | { readonly event: 'logged'; readonly breakpoint: number; readonly values: readonly number[] }
  | {
      readonly event: 'answered';
      readonly name: string;
      readonly status: number;
      readonly actualLength: number;
      readonly data: readonly number[];
    }
  /** Log points are left out for the rest of this emulated second. */
  | { readonly event: 'flooded' };

export type DebuggeeEvent = AgentEvent | { readonly event: 'ended'; readonly reason: string };
