import { createHash } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { SealaneError } from '@sealane/runtime';
import type { Limits } from '../limits.ts';
import { type Rate, RateTable } from './rate.ts';

/** An expired token is genuine, and many may expire at once behind one address. */
const GUESSES = ['ERR_TOKEN_INVALID', 'ERR_TOKEN_MISSING'];

/** The longest wait for a turn. The SDK allows five seconds for an answer. */
const MAX_WAIT = 4000;

/**
 * What a turn costs, as a share of one failure. A hook may query a database, and its tokens may be
 * open to guessing. A signature cannot be guessed, and costs about as much as the request itself.
 */
const TURN_COSTS = { hook: 1, signature: 1 / 20 };

/**
 * Limits how fast one source can guess at credentials, or keep their checking busy, without
 * shutting out the good tokens that share its address. Once a source is over the limit:
 *
 * - a token that was accepted lately is checked at once;
 * - a token that was refused lately is not checked, so a client that repeats one delays nobody;
 * - any other waits for its turn, which is paid back unless it proves to be a guess.
 */
export class FailureLimit {
  readonly #rates: RateTable;
  readonly #turnCost: number;
  readonly #maxWaiting: number;
  readonly #accepted: RecentSet;
  readonly #refused: RecentSet;
  #waiting = 0;

  constructor({ authFailuresPerSecond, maxPeers }: Limits, check: keyof typeof TURN_COSTS) {
    this.#rates = new RateTable({
      messagesPerSecond: authFailuresPerSecond,
      bytesPerSecond: 1,
      maxPeers,
    });
    this.#turnCost = TURN_COSTS[check];
    this.#maxWaiting = maxPeers;
    this.#accepted = new RecentSet(maxPeers);
    this.#refused = new RecentSet(maxPeers);
  }

  async attempt<Result>(
    source: string,
    token: string | undefined,
    judge: () => Promise<Result>,
  ): Promise<Result> {
    // Requests without a token cannot be told apart, since each may have its own cookie.
    const digest = token && createHash('sha256').update(token).digest('base64');
    const rate = this.#rates.find(source);
    const turn = rate && rate.delay() > 0 && !this.#accepted.has(digest) ? rate : undefined;
    if (turn) await this.#waitForTurn(turn, digest);

    let isGuess = false;
    try {
      const result = await judge();
      this.#refused.delete(digest);
      this.#accepted.add(digest);
      return result;
    } catch (error) {
      this.#accepted.delete(digest);
      isGuess = GUESSES.includes((error as SealaneError).code);
      if (!isGuess) throw error;
      this.#refused.add(digest);
      if (turn) throw tooManyFailures();
      this.#chargeFailure(this.#rates.get(source));
      throw error;
    } finally {
      if (!isGuess) turn?.charge(0, -this.#turnCost);
    }
  }

  /** A turn is paid for in advance, so the rate's debt is the length of the queue. */
  async #waitForTurn(rate: Rate, digest: string | undefined): Promise<void> {
    const wait = rate.delay();
    if (wait > MAX_WAIT || this.#waiting >= this.#maxWaiting || this.#refused.has(digest)) {
      throw tooManyFailures();
    }
    rate.charge(0, this.#turnCost);
    this.#waiting++;
    await delay(wait);
    this.#waiting--;
  }

  /** Checks that began together may have taken the source over the limit. The rest count as turns. */
  #chargeFailure(rate: Rate): void {
    rate.charge(0, rate.delay() > 0 ? this.#turnCost : 1);
  }
}

function tooManyFailures(): SealaneError {
  const message = 'too many credentials from here were refused: wait, and send a valid token';
  return new SealaneError('ERR_RATE_LIMITED', message);
}

/** The digests of tokens. When it is full, the one that was added longest ago is forgotten. */
class RecentSet {
  readonly #capacity: number;
  readonly #digests = new Set<string>();

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  has(digest: string | undefined): boolean {
    return digest !== undefined && this.#digests.has(digest);
  }

  add(digest: string | undefined): void {
    if (!digest) return;
    this.#digests.delete(digest);
    this.#digests.add(digest);
    if (this.#digests.size <= this.#capacity) return;
    const [oldest] = this.#digests;
    this.#digests.delete(oldest);
  }

  delete(digest: string | undefined): void {
    if (digest) this.#digests.delete(digest);
  }
}
