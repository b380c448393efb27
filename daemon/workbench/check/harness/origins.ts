/** Knows where each byte in RAM, A and X came from: the instruction that made its value, or the data in PROM. */
import type { Chip } from '../../../../chip/chip.js';
import { BY_OPCODE, PROM_SIZE } from '../../../../chip/opcodes.js';
import { RAM_SIZE } from '../../../../chip/ram.js';
import { HALF_BYTES, PAGE_BYTES } from '../../../../firmware/addressing.js';

export interface Origin {
  readonly address: number;
  readonly cycle: number;
}

/** Slots past RAM's. */
const A = RAM_SIZE;
const X = RAM_SIZE + 1;
const NONE = -1;

const COMPUTES = /^(ADD|ADC|SUB|SBB|OR|AND|XOR|INC|DEC|CPL|ASL|ASR|RLC|RRC)$/;

/** For each opcode: what it does with data, to what, and from what. */
const EFFECTS = Array.from(BY_OPCODE, (instruction) => {
  const { mnemonic = '', operands = '' } = instruction ?? {};
  const [to, from = ''] = operands.split(',');
  return { kind: COMPUTES.test(mnemonic) ? 'compute' : mnemonic, to: to || 'A', from };
});

export class Origins {
  /** Each is `cycle * PROM_SIZE + address`, so that following an instruction makes no garbage. */
  private readonly stamps = new Float64Array(RAM_SIZE + 2).fill(NONE);
  /** The last instruction's result. It counts as that instruction's work only if it differs from what was there. */
  private computed = NONE;
  private valueBefore = 0;
  private stamp = 0;

  constructor(private readonly chip: Chip) {}

  /** Undefined for a byte that firmware never wrote. */
  of(address: number): Origin | undefined {
    const stamp = this.stamps[address];
    return stamp === NONE ? undefined : { address: stamp % PROM_SIZE, cycle: Math.floor(stamp / PROM_SIZE) };
  }

  /** To be called before each instruction. */
  follow(pc: number, opcode: number, k: number): void {
    const { stamps } = this;
    const { cpu } = this.chip;
    if (this.computed !== NONE && this.valueIn(this.computed) !== this.valueBefore) stamps[this.computed] = this.stamp;
    this.computed = NONE;
    const time = cpu.cycle * PROM_SIZE;
    this.stamp = time + pc;
    const { kind, to, from } = EFFECTS[opcode];
    switch (kind) {
      case 'compute':
        this.computed = this.slot(to, k);
        this.valueBefore = this.valueIn(this.computed);
        return;
      case 'MOV':
        return this.store(this.slot(to, k), from === 'k' ? this.stamp : stamps[this.slot(from, k)]);
      case 'PUSH':
        return this.store((cpu.dsp - 1) & 0xff, stamps[this.slot(to, k)]);
      case 'POP':
        return this.store(this.slot(to, k), stamps[cpu.dsp]);
      case 'SWAP':
        if (from === 'X') [stamps[A], stamps[X]] = [stamps[X], stamps[A]];
        return;
      case 'IORD':
        return this.store(A, this.stamp);
      case 'INDEX':
        return this.store(A, time + (pc & HALF_BYTES) + (((opcode & 0x0f) * PAGE_BYTES + k + cpu.a) % HALF_BYTES));
    }
  }

  private slot(operand: string, k: number): number {
    if (operand === 'A' || operand === 'X') return operand === 'A' ? A : X;
    return operand === '[k]' ? k : operand === '[X+k]' ? (this.chip.cpu.x + k) & 0xff : NONE;
  }

  private valueIn(slot: number): number {
    const { cpu, ram } = this.chip;
    return slot === A ? cpu.a : slot === X ? cpu.x : ram.bytes[slot];
  }

  private store(slot: number, stamp: number): void {
    if (slot >= RAM_SIZE || (slot !== NONE && !this.chip.ram.locked[slot])) this.stamps[slot] = stamp;
  }
}
