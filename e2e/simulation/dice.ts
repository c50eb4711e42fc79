import { SeededRandom } from '@sealane/simulator';

export class Dice extends SeededRandom {
  pick<const Choice>(choices: readonly Choice[]): Choice {
    return choices[this.integer(0, choices.length - 1)];
  }

  /** One of the keys, each as often as its value says. */
  weighted<Key extends string>(weights: Partial<Record<Key, number>>): Key {
    const entries = Object.entries(weights) as [Key, number][];
    let rest = this.fraction() * entries.reduce((sum, [, weight]) => sum + weight, 0);
    for (const [key, weight] of entries) {
      rest -= weight;
      if (rest < 0) return key;
    }
    throw new Error('no choice has a weight');
  }

  /** For a part of the run whose draws should not depend on how many the others make. */
  fork(): Dice {
    return new Dice(this.uint32());
  }
}
