/** Tracks the nested IF blocks that are open, and so whether the current line is assembled or skipped. */
import { LineError, type Place, type Problems } from '../problems.js';

interface Block {
  readonly place: Place;
  /** Undefined if neither branch is assembled: the whole block is skipped, or its condition has an error. */
  readonly condition: boolean | undefined;
  inElse: boolean;
}

export class Conditions {
  private readonly blocks: Block[] = [];

  constructor(private readonly problems: Problems) {}

  get active(): boolean {
    const block = this.blocks.at(-1);
    return !block || block.condition === !block.inElse;
  }

  open(place: Place, test: () => boolean | undefined): void {
    this.blocks.push({ place, condition: this.active ? test() : undefined, inElse: false });
  }

  enterElse(place: Place): void {
    const block = this.blocks.at(-1);
    if (!block) throw new LineError('ELSE has no IF');
    if (block.inElse) {
      const cause = `the IF at line ${block.place.line} already has an ELSE`;
      this.problems.warn(place, `${cause}; as in CYASM, this one goes back to its first branch`);
    }
    block.inElse = !block.inElse;
  }

  /** Handles an ENDIF, and returns the place of its IF. */
  close(place: Place): Place | undefined {
    const block = this.blocks.pop();
    if (!block) this.problems.warn(place, 'ENDIF has no IF; it is ignored, as CYASM ignores it');
    return block?.place;
  }

  /** Reports unclosed blocks. One that is being skipped is an error, since CYASM would skip its whole second pass. */
  finish(): void {
    for (const { place } of this.blocks) {
      if (this.active) this.problems.warn(place, 'IF has no ENDIF; as in CYASM, it runs to the end of the source');
      else this.problems.error(place, 'IF has no ENDIF');
    }
  }
}
