/**
 * Logs every input that a machine gives its chip, with enough detail of the moment to give it to a bare chip again.
 *
 * A cycle alone is not enough. Within one cycle the CPU's step comes first, and then the alarms ring in turn: the
 * chip's own, and the machine's, which give inputs. An input may also come from a listener to one of the chip's
 * outputs, in the middle of a step, an alarm or another input.
 */
import { type ChipInputs, outputsOf } from '../../../chip/inputs.js';
import type { StateKeeper } from '../../../chip/state.js';
import { FRAME_CYCLES } from '../controller/bit-times.js';
import { describeAsked } from './difference.js';
import type { Player } from './player.js';

export interface LogEntry {
  /** Two kinds of entry are not inputs: the machine's diagnostics, and the number and text of each host request. */
  readonly name: keyof ChipInputs | 'diagnostic' | 'request';
  readonly args: readonly unknown[];
  readonly cycle: number;
  /** How many times the chip's outputs had been emitted, not counting an emission that was still under way. */
  readonly outputs: number;
  /** How often the chip's own alarms had rung. It is left out if none of them was still due in this cycle. */
  readonly rings: number | undefined;
  /** Whether it came before the CPU's step of this cycle. */
  readonly isBeforeStep: boolean;
  /** It comes this many times, a frame apart. Only SOFs repeat. */
  count: number;
}

/** The memory that an entry takes in V8, rounded up. A packet's data comes on top. */
const ENTRY_BYTES: Partial<Record<LogEntry['name'], number>> = {
  endSetup: 500,
  out: 500,
  request: 800,
  diagnostic: 1500,
};
const OTHER_ENTRY_BYTES = 200;

export function ringsOf({ alarms }: StateKeeper): number {
  return alarms.reduce((sum, { rings }) => sum + rings, 0);
}

export class InputLog {
  /** The memory of all entries so far, including those that have been dropped. */
  bytes = 0;
  /** How many times the chip's outputs have been emitted. */
  outputs = 0;
  private readonly entries: LogEntry[] = [];
  private dropped = 0;
  /** The last entry, if it is a run of SOFs that may still grow. */
  private run: LogEntry | undefined;

  /** The player must not have run yet, and `keeper` is for its chip. */
  constructor(
    private readonly player: Player,
    private readonly keeper: StateKeeper,
  ) {
    const { chip, diagnostics } = player.exported.machine;
    const inputs = chip.inputs as unknown as Record<keyof ChipInputs, (...args: unknown[]) => unknown>;
    for (const name of Object.keys(inputs) as (keyof ChipInputs)[]) {
      const give = inputs[name];
      inputs[name] = (...args) => {
        this.add(name, args);
        return give(...args);
      };
    }
    // These listeners come after all of the machine's own.
    for (const output of outputsOf(chip)) output.listen(() => this.outputs++);
    diagnostics.listen((diagnostic) => this.add('diagnostic', [diagnostic]));
    player.asked.listen((asked) => this.add('request', [asked.request, describeAsked(asked)]));
  }

  /** The index of the next entry. Dropping old entries does not change the index of any other. */
  get length(): number {
    return this.dropped + this.entries.length;
  }

  at(index: number): LogEntry | undefined {
    return this.entries[index - this.dropped];
  }

  findRequest(number: number): { cycle: number; text: string } | undefined {
    const entry = this.entries.find(({ name, args }) => name === 'request' && args[0] === number);
    return entry && { cycle: entry.cycle, text: entry.args[1] as string };
  }

  /** After this, no entry that is in the log changes. */
  endRun(): void {
    this.run = undefined;
  }

  dropBefore(index: number): void {
    this.entries.splice(0, index - this.dropped);
    this.dropped = index;
  }

  private add(name: LogEntry['name'], args: unknown[]): void {
    const { player, keeper, run } = this;
    const { clock, cpu } = player.exported.machine.chip;
    const cycle = clock.now;
    const isAheadOfAlarm = clock.nextDue <= cycle && keeper.alarms.some(({ due }) => due <= cycle);
    const mayRepeat = name === 'startOfFrame' && !isAheadOfAlarm;
    if (mayRepeat && run && cycle === run.cycle + run.count * FRAME_CYCLES) {
      run.count++;
      return;
    }
    const entry = {
      name,
      args: args.map((arg) => this.detached(arg)),
      cycle,
      outputs: this.outputs,
      rings: isAheadOfAlarm ? ringsOf(keeper) : undefined,
      isBeforeStep: player.isGivingInput && cpu.running && cpu.cycle <= cycle,
      count: 1,
    };
    this.entries.push(entry);
    this.bytes += ENTRY_BYTES[name] ?? OTHER_ENTRY_BYTES;
    this.run = mayRepeat ? entry : undefined;
  }

  /** A packet's data is a view of its transfer's buffer. A copy lets that buffer be freed. */
  private detached(arg: unknown): unknown {
    if (!(arg instanceof Object && 'data' in arg && arg.data instanceof Uint8Array)) return arg;
    this.bytes += arg.data.length;
    return { ...arg, data: new Uint8Array(arg.data) };
  }
}
