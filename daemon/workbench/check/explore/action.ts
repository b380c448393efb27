/** The building blocks of the exploration: steps, the weighted actions that generate them, and a seeded generator. */
import { uniformFloat64 } from 'pure-rand/distribution/uniformFloat64';
import { mersenne } from 'pure-rand/generator/mersenne';
import type { Fixture } from './fixture.js';

/** One thing that the host or a device does. A step keeps no fixture, so it can be replayed on a new one. */
export interface Step {
  readonly description: string;
  play(fixture: Fixture): void;
}

/** A kind of step, from which random steps are drawn. */
export interface Action {
  /** Each round favours different categories, so that the rounds differ from each other. */
  readonly category: string;
  /** The action's relative probability in the current state. It is 0 where USB 1.1 does not define the result. */
  weight(fixture: Fixture): number;
  draw(random: Random): Step;
}

export class Random {
  private readonly generator: ReturnType<typeof mersenne>;

  constructor(seed: number) {
    this.generator = mersenne(seed);
  }

  /** Returns an integer from 0 to `limit` - 1. */
  below(limit: number): number {
    return Math.floor(uniformFloat64(this.generator) * limit);
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)];
  }

  pickWeighted<T>(items: readonly T[], weightOf: (item: T) => number): T {
    const weights = items.map(weightOf);
    let left = uniformFloat64(this.generator) * weights.reduce((sum, weight) => sum + weight);
    const index = weights.findIndex((weight) => {
      left -= weight;
      return left < 0;
    });
    return items[index];
  }
}
