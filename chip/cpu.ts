/**
 * The M8 "B" core. An instruction is one step: it sees the chip as it was in its first cycle, and finishes before an
 * interrupt can follow. Marks such as (Q1) refer to doubts.ts.
 */
import type { Anomaly } from './anomaly.js';
import { hex } from '../common/hex.js';
import { decode, type Program } from './decode.js';
import { runIdleLap } from './idle-loop.js';
import { PROM_SIZE } from './opcodes.js';
import type { Ram } from './ram.js';
import { DATA_STACK, PROGRAM_STACK, type Stacks } from './stacks.js';
import type { CommonWiring } from './wiring.js';

export const INTERRUPT_ENTRY_CYCLES = 10;
/** Keeps the count of cycles in the inner loop a small integer, however long the chip has run. */
const MAX_SLICE_CYCLES = 1 << 24;
const TRAIL_LENGTH = 16;
const TRAIL_MASK = TRAIL_LENGTH - 1;

/** An operation that no opcode has, and that takes no cycles. The CPU stops in front of it. */
const MARK = 0x71;

/** The decoded program with some instructions replaced by a mark, as a debugger plants breakpoints in memory. */
export type MarkedCode = Int32Array;

export interface Branch {
  readonly from: number;
  readonly to: number;
}

export interface CpuWiring extends CommonWiring {
  readonly ram: Ram;
  readonly stacks: Stacks;
  /** Called when the CPU executes HALT or an unassigned opcode. */
  readonly halt: (anomaly: Anomaly) => void;
  /** Called when `cycles` of an idle loop were skipped. The last pass that really ran began at `lapStart`. */
  readonly skipped: (lapStart: number, cycles: number) => void;
}

export class Cpu {
  pc = 0;
  a = 0;
  x = 0;
  psp = 0;
  dsp = 0;
  carry = false;
  zero = false;
  interruptsEnabled = false;
  running = false;
  /** The cycle in which the next instruction starts. */
  cycle = 0;
  /** The approximate number of cycles that were executed, without those that were skipped or spent stopped. */
  workCycles = 0;
  private readonly program: Program;
  /** Which byte of a stacked return address holds the flags and the high bits. By default it is the first (Q1). */
  private readonly highAt: 0 | 1;
  /** One instruction must run before the next interrupt is taken. */
  private owesInstruction = false;
  /** A ring of the last branches taken, each as `from << 16 | to`. */
  private readonly trail = new Int32Array(TRAIL_LENGTH);
  private trailEnd = 0;

  constructor(
    image: Uint8Array,
    private readonly wiring: CpuWiring,
  ) {
    this.program = decode(image, wiring.readings);
    this.highAt = wiring.readings['low-byte-first'] ? 1 : 0;
  }

  get prom(): Uint8Array {
    return this.program.prom;
  }

  /** Whether the next step enters an interrupt. By default that can directly follow EI or RETI (Q4). */
  get interruptIsNext(): boolean {
    return this.interruptsEnabled && this.wiring.interrupts.waiting !== 0 && !this.owesInstruction;
  }

  /** The last branches taken, oldest first. */
  get branches(): Branch[] {
    return Array.from(this.trail, (_, index) => this.trail[(this.trailEnd + index) % TRAIL_LENGTH])
      .filter((branch) => branch !== 0)
      .map((branch) => ({ from: (branch >> 16) % PROM_SIZE, to: branch % PROM_SIZE }));
  }

  reset(): void {
    this.pc = this.a = this.x = this.psp = this.dsp = 0;
    this.carry = this.zero = this.interruptsEnabled = this.running = false;
    this.wiring.stacks.rebase(0, 0);
  }

  /** Starts after a reset or a suspend. One instruction runs before any interrupt is taken (Q20). */
  start(): void {
    this.running = true;
    this.owesInstruction = !this.wiring.readings['wake-interrupts-first'];
    this.cycle = Math.max(this.cycle, this.wiring.clock.now);
  }

  /** Runs each step that starts no later than the clock's horizon. */
  run(): void {
    const { clock } = this.wiring;
    while (this.running && this.cycle <= clock.horizon) {
      if (this.interruptIsNext || this.owesInstruction) this.step();
      else {
        this.skipIdleLaps();
        const { cycle } = this;
        if (cycle > clock.horizon) break;
        this.execute(Math.min(clock.horizon - cycle, MAX_SLICE_CYCLES), this.program.code);
        this.workCycles += this.cycle - cycle;
      }
    }
  }

  /** Runs one instruction, or enters one interrupt. */
  step(): void {
    if (this.interruptIsNext) return this.enterInterrupt();
    this.owesInstruction = false;
    this.execute(0, this.program.code);
  }

  /** `isMarked` is by PROM address. */
  markedCode(isMarked: Uint8Array): MarkedCode {
    return this.program.code.map((word, address) => (isMarked[address % PROM_SIZE] ? MARK : word));
  }

  /** Runs on at full speed, but not into an interrupt or a marked instruction, nor past the clock's horizon. */
  runToMark(code: MarkedCode): void {
    const { clock } = this.wiring;
    if (!this.running || this.interruptIsNext || this.owesInstruction) return;
    this.skipIdleLaps(() => code[this.pc] === MARK);
    if (this.cycle <= clock.horizon) this.execute(Math.min(clock.horizon - this.cycle, MAX_SLICE_CYCLES), code);
  }

  /** Skips passes (laps) through an idle loop. The last lap is run, so as to stop at the right instruction. */
  private skipIdleLaps(mustStop?: () => boolean): void {
    const horizon = this.wiring.clock.idleHorizon;
    const { cycle: lapStart, trailEnd } = this;
    const lapCycles = runIdleLap(this, horizon, mustStop);
    const laps = lapCycles > 0 ? Math.floor((horizon - this.cycle) / lapCycles) - 1 : 0;
    if (laps <= 0) return;
    this.cycle += laps * lapCycles;
    this.wiring.skipped(lapStart, laps * lapCycles);
    const lapBranches = (this.trailEnd - trailEnd) & TRAIL_MASK;
    for (let count = lapBranches * Math.min(laps, TRAIL_LENGTH); count > 0; count--) {
      this.noteBranch(this.trail[(this.trailEnd - lapBranches) & TRAIL_MASK]);
    }
  }

  private noteBranch(branch: number): void {
    this.trail[this.trailEnd] = branch;
    this.trailEnd = (this.trailEnd + 1) & TRAIL_MASK;
  }

  private enterInterrupt(): void {
    this.wiring.clock.now = this.cycle;
    const vector = this.wiring.interrupts.take();
    this.interruptsEnabled = false;
    this.wiring.stacks.frameSources[this.psp] = vector / 2;
    this.psp = this.pushFrame(this.pc, this.psp, this.dsp, (+this.carry << 15) | (+this.zero << 14) | this.pc);
    this.noteBranch((this.pc << 16) | vector);
    this.pc = vector;
    this.cycle += INTERRUPT_ENTRY_CYCLES;
  }

  /** Pushes C, Z and a 14-bit address for the instruction at `pc`. Returns the new PSP. */
  private pushFrame(pc: number, psp: number, dsp: number, frame: number): number {
    const { ram, stacks } = this.wiring;
    const top = (psp + 1) & 0xff;
    if (ram.locked[psp] === 0) ram.bytes[psp] = this.highAt ? frame : frame >> 8;
    if (ram.locked[top] === 0) ram.bytes[top] = this.highAt ? frame >> 8 : frame;
    if (stacks.owners[top] !== PROGRAM_STACK) {
      this.pc = pc;
      stacks.programPushed(top, dsp);
    }
    return (psp + 2) & 0xff;
  }

  /**
   * The inner loop: runs the instructions that start within `budget` cycles from now, and leaves early when one of
   * them may have let an interrupt in, set an alarm or stopped the CPU. The registers live in locals meanwhile.
   * `c` is the carry, 0 or 1; `r` is the last result, so Z is set when it is 0; `m` is scratch.
   */
  private execute(budget: number, code: Int32Array): void {
    const { clock, io, interrupts, stacks, readings } = this.wiring;
    const { bytes: ram, locked } = this.wiring.ram;
    const { prom, next } = this.program;
    const { owners } = stacks;
    const { trail, highAt } = this;
    const end = this.cycle + budget;
    let { pc, a, x, psp, dsp, trailEnd } = this;
    let c = this.carry ? 1 : 0;
    let r = this.zero ? 0 : 1;
    let left = budget | 0;

    slice: while (left >= 0) {
      const at = pc;
      const word = code[at];
      const cycles = (word >> 7) & 0x0f;
      let k = word >> 11;
      let m: number;
      pc = next[at];
      left = (left - cycles) | 0;

      // `continue` goes on to the next instruction. `break` goes to the code below the switch, which branches to k.
      // prettier-ignore
      switch (word & 0x7f) {
        case 0x01: /* ADD A,k      */ m = a + k;                         c = m >> 8;   r = a = m & 0xff; continue;
        case 0x02: /* ADD A,[k]    */ m = a + ram[k];                    c = m >> 8;   r = a = m & 0xff; continue;
        case 0x03: /* ADD A,[X+k]  */ m = a + ram[(x + k) & 0xff];       c = m >> 8;   r = a = m & 0xff; continue;
        case 0x04: /* ADC A,k      */ m = a + c + k;                     c = m >> 8;   r = a = m & 0xff; continue;
        case 0x05: /* ADC A,[k]    */ m = a + c + ram[k];                c = m >> 8;   r = a = m & 0xff; continue;
        case 0x06: /* ADC A,[X+k]  */ m = a + c + ram[(x + k) & 0xff];   c = m >> 8;   r = a = m & 0xff; continue;
        case 0x07: /* SUB A,k      */ m = a - k;                         c = m >>> 31; r = a = m & 0xff; continue;
        case 0x08: /* SUB A,[k]    */ m = a - ram[k];                    c = m >>> 31; r = a = m & 0xff; continue;
        case 0x09: /* SUB A,[X+k]  */ m = a - ram[(x + k) & 0xff];       c = m >>> 31; r = a = m & 0xff; continue;
        case 0x0a: /* SBB A,k      */ m = a - c - k;                     c = m >>> 31; r = a = m & 0xff; continue;
        case 0x0b: /* SBB A,[k]    */ m = a - c - ram[k];                c = m >>> 31; r = a = m & 0xff; continue;
        case 0x0c: /* SBB A,[X+k]  */ m = a - c - ram[(x + k) & 0xff];   c = m >>> 31; r = a = m & 0xff; continue;
        case 0x0d: /* OR A,k       */ r = a |= k;                        c = 0;        continue;
        case 0x0e: /* OR A,[k]     */ r = a |= ram[k];                   c = 0;        continue;
        case 0x0f: /* OR A,[X+k]   */ r = a |= ram[(x + k) & 0xff];      c = 0;        continue;
        case 0x10: /* AND A,k      */ r = a &= k;                        c = 0;        continue;
        case 0x11: /* AND A,[k]    */ r = a &= ram[k];                   c = 0;        continue;
        case 0x12: /* AND A,[X+k]  */ r = a &= ram[(x + k) & 0xff];      c = 0;        continue;
        case 0x13: /* XOR A,k      */ r = a ^= k;                        c = 0;        continue;
        case 0x14: /* XOR A,[k]    */ r = a ^= ram[k];                   c = 0;        continue;
        case 0x15: /* XOR A,[X+k]  */ r = a ^= ram[(x + k) & 0xff];      c = 0;        continue;
        case 0x16: /* CMP A,k      */ r = a - k;                         c = r >>> 31; continue;
        case 0x17: /* CMP A,[k]    */ r = a - ram[k];                    c = r >>> 31; continue;
        case 0x18: /* CMP A,[X+k]  */ r = a - ram[(x + k) & 0xff];       c = r >>> 31; continue;
        case 0x19: /* MOV A,k      */ a = k;                             continue;
        case 0x1a: /* MOV A,[k]    */ a = ram[k];                        continue;
        case 0x1b: /* MOV A,[X+k]  */ a = ram[(x + k) & 0xff];           continue;
        case 0x1c: /* MOV X,k      */ x = k;                             continue;
        case 0x1d: /* MOV X,[k]    */ x = ram[k];                        continue;
        case 0x40: /* MOV A,X      */ a = x;                             continue;
        case 0x41: /* MOV X,A      */ x = a;                             continue;
        case 0x2f: /* SWAP A,X     */ m = a; a = x; x = m;               continue;
        case 0x1f: /* XPAGE, whose next instruction is on the next page */
        case 0x20: /* NOP          */                                    continue;
        case 0x21: /* INC A        */ m = a + 1;                         c = m >> 8;   r = a = m & 0xff; continue;
        case 0x22: /* INC X        */ m = x + 1;                         c = m >> 8;   r = x = m & 0xff; continue;
        case 0x25: /* DEC A        */ m = a - 1;                         c = m >>> 31; r = a = m & 0xff; continue;
        case 0x26: /* DEC X        */ m = x - 1;                         c = m >>> 31; r = x = m & 0xff; continue;
        case 0x3a: /* CPL          */ r = a ^= 0xff;                     c = 1;        continue;
        case 0x3b: /* ASL          */ m = a << 1;                        c = m >> 8;   r = a = m & 0xff; continue;
        case 0x3c: /* ASR          */ m = (a >> 1) | (a & 0x80);         c = a & 1;    r = a = m;        continue;
        case 0x3d: /* RLC          */ m = (a << 1) | c;                  c = m >> 8;   r = a = m & 0xff; continue;
        case 0x3e: /* RRC          */ m = (a >> 1) | (c << 7);           c = a & 1;    r = a = m;        continue;

        // Instructions that write RAM. Each indexed form falls through into the direct form.
        case 0x24: /* INC [X+k]    */ k = (x + k) & 0xff; // falls through
        case 0x23: /* INC [k]      */ m = ram[k] + 1; c = m >> 8;   r = m & 0xff; if (!locked[k]) ram[k] = r; continue;
        case 0x28: /* DEC [X+k]    */ k = (x + k) & 0xff; // falls through
        case 0x27: /* DEC [k]      */ m = ram[k] - 1; c = m >>> 31; r = m & 0xff; if (!locked[k]) ram[k] = r; continue;
        case 0x32: /* MOV [X+k],A  */ k = (x + k) & 0xff; // falls through
        case 0x31: /* MOV [k],A    */                                             if (!locked[k]) ram[k] = a; continue;
        case 0x34: /* OR [X+k],A   */ k = (x + k) & 0xff; // falls through
        case 0x33: /* OR [k],A     */ r = ram[k] | a; c = 0;                      if (!locked[k]) ram[k] = r; continue;
        case 0x36: /* AND [X+k],A  */ k = (x + k) & 0xff; // falls through
        case 0x35: /* AND [k],A    */ r = ram[k] & a; c = 0;                      if (!locked[k]) ram[k] = r; continue;
        case 0x38: /* XOR [X+k],A  */ k = (x + k) & 0xff; // falls through
        case 0x37: /* XOR [k],A    */ r = ram[k] ^ a; c = 0;                      if (!locked[k]) ram[k] = r; continue;

        case 0x2b: /* POP A        */ a = ram[dsp]; dsp = (dsp + 1) & 0xff;                    continue;
        case 0x2c: /* POP X        */ x = ram[dsp]; dsp = (dsp + 1) & 0xff;                    continue;
        case 0x30: /* SWAP A,DSP   */ m = a; a = dsp; dsp = m; stacks.rebase(stacks.programBase, dsp); continue;
        case 0x60: /* MOV PSP,A    */ psp = a;                 stacks.rebase(psp, stacks.dataBase);    continue;
        case 0x2d: /* PUSH A       */
        case 0x2e: /* PUSH X       */
          dsp = (dsp - 1) & 0xff;
          if (!locked[dsp]) ram[dsp] = word & 1 ? a : x;
          if (owners[dsp] === DATA_STACK) continue;
          this.pc = at;
          this.trailEnd = trailEnd;
          clock.now = end - left - cycles;
          stacks.dataPushed(dsp, psp);
          continue;

        case 0x39: /* IOWX [X+k]   */ k = (x + k) & 0xff; // falls through
        case 0x29: /* IORD k       */
        case 0x2a: /* IOWR k       */
          this.pc = at;
          this.trailEnd = trailEnd;
          clock.now = end - left - cycles;
          if ((word & 0x7f) === 0x29) a = io.read(k) & 0xff;
          else {
            io.writers[k] = at;
            io.write(k, a);
          }
          if (clock.horizon < end || !this.running || (interrupts.waiting !== 0 && this.interruptsEnabled)) break slice;
          continue;

        case 0x70: /* DI           */ this.interruptsEnabled = false; continue;
        case 0x72: /* EI           */
          this.interruptsEnabled = true;
          this.owesInstruction = readings['ei-is-late'];
          if (interrupts.waiting || this.owesInstruction) break slice;
          continue;

        case 0x78: /* JMP          */                     break;
        case 0x7a: /* JZ           */ if (r === 0) break; left = (left + 1) | 0; continue;
        case 0x7b: /* JNZ          */ if (r !== 0) break; left = (left + 1) | 0; continue;
        case 0x7c: /* JC           */ if (c !== 0) break; left = (left + 1) | 0; continue;
        case 0x7d: /* JNC          */ if (c === 0) break; left = (left + 1) | 0; continue;
        case 0x79: /* CALL         */
          this.trailEnd = trailEnd;
          clock.now = end - left - cycles;
          stacks.frameSources[psp] = 0;
          psp = this.pushFrame(at, psp, dsp, (c << 15) | (r === 0 ? 1 << 14 : 0) | pc);
          break;
        case 0x3f: /* RET          */
        case 0x73: /* RETI         */
          psp = (psp - 2) & 0xff;
          m = ram[(psp + highAt) & 0xff];
          k = ((m & 0x3f) << 8) | ram[(psp + 1 - highAt) & 0xff];
          if ((word & 0x7f) === 0x3f) break;
          c = m >> 7;
          r = ~m & 0x40;
          this.interruptsEnabled = true;
          this.owesInstruction = readings['ei-is-late'];
          // Leave the loop, since a handler usually returns to another interrupt or to an idle loop.
          pc = k;
          trail[trailEnd] = (at << 16) | k;
          trailEnd = (trailEnd + 1) & TRAIL_MASK;
          break slice;
        case 0x7e: /* JACC         */
        case 0x7f: /* INDEX        */
          // The flags come from the sum of the low bytes. The whole sum wraps within the 4 KB half (Q2).
          m = (k & 0xff) + a;
          c = m >> 8;
          r = m & 0xff;
          k = readings['table-crosses-half'] ? (k + a) & 0x3fff : (k & 0x3000) | ((k + a) & 0x0fff);
          if ((word & 0x7f) === 0x7e) break;
          a = prom[k & 0x1fff];
          if (!locked[psp]) ram[psp] = readings['index-leaves-high'] ? pc >> 8 : pc;
          continue;

        case 0x71: /* MARK         */ pc = at; break slice;

        default: /* HALT, and the unassigned opcodes, which stop the CPU as HALT does (Q3) */
          this.pc = at;
          this.trailEnd = trailEnd;
          clock.now = end - left - cycles;
          if (!this.handleStopOpcode(prom[at & 0x1fff])) pc = at;
          break slice;
      }
      pc = k;
      trail[trailEnd] = (at << 16) | k;
      trailEnd = (trailEnd + 1) & TRAIL_MASK;
    }

    this.pc = pc;
    this.a = a;
    this.x = x;
    this.psp = psp;
    this.dsp = dsp;
    this.carry = c !== 0;
    this.zero = r === 0;
    this.trailEnd = trailEnd;
    this.cycle = end - left;
  }

  /** Handles HALT or an unassigned opcode. Returns whether the CPU continues. */
  private handleStopOpcode(opcode: number): boolean {
    const { halt, report, readings } = this.wiring;
    const continues = opcode !== 0 && readings['unassigned-is-nop'];
    if (continues) report({ kind: 'opcode', message: `unassigned opcode ${hex(opcode)} was taken for a NOP` });
    else if (opcode === 0) halt({ kind: 'halt', message: 'HALT stopped the CPU' });
    else halt({ kind: 'opcode', message: `unassigned opcode ${hex(opcode)} stopped the CPU` });
    return continues;
  }
}
