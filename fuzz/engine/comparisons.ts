// Instrumented code compares through this. Where an input holds the value on one side of a
// comparison that failed, the same input with the other side's value in its place is worth a try.
import type { SeededRandom } from '@sealane/simulator';
import { type Operand, substitutions } from './substitutions.ts';

interface Run {
  readonly input: Buffer;
  /** In comparisons, which unlike time are the same whenever it is repeated. */
  cost: number;
}

interface Mismatch {
  readonly run: Run;
  readonly left: Operand;
  readonly right: Operand;
  /** Of an order, what matters is its boundary, which may be one off. */
  readonly isOrder: boolean;
}

const RECENT_BITS = 16;
/** In inputs. A usual value gets a new chance, since the one that it came with may not have held it. */
const RECENT_LIFETIME = 128;
/** Most operands are not in the input at all. This bounds the search for one that is. */
const MAX_SEARCHES = 16;
/** How often, on average, a value that the input holds in many places is tried. */
const MAX_TRIES = 8;
const DRIFT = 1.1;

class Comparisons {
  /** Without one, nothing is noted. */
  #run: Run | undefined;
  /** It drifts towards the median. */
  #usualCost = 1;
  #runCount = 0;
  /** The latest at each site. The sites take turns, so a rare one is served as well as a busy one. */
  readonly #waiting = new Map<number, Mismatch>();
  /** Hashes of sites with their operands, so that the usual values do not displace a new one. */
  readonly #recent = new Int32Array(2 ** RECENT_BITS);
  #switchedOn: unknown;

  begin(input: Buffer): void {
    if (this.#run) this.#usualCost *= this.#run.cost > this.#usualCost ? DRIFT : 1 / DRIFT;
    if (++this.#runCount % RECENT_LIFETIME === 0) this.#recent.fill(0);
    this.#run = { input, cost: 0 };
  }

  /** Lets go of the inputs, which would count as a leak. */
  end(): void {
    this.#run = undefined;
    this.#waiting.clear();
  }

  equal(site: number, left: unknown, right: unknown): boolean {
    if (left === right) return true;
    this.#note(site, left, right, false);
    return false;
  }

  less(site: number, left: number, right: number): boolean {
    this.#note(site, left, right, true);
    return left < right;
  }

  greater(site: number, left: number, right: number): boolean {
    this.#note(site, left, right, true);
    return left > right;
  }

  atMost(site: number, left: number, right: number): boolean {
    this.#note(site, left, right, true);
    return left <= right;
  }

  atLeast(site: number, left: number, right: number): boolean {
    this.#note(site, left, right, true);
    return left >= right;
  }

  switchOn<Value>(value: Value): Value {
    this.#switchedOn = value;
    return value;
  }

  label<Value>(site: number, value: Value): Value {
    this.equal(site, this.#switchedOn, value);
    return value;
  }

  /** An earlier input, changed so that one of its comparisons may come out otherwise. */
  suggest(random: SeededRandom): Buffer | undefined {
    let searches = 0;
    for (const [site, mismatch] of this.#waiting) {
      if (++searches > MAX_SEARCHES) break;
      this.#waiting.delete(site);
      const { run, left, right, isOrder } = mismatch;
      const { input, cost } = run;
      // Slow inputs compare the most, and would breed until no others ran.
      if (!random.chance(this.#usualCost / cost)) continue;
      const slack = isOrder ? random.integer(-1, 1) : 0;
      // What was read is nearly always written on the left.
      let found = substitutions(input, left, shifted(right, slack));
      if (found.length === 0) found = substitutions(input, right, shifted(left, slack));
      if (found.length === 0) continue;
      if (!random.chance(1 / Math.min(found.length, MAX_TRIES))) this.#waiting.set(site, mismatch);
      const { start, end, bytes } = found[random.integer(0, found.length - 1)];
      return Buffer.concat([input.subarray(0, start), bytes, input.subarray(end)]);
    }
    return undefined;
  }

  #note(site: number, left: unknown, right: unknown, isOrder: boolean): void {
    const run = this.#run;
    if (!run || !isOperand(left) || !isOperand(right)) return;
    run.cost++;
    const hash = absorb(absorb(site, left), right);
    const slot = hash >>> (32 - RECENT_BITS);
    if (this.#recent[slot] === hash) return;
    this.#recent[slot] = hash;
    this.#waiting.set(site, { run, left, right, isOrder });
  }
}

function isOperand(value: unknown): value is Operand {
  return typeof value === 'number' || typeof value === 'string';
}

/** Of a string it takes only the length and both ends, for speed. */
function absorb(hash: number, value: Operand): number {
  const word =
    typeof value === 'number'
      ? value
      : value.length &&
        (value.length << 16) ^ (value.charCodeAt(0) << 8) ^ value.charCodeAt(value.length - 1);
  return Math.imul(hash ^ (hash >>> 15) ^ word, 0x9e3779b1);
}

function shifted(value: Operand, distance: number): Operand {
  return typeof value === 'number' ? value + distance : value;
}

export const comparisons = new Comparisons();
