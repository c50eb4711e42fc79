import { MAX_TSNS_AHEAD, type Tsn, tsnAfter, tsnDistance } from '../packet/numbers.ts';
import type { GapBlock } from '../packet/sack.ts';
import type { Placement } from './window.ts';

/** Bounds the work that one chunk can cause. */
const MAX_RUNS = 2048;

/** Consecutive TSNs that have arrived. */
interface Run {
  first: Tsn;
  last: Tsn;
}

/** Which TSNs have arrived. */
export class TsnTracker {
  #cumulative: Tsn;
  /** Above the cumulative TSN, in order, with a gap before each. */
  readonly #runs: Run[] = [];

  constructor(initialTsn: Tsn) {
    this.#cumulative = tsnAfter(initialTsn, -1);
  }

  get cumulative(): Tsn {
    return this.#cumulative;
  }

  get hasGaps(): boolean {
    return this.#runs.length > 0;
  }

  place(tsn: Tsn): Placement | 'duplicate' | 'out-of-reach' {
    const offset = tsnDistance(tsn, this.#cumulative);
    if (offset <= 0) return 'duplicate';
    if (offset === 1) return this.hasGaps ? 'unblocking' : 'beyond';
    const run = this.#runs.at(this.#firstRunReaching(tsn));
    if (run && tsnDistance(tsn, run.first) >= 0) return 'duplicate';
    if (offset > MAX_TSNS_AHEAD || this.#runs.length >= MAX_RUNS) return 'out-of-reach';
    return run ? 'in-gap' : 'beyond';
  }

  /** Takes a TSN that `place` has found room for. */
  add(tsn: Tsn): void {
    if (tsnDistance(tsn, this.#cumulative) === 1) {
      this.forward(tsn);
      return;
    }
    const index = this.#firstRunReaching(tsn);
    const before = index > 0 ? this.#runs[index - 1] : undefined;
    const after = this.#runs.at(index);
    const joinsAfter = after && tsnDistance(after.first, tsn) === 1;
    if (before && tsnDistance(tsn, before.last) === 1) {
      before.last = joinsAfter ? after.last : tsn;
      if (joinsAfter) this.#runs.splice(index, 1);
    } else if (joinsAfter) {
      after.first = tsn;
    } else {
      this.#runs.splice(index, 0, { first: tsn, last: tsn });
    }
  }

  /** Counts everything up to a later TSN as arrived. */
  forward(tsn: Tsn): void {
    this.#cumulative = tsn;
    if (!this.hasGaps) return;
    let passed = this.#firstRunReaching(tsn);
    const run = this.#runs.at(passed);
    if (run && tsnDistance(run.first, tsn) <= 1) {
      this.#cumulative = run.last;
      passed++;
    }
    this.#runs.splice(0, passed);
  }

  /** The lowest blocks, `limit` at most. */
  gapBlocks(limit: number): GapBlock[] {
    const blocks: GapBlock[] = [];
    for (const { first, last } of this.#runs) {
      if (blocks.length >= limit) break;
      const start = tsnDistance(first, this.#cumulative);
      blocks.push({ start, end: tsnDistance(last, this.#cumulative) });
    }
    return blocks;
  }

  /** The index of the first run that ends at `tsn` or later. */
  #firstRunReaching(tsn: Tsn): number {
    const offset = tsnDistance(tsn, this.#cumulative);
    let low = 0;
    let high = this.#runs.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (tsnDistance(this.#runs[middle].last, this.#cumulative) < offset) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
