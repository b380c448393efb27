/**
 * How the CPU came to where it is, as a reader of the source would tell it: the long jumps and the calls since the
 * present interrupt began, without the insides of calls that have returned.
 */
import type { Branch } from '../../../../chip/cpu.js';
import { RAM_SIZE } from '../../../../chip/ram.js';

/** A shorter jump is a test or a loop within one routine. */
const MIN_JUMP_BYTES = 13;
/** Code that always jumps on within so many bytes of where it was entered has decided nothing. */
const TRAMPOLINE_BYTES = 4;
const RECENT_BRANCHES = 8;
const MAX_BRANCHES = 1024;

export interface TracedBranch extends Branch {
  /** A call that has come back. */
  readonly returned?: boolean;
  readonly conditional?: boolean;
}

export class BranchHistory {
  /** The interrupt being served, or 0. */
  source = 0;
  private readonly branches: TracedBranch[] = [];
  /** Where the present interrupt's leaps begin. */
  private floor = 0;
  /** What to go back to when the frame at each address of the program stack is popped. */
  private readonly frames = new Array<{ length: number; floor: number; source: number; isCall: boolean } | undefined>(
    RAM_SIZE,
  );

  get recent(): TracedBranch[] {
    return this.branches.slice(Math.max(this.floor, this.branches.length - RECENT_BRANCHES));
  }

  /** Returns whether the jump counts. */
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
    // A new leap, since earlier moments share the old one.
    const { from, to } = this.branches.pop()!;
    this.branches.push({ from, to, returned: true });
  }

  clear(): void {
    this.branches.length = this.floor = this.source = 0;
    this.frames.fill(undefined);
  }

  private add(branch: TracedBranch): void {
    if (this.branches.length === MAX_BRANCHES) this.clear();
    this.branches.push(branch);
  }
}

/**
 * Where it was settled that the CPU would come to the end of these leaps. Many requests end in one routine that stalls
 * or acknowledges, so the jump to it says more than the routine does.
 */
export function decidingBranch(branches: readonly TracedBranch[]): TracedBranch | undefined {
  const open = branches.filter(({ returned }) => !returned);
  const isTrampoline = ({ from, conditional }: TracedBranch, index: number): boolean =>
    !conditional && index > 0 && from >= open[index - 1].to && from - open[index - 1].to <= TRAMPOLINE_BYTES;
  return open.findLast((branch, index) => !isTrampoline(branch, index));
}
