/**
 * Records how the CPU reached its current instruction: the long jumps and the calls since the current interrupt began.
 * Branches inside calls that have returned are dropped.
 */
import type { Branch } from '../../../../chip/cpu.js';
import { RAM_SIZE } from '../../../../chip/ram.js';

/** Shorter jumps are not recorded, because they are conditions or loops within one routine. */
const MIN_JUMP_BYTES = 13;
/** An unconditional jump this close to the previous branch's target only forwards control, and decides nothing. */
const TRAMPOLINE_BYTES = 4;
const RECENT_BRANCHES = 8;
const MAX_BRANCHES = 1024;

export interface TracedBranch extends Branch {
  /** Set for a call that has returned. */
  readonly returned?: boolean;
  readonly conditional?: boolean;
}

export class BranchHistory {
  /** The interrupt being served, or 0. */
  source = 0;
  private readonly branches: TracedBranch[] = [];
  /** The index of the current interrupt's first branch. */
  private floor = 0;
  /** For each address of the program stack, the state to restore when the frame there is popped. */
  private readonly frames = new Array<{ length: number; floor: number; source: number; isCall: boolean } | undefined>(
    RAM_SIZE,
  );

  get recent(): TracedBranch[] {
    return this.branches.slice(Math.max(this.floor, this.branches.length - RECENT_BRANCHES));
  }

  /** Returns whether the jump was long enough to be recorded. */
  jump(from: number, to: number, conditional: boolean): boolean {
    if (Math.abs(to - from) < MIN_JUMP_BYTES) return false;
    this.add({ from, to, conditional });
    return true;
  }

  call(from: number, to: number, psp: number): void {
    this.add({ from, to });
    this.frames[psp] = { length: this.branches.length, floor: this.floor, source: this.source, isCall: true };
  }

  interrupt(source: number, psp: number): void {
    this.frames[psp] = { length: this.branches.length, floor: this.floor, source: this.source, isCall: false };
    this.floor = this.branches.length;
    this.source = source;
  }

  return(psp: number): void {
    const frame = this.frames[psp];
    if (!frame || frame.length > this.branches.length) return;
    while (this.branches.length > frame.length) this.branches.pop();
    this.floor = frame.floor;
    this.source = frame.source;
    if (!frame.isCall) return;
    // Replace the entry and do not modify it, because earlier trace points share it.
    const { from, to } = this.branches.pop()!;
    this.branches.push({ from, to, returned: true });
  }

  clear(): void {
    this.branches.length = 0;
    this.floor = 0;
    this.source = 0;
    this.frames.fill(undefined);
  }

  private add(branch: TracedBranch): void {
    if (this.branches.length === MAX_BRANCHES) this.clear();
    this.branches.push(branch);
  }
}

/**
 * The last branch that made a decision. Many requests end in one shared routine that stalls or acknowledges, so the
 * jump to that routine is more informative than the routine itself.
 */
export function decidingBranch(branches: readonly TracedBranch[]): TracedBranch | undefined {
  const open = branches.filter(({ returned }) => !returned);
  const isTrampoline = ({ from, conditional }: TracedBranch, index: number): boolean =>
    !conditional && index > 0 && from >= open[index - 1].to && from - open[index - 1].to <= TRAMPOLINE_BYTES;
  return open.findLast((branch, index) => !isTrampoline(branch, index));
}
