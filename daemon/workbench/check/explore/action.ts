/** What an exploration is made of. */
import { uniformFloat64 } from 'pure-rand/distribution/uniformFloat64';
import { mersenne } from 'pure-rand/generator/mersenne';
import type { Fixture } from './fixture.js';

/** One thing that the host or a device does. It holds no scene, so that it can be played again on another. */
export interface Step {
  readonly description: string;
  play(fixture: Fixture): void;
}

/** A kind of step. */
export interface Action {
  /** Each round has its own liking for each theme, and so is not like the last. */
  readonly category: string;
  /** How likely it is in this scene, against the others. 0 where USB 1.1 does not define it. */
  weight(fixture: Fixture): number;
  draw(random: Random): Step;
}

export class Random {
  private readonly generator: ReturnType<typeof mersenne>;

  constructor(seed: number) {
    this.generator = mersenne(seed);
  }

  /** From 0 up to, but without, `limit`. */
  below(limit: number): number {
    return Math.floor(uniformFloat64(this.generator) * limit);
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)];
  }

  pickWeighted<T>(items: readonly T[], weightOf: (item: T) => number): T {
    const weights = items.map(weightOf);
    let left = uniformFloat64(this.generator) * weights.reduce((sum, weight) => sum + weight);
    return items[weights.findIndex((weight) => (left -= weight) < 0)];
  }
}
