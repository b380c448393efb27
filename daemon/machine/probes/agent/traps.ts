/** The traps that are set: which of them an event touches, and which of those then want to stop. */
import { CYCLES_PER_MS } from '../../../../chip/clock.js';
import { PROM_SIZE } from '../../../../chip/opcodes.js';
import { evaluate, type View } from './formula.js';
import type { AgentEvent, Trap } from './protocol.js';
import { stepInPage } from '../../../../firmware/addressing.js';
import { Location, locationOf, type Operand, OPERANDS, PUSHES_FRAME } from '../operands.js';
import type { SeenChip } from './subject.js';

const LOG_WINDOW_CYCLES = 1000 * CYCLES_PER_MS;
const LINES_PER_WINDOW = 200;

type DataTrap = Extract<Trap, { on: 'data' }>;

/** Most steps touch nothing, and must make no garbage. */
const NONE: readonly never[] = [];

const wordsOf = (text: string): string[] => text.toLowerCase().match(/\w+/g) ?? [];

export class Traps {
  private all: readonly Trap[] = [];
  private byAddress = new Map<number, Trap[]>();
  private onData: DataTrap[] = [];
  private hits = new Map<number, number>();
  /** What each byte of RAM that is watched for writes held last. The SIE writes there too, with no instruction. */
  private watched: { readonly trap: DataTrap; last: number }[] = [];
  /** The instructions that have been found never to touch a data trap, by address. */
  private readonly harmless = new Uint8Array(PROM_SIZE);
  private logWindow = { until: 0, lines: 0 };

  constructor(
    private readonly chip: SeenChip,
    private readonly view: View,
    private readonly emit: (event: AgentEvent) => void,
  ) {}

  replace(traps: readonly Trap[]): void {
    this.all = traps;
    this.hits = new Map(traps.map(({ id }) => [id, this.hits.get(id) ?? 0]));
    this.byAddress = new Map();
    for (const trap of traps) {
      if (trap.on !== 'address') continue;
      for (const address of trap.addresses) this.byAddress.set(address, [...this.at(address), trap]);
    }
    this.onData = traps.filter((trap) => trap.on === 'data');
    const watched = this.onData.filter(({ space, access }) => space === 'ram' && access !== 'read');
    this.watched = watched.map((trap) => ({ trap, last: this.view.ram(trap.address) }));
    this.harmless.fill(0);
  }

  at(address: number): readonly Trap[] {
    return this.byAddress.get(address) ?? NONE;
  }

  /** Those that the CPU's next step will touch. */
  onNextStep(): readonly DataTrap[] {
    if (this.onData.length === 0) return NONE;
    const { cpu } = this.chip;
    const pc = cpu.pc % PROM_SIZE;
    if (this.harmless[pc] && !cpu.interruptIsNext) return NONE;
    const { reads, writes } = cpu.interruptIsNext ? PUSHES_FRAME : OPERANDS[cpu.prom[pc]];
    const k = cpu.prom[stepInPage(pc, 1)];
    const touched = this.onData.filter(({ space, address, access }) => {
      const location = (space === 'ram' ? Location.RAM : Location.IO) + address;
      const isThere = (operand: Operand): boolean => locationOf(operand, cpu, k) === location;
      return (access !== 'write' && reads.some(isThere)) || (access !== 'read' && writes.some(isThere));
    });
    if (touched.length === 0 && ![...reads, ...writes].some(({ index }) => index)) this.harmless[pc] = 1;
    return touched;
  }

  /** Those whose byte has changed since this was last asked. */
  onChange(): readonly DataTrap[] {
    let changed: readonly DataTrap[] = NONE;
    for (const one of this.watched) {
      const value = this.view.ram(one.trap.address);
      if (value !== one.last) changed = [...changed, one.trap];
      one.last = value;
    }
    return changed;
  }

  onWords(on: 'diagnostic' | 'request', description: string): Trap[] {
    const present = wordsOf(description);
    const matches = (choice: string): boolean => wordsOf(choice).every((word) => present.includes(word));
    return this.all.filter((trap) => trap.on === on && trap.words.split('|').some(matches));
  }

  /** Counts a hit on each trap whose condition holds, and lets log points speak. Returns those that stop. */
  spring(traps: readonly Trap[]): Trap[] {
    return traps.filter(({ id, condition, fromHit = 1, log }) => {
      if (condition && evaluate(condition, this.view) === 0) return false;
      const hits = (this.hits.get(id) ?? 0) + 1;
      this.hits.set(id, hits);
      if (hits < fromHit) return false;
      if (log && this.mayLog())
        this.emit({ event: 'logged', trap: id, values: log.map((one) => evaluate(one, this.view)) });
      return !log;
    });
  }

  /** A log point in the main loop is hit half a million times a second. */
  private mayLog(): boolean {
    const { now } = this.chip.clock;
    // In a recording, time may have gone back.
    const left = this.logWindow.until - now;
    if (left <= 0 || left > LOG_WINDOW_CYCLES) this.logWindow = { until: now + LOG_WINDOW_CYCLES, lines: 0 };
    if (++this.logWindow.lines === LINES_PER_WINDOW + 1) this.emit({ event: 'flooded' });
    return this.logWindow.lines <= LINES_PER_WINDOW;
  }
}
