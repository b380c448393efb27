/** Traces the CPU instruction by instruction, so that a wrong answer can be attributed to the code that produced it. */
import type { Chip } from '../../../../chip/chip.js';
import { type Alarm, CYCLES_PER_MS } from '../../../../chip/clock.js';
import type { Branch, Cpu } from '../../../../chip/cpu.js';
import { runIdleLap } from '../../../../chip/idle-loop.js';
import { Interrupt } from '../../../../chip/interrupts.js';
import { Io } from '../../../../chip/io.js';
import { BY_OPCODE, PROM_SIZE } from '../../../../chip/opcodes.js';
import { stepInPage } from '../../../../firmware/addressing.js';
import type { Coverage } from '../../../machine/probes/coverage.js';
import { Origins } from './origins.js';
import { type TracedBranch, BranchHistory } from './branch-history.js';

/** A branch that has not been taken for this long is rare: it is not part of the firmware's periodic work. */
const ROUTINE_CYCLES = 8 * CYCLES_PER_MS;
const MNEMONICS = Array.from(BY_OPCODE, (instruction) => instruction?.mnemonic ?? '');
const JUMPS = MNEMONICS.map((mnemonic) => mnemonic.startsWith('J'));
const CONDITIONAL = MNEMONICS.map((mnemonic) => /^JN?[CZ]$/.test(mnemonic));

/** Where to look for a bug. `clue` tells the user how the address relates to the finding. */
export interface CodeLocation {
  readonly address: number;
  readonly clue: string;
  readonly branches: readonly Branch[];
}

/** The CPU's position at one instruction, and the branches that led there. */
export interface TracePoint {
  readonly cycle: number;
  readonly address: number;
  readonly branches: readonly TracedBranch[];
}

export interface Write extends TracePoint {
  readonly psp: number;
  /** Where the routine that made the write returned. */
  exit?: TracePoint;
}

export function locationAt({ address, branches }: TracePoint, clue: string): CodeLocation {
  return { address, clue, branches };
}

function isEndpoint(source: number): boolean {
  return source >= Interrupt.ENDPOINT_A0 && source <= Interrupt.ENDPOINT_B1;
}

export class Tracer {
  /** The number of instructions traced so far. */
  steps = 0;
  readonly origins: Origins;
  /** The last write to each I/O register. */
  readonly writes = new Map<number, Write>();
  /** The last rare branch outside the endpoint interrupt handlers. It is probably the reaction to an event. */
  lastRareBranch: TracePoint | undefined;
  private readonly history = new BranchHistory();
  private readonly unreturned = new Map<number, Write>();
  private readonly branchCycles = new Map<number, number>();
  /** The address of the previous instruction, or -1. */
  private previous = -1;
  private readonly cpu: Cpu;
  /** Interrupts the CPU's run loop, because the chip notices a new or removed probe only when that loop restarts. */
  private readonly sliceEnd: Alarm;

  constructor(
    private readonly chip: Chip,
    readonly coverage: Coverage,
  ) {
    const { cpu, interrupts, power } = chip;
    this.cpu = cpu;
    this.origins = new Origins(chip);
    this.sliceEnd = chip.clock.alarm(() => {});
    interrupts.taken.listen((source) => {
      this.history.interrupt(source, cpu.psp);
      this.watch();
    });
    interrupts.raised.listen((source) => {
      if (isEndpoint(source)) this.watch();
    });
    power.changed.listen(() => {
      if (power.state === 'resetting') this.history.clear();
      this.previous = -1;
      this.watch();
    });
    this.watch();
  }

  get now(): TracePoint {
    return { cycle: this.cpu.cycle, address: this.cpu.pc % PROM_SIZE, branches: this.history.recent };
  }

  /** The location of the current instruction. */
  here(clue = 'where the CPU was'): CodeLocation {
    return locationAt(this.now, clue);
  }

  /** The last write to any of these registers. */
  lastWrite(registers: readonly number[]): Write | undefined {
    const writes = registers.flatMap((register) => this.writes.get(register) ?? []);
    return writes.sort((one, other) => one.cycle - other.cycle).at(-1);
  }

  private watch(): void {
    if (this.chip.probe) return;
    this.chip.probe = this.probe;
    this.sliceEnd.after(0);
  }

  /** Runs before each instruction. An idle loop is traced once, and then runs untraced until an event can end it. */
  private readonly probe = (): boolean => {
    const { chip, cpu } = this;
    if (cpu.interruptIsNext) this.recordBranch();
    else if (
      cpu.pc % PROM_SIZE <= this.previous &&
      JUMPS[cpu.prom[this.previous]] &&
      runIdleLap(cpu, chip.clock.horizon, this.follow) > 0
    ) {
      chip.probe = undefined;
      this.previous = -1;
      this.sliceEnd.after(0);
    } else this.follow();
    return false;
  };

  /** Records the instruction that is about to run. */
  private readonly follow = (): void => {
    const { cpu } = this;
    const pc = cpu.pc % PROM_SIZE;
    const opcode = cpu.prom[pc];
    const k = cpu.prom[stepInPage(pc, 1)];
    this.recordBranch();
    this.previous = pc;
    this.steps++;
    this.coverage.count(cpu);
    this.origins.follow(pc, opcode, k);
    switch (MNEMONICS[opcode]) {
      case 'IOWR':
        return this.noteWrite(k);
      case 'IOWX':
        return this.noteWrite((cpu.x + k) & 0xff);
      case 'RET':
      case 'RETI':
        return this.noteReturn();
    }
  };

  /** If the previous instruction was a call or a long jump, records it, now that its target is known. */
  private recordBranch(): void {
    const { cpu, history, previous } = this;
    if (previous < 0) return;
    this.previous = -1;
    const pc = cpu.pc % PROM_SIZE;
    const opcode = cpu.prom[previous];
    if (MNEMONICS[opcode] === 'CALL') history.call(previous, pc, (cpu.psp - 2) & 0xff);
    else if (!JUMPS[opcode] || !history.jump(previous, pc, CONDITIONAL[opcode])) return;
    const before = this.branchCycles.get(previous) ?? -Infinity;
    if (cpu.cycle - before > ROUTINE_CYCLES && !isEndpoint(history.source)) this.lastRareBranch = this.now;
    this.branchCycles.set(previous, cpu.cycle);
  }

  private noteWrite(register: number): void {
    if (register === Io.WATCHDOG_CLEAR) return;
    const { cycle, address, branches } = this.now;
    const write = { cycle, address, branches, psp: this.cpu.psp, exit: undefined };
    this.writes.set(register, write);
    this.unreturned.set(register, write);
  }

  private noteReturn(): void {
    const { psp } = this.cpu;
    for (const [register, write] of this.unreturned) {
      if (psp > write.psp) continue;
      write.exit = this.now;
      this.unreturned.delete(register);
    }
    this.history.return((psp - 2) & 0xff);
  }
}
