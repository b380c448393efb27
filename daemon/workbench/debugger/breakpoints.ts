/** Keeps the user's breakpoints of every kind, and sends them to the agent. */
import type { DebugProtocol } from '@vscode/debugprotocol';
import { hex } from '../../../common/hex.js';
import { PROM_SIZE } from '../../../chip/opcodes.js';
import { quote } from '../../../common/text.js';
import { UserError } from '../../../common/errors.js';
import type { Breakpoint } from '../../machine/probes/agent/protocol.js';
import type { Debuggee } from '../../service/control/debuggee.js';
import { compile, showValue } from './expression.js';
import type { Program } from './program.js';

type WithoutId<T> = T extends unknown ? Omit<T, 'id'> : never;
export type Trigger = WithoutId<Breakpoint>;

/** What any kind of breakpoint may have. */
export interface Options {
  readonly condition?: string;
  readonly hitCondition?: string;
  readonly logMessage?: string;
}

/** The body of the response to a request that sets breakpoints. */
export type Outcomes = DebugProtocol.SetBreakpointsResponse['body'];

interface Entry {
  readonly breakpoint: Breakpoint;
  /** The editor's description of it. An editor sends a whole group for any change, and the others keep their hit counts. */
  readonly key: string;
  /** A log point's text, cut where its values go. */
  readonly literals: readonly string[];
}

export function onAddress(address: number): Trigger {
  if (address < 0 || address >= PROM_SIZE)
    throw new UserError(`there is no PROM at ${address < 0 ? address : hex(address, 4)}`);
  return { on: 'address', addresses: [address] };
}

function firstHit(text: string): number {
  const [, digits] = /^\s*(?:>=)?\s*(\d{1,9})\s*$/.exec(text) ?? [];
  if (!digits) throw new UserError(`${quote(text)} is not a hit count; write 5 to stop from the fifth hit on`);
  return Number(digits);
}

export class Breakpoints {
  /** A group is what the editor replaces at once, such as the breakpoints of one file, or all those on functions. */
  private readonly groups = new Map<string, Entry[]>();
  private lastId = 0;

  constructor(
    private readonly program: Program,
    private readonly debuggee: Debuggee,
  ) {}

  /** A breakpoint that cannot be set is reported with the cause. The others are still set. */
  async replace<Wanted extends Options>(
    group: string,
    wanted: readonly Wanted[],
    triggerOf: (one: Wanted) => Trigger,
  ): Promise<Outcomes> {
    const earlier = [...(this.groups.get(group) ?? [])];
    const entries: Entry[] = [];
    const results = wanted.map((one): DebugProtocol.Breakpoint => {
      try {
        const key = JSON.stringify(one);
        const kept = earlier.findIndex((entry) => entry.key === key);
        const entry = kept >= 0 ? earlier.splice(kept, 1)[0] : this.make(triggerOf(one), one, key);
        entries.push(entry);
        return this.describe(entry.breakpoint);
      } catch (error) {
        if (!(error instanceof UserError)) throw error;
        return { verified: false, reason: 'failed', message: error.message };
      }
    });
    this.groups.set(group, entries);
    await this.debuggee.order({ order: 'breakpoints', breakpoints: this.entries.map(({ breakpoint }) => breakpoint) });
    return { breakpoints: results };
  }

  /** The line of a log point that was hit. */
  logLine(id: number, values: readonly number[]): string | undefined {
    const entry = this.entries.find(({ breakpoint }) => breakpoint.id === id);
    return entry?.literals
      .map((text, index) => text + (index < values.length ? showValue(values[index]) : ''))
      .join('');
  }

  private get entries(): Entry[] {
    return [...this.groups.values()].flat();
  }

  private make(trigger: Trigger, { condition, hitCondition, logMessage }: Options, key: string): Entry {
    const parts = logMessage ? logMessage.split(/\{([^}]*)\}/) : [];
    const breakpoint = {
      ...trigger,
      id: ++this.lastId,
      condition: condition?.trim() ? compile(condition, this.program) : undefined,
      fromHit: hitCondition ? firstHit(hitCondition) : undefined,
      log: logMessage
        ? parts.filter((_, index) => index % 2 === 1).map((text) => compile(text, this.program))
        : undefined,
    };
    return { breakpoint, key, literals: parts.filter((_, index) => index % 2 === 0) };
  }

  private describe(breakpoint: Breakpoint): DebugProtocol.Breakpoint {
    if (breakpoint.on !== 'address') return { id: breakpoint.id, verified: true };
    const [address] = breakpoint.addresses;
    return {
      id: breakpoint.id,
      verified: true,
      instructionReference: hex(address, 4),
      ...this.program.lineOf(address),
    };
  }
}
