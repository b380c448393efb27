/** Tracks the origin of each byte in RAM, A and X: the instruction that computed it, or the data in PROM that it is. */
import type { Chip } from '../../../../chip/chip.js';
import { BY_OPCODE, PROM_SIZE } from '../../../../chip/opcodes.js';
import { RAM_SIZE } from '../../../../chip/ram.js';
import { HALF_BYTES, PAGE_BYTES } from '../../../../firmware/addressing.js';
import { Location, locationOf, OPERANDS } from '../../../machine/probes/operands.js';

export interface Origin {
  readonly address: number;
  readonly cycle: number;
}

const { A, X, NONE } = Location;

export class Origins {
  /** The origin of each location, packed as `cycle * PROM_SIZE + address` so that tracing allocates nothing. */
  private readonly stamps = new Float64Array(X + 1).fill(NONE);
  /** Where the last instruction put a computed result. The instruction becomes the origin only if the value changed. */
  private computed: number = NONE;
  private valueBefore = 0;
  private stamp = 0;

  constructor(private readonly chip: Chip) {}

  /** Undefined for a byte that firmware never wrote. */
  of(address: number): Origin | undefined {
    const stamp = this.stamps[address];
    return stamp === NONE ? undefined : { address: stamp % PROM_SIZE, cycle: Math.floor(stamp / PROM_SIZE) };
  }

  /** Call this before each instruction. `k` is its operand byte. */
  follow(pc: number, opcode: number, k: number): void {
    const { stamps } = this;
    const { cpu } = this.chip;
    if (this.computed !== NONE && this.valueIn(this.computed) !== this.valueBefore) stamps[this.computed] = this.stamp;
    this.computed = NONE;
    const time = cpu.cycle * PROM_SIZE;
    this.stamp = time + pc;
    const { reads, writes } = OPERANDS[opcode];
    if (writes.length === 0) return;
    const to = locationOf(writes[0], cpu, k);
    const from = reads.length > 0 ? locationOf(reads[0], cpu, k) : NONE;
    switch (BY_OPCODE[opcode]?.mnemonic) {
      case 'MOV':
      case 'PUSH':
      case 'POP':
        return this.store(to, from === NONE ? this.stamp : stamps[from]);
      case 'SWAP':
        if (writes[1].base === X) [stamps[A], stamps[X]] = [stamps[X], stamps[A]];
        return;
      case 'IORD':
        return this.store(A, this.stamp);
      case 'INDEX':
        return this.store(A, time + (pc & HALF_BYTES) + (((opcode & 0x0f) * PAGE_BYTES + k + cpu.a) % HALF_BYTES));
      default:
        // An instruction that writes what it has read computes a new value.
        if (to !== from) return;
        this.computed = to;
        this.valueBefore = this.valueIn(to);
    }
  }

  private valueIn(location: number): number {
    const { cpu, ram } = this.chip;
    return location === A ? cpu.a : location === X ? cpu.x : ram.bytes[location];
  }

  private store(location: number, stamp: number): void {
    if (location >= RAM_SIZE || (location !== NONE && !this.chip.ram.locked[location])) this.stamps[location] = stamp;
  }
}
