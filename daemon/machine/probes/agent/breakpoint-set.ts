/** The breakpoints that are set. It finds those that an event matches, and decides which of them stop the chip. */
import type { Chip } from '../../../../chip/chip.js';
import { CYCLES_PER_MS } from '../../../../chip/clock.js';
import { PROM_SIZE } from '../../../../chip/opcodes.js';
import { stepInPage } from '../../../../firmware/addressing.js';
import { Location, locationOf, type Operand, OPERANDS, type Operands, PUSHES_FRAME } from '../operands.js';
import { evaluate, type View } from './formula.js';
import type { AgentEvent, Breakpoint } from './protocol.js';

const LOG_WINDOW_CYCLES = 1000 * CYCLES_PER_MS;
const LINES_PER_WINDOW = 200;

type Watchpoint = Extract<Breakpoint, { on: 'data' }>;

/** Most steps match nothing. They all return this array, and so make no garbage. */
const NONE: readonly never[] = [];

const wordsOf = (text: string): string[] => text.toLowerCase().match(/\w+/g) ?? [];
const baseOf = ({ space }: Watchpoint): number => (space === 'ram' ? Location.RAM : Location.IO);

/** Whether one of the operands that are accessed in the watched way passes a test. */
function someOperand({ reads, writes }: Operands, { access }: Watchpoint, test: (one: Operand) => boolean): boolean {
  return (access !== 'write' && reads.some(test)) || (access !== 'read' && writes.some(test));
}

export class BreakpointSet {
  all: readonly Breakpoint[] = [];
  /** By address, 1 if the instruction there has a breakpoint, or could access a watched byte. */
  mayHit = new Uint8Array(PROM_SIZE);
  /** The hits of all breakpoints together. */
  hitCount = 0;
  private byAddress = new Map<number, Breakpoint[]>();
  private watchpoints: Watchpoint[] = [];
  private hitsById = new Map<number, number>();
  /** The last value of each byte of RAM that is watched for writes. The SIE writes to RAM with no instruction. */
  private watched: { readonly watchpoint: Watchpoint; last: number }[] = [];
  private logWindow = { until: 0, lines: 0 };

  constructor(
    private readonly chip: Chip,
    private readonly view: View,
    private readonly emit: (event: AgentEvent) => void,
  ) {}

  replace(breakpoints: readonly Breakpoint[]): void {
    this.all = breakpoints;
    this.hitsById = new Map(breakpoints.map(({ id }) => [id, this.hitsById.get(id) ?? 0]));
    this.byAddress = new Map();
    for (const breakpoint of breakpoints) {
      if (breakpoint.on !== 'address') continue;
      for (const address of breakpoint.addresses) this.byAddress.set(address, [...this.at(address), breakpoint]);
    }
    this.watchpoints = breakpoints.filter((breakpoint) => breakpoint.on === 'data');
    const watched = this.watchpoints.filter(({ space, access }) => space === 'ram' && access !== 'read');
    this.watched = watched.map((watchpoint) => ({ watchpoint, last: this.view.ram(watchpoint.address) }));
    this.mayHit = this.mayHit.map((_, address) => Number(this.byAddress.has(address) || this.mayAccess(address)));
  }

  at(address: number): readonly Breakpoint[] {
    return this.byAddress.get(address) ?? NONE;
  }

  /** The watchpoints on the bytes that the CPU's next step will access. */
  onNextStep(): readonly Watchpoint[] {
    const { cpu } = this.chip;
    const pc = cpu.pc % PROM_SIZE;
    if (this.watchpoints.length === 0 || !(this.mayHit[pc] || cpu.interruptIsNext)) return NONE;
    const operands = cpu.interruptIsNext ? PUSHES_FRAME : OPERANDS[cpu.prom[pc]];
    const k = cpu.prom[stepInPage(pc, 1)];
    return this.watchpoints.filter((watchpoint) => {
      const location = baseOf(watchpoint) + watchpoint.address;
      return someOperand(operands, watchpoint, (operand) => locationOf(operand, cpu, k) === location);
    });
  }

  /** The watchpoints whose byte has changed since the last call. */
  onChange(): readonly Watchpoint[] {
    let changed: readonly Watchpoint[] = NONE;
    for (const one of this.watched) {
      const value = this.view.ram(one.watchpoint.address);
      if (value !== one.last) changed = [...changed, one.watchpoint];
      one.last = value;
    }
    return changed;
  }

  onWords(on: 'diagnostic' | 'request', description: string): Breakpoint[] {
    const present = wordsOf(description);
    const matches = (choice: string): boolean => wordsOf(choice).every((word) => present.includes(word));
    return this.all.filter((breakpoint) => breakpoint.on === on && breakpoint.words.split('|').some(matches));
  }

  /** Counts a hit on each one whose condition holds, and prints the log points. Returns those that stop the chip. */
  hit(breakpoints: readonly Breakpoint[]): Breakpoint[] {
    return breakpoints.filter(({ id, condition, fromHit = 1, log }) => {
      if (condition && evaluate(condition, this.view) === 0) return false;
      const hits = (this.hitsById.get(id) ?? 0) + 1;
      this.hitsById.set(id, hits);
      this.hitCount++;
      if (hits < fromHit) return false;
      if (log && this.mayLog()) {
        this.emit({ event: 'logged', breakpoint: id, values: log.map((one) => evaluate(one, this.view)) });
      }
      return !log;
    });
  }

  /** An operand with an index register could be any byte of its address space. */
  private mayAccess(address: number): boolean {
    const { cpu } = this.chip;
    const k = cpu.prom[stepInPage(address, 1)];
    return this.watchpoints.some((watchpoint) => {
      const base = baseOf(watchpoint);
      const mayBeThere = (operand: Operand): boolean =>
        operand.index ? operand.base === base : locationOf(operand, cpu, k) === base + watchpoint.address;
      return someOperand(OPERANDS[cpu.prom[address]], watchpoint, mayBeThere);
    });
  }

  /** A log point in the main loop is hit half a million times a second, so its lines are limited. */
  private mayLog(): boolean {
    const { now } = this.chip.clock;
    // In a recording, time may have gone back.
    const left = this.logWindow.until - now;
    if (left <= 0 || left > LOG_WINDOW_CYCLES) this.logWindow = { until: now + LOG_WINDOW_CYCLES, lines: 0 };
    if (++this.logWindow.lines === LINES_PER_WINDOW + 1) this.emit({ event: 'flooded' });
    return this.logWindow.lines <= LINES_PER_WINDOW;
  }
}
