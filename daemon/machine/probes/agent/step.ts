/** A step in, over or out. It runs through interrupts, or every other step would land in the timer's handler. */
import type { Chip } from '../../../../chip/chip.js';
import { PROM_SIZE } from '../../../../chip/opcodes.js';
import { depthOf } from './call-stack.js';

export class Step {
  private readonly startAddress: number;
  private readonly startDepth: number;
  /** The depth at which an interrupt came, while its handler runs. */
  private interruptedAt = Infinity;
  private hasMoved = false;
  /** If the CPU is not running, a step of any kind ends before its next instruction. */
  private readonly endsAtOnce: boolean;

  constructor(
    private readonly chip: Chip,
    private readonly way: 'in' | 'over' | 'out',
    private readonly within: ReadonlySet<number>,
  ) {
    this.startAddress = chip.cpu.pc % PROM_SIZE;
    this.startDepth = depthOf(chip);
    this.endsAtOnce = !chip.cpu.running;
  }

  /** To be called before each step of the CPU. */
  isOver(): boolean {
    const { cpu } = this.chip;
    if (this.endsAtOnce) return true;
    const depth = depthOf(this.chip);
    if (depth > this.interruptedAt) return false;
    this.interruptedAt = cpu.interruptIsNext ? depth : Infinity;
    if (cpu.interruptIsNext) return false;
    if (!this.hasMoved) {
      this.hasMoved = true;
      return false;
    }
    if (this.way === 'out') return depth < this.startDepth;
    if (this.way === 'over' && depth > this.startDepth) return false;
    // A line that jumps to itself would never be left.
    const address = cpu.pc % PROM_SIZE;
    return address === this.startAddress || !this.within.has(address);
  }
}
