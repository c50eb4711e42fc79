import { SealaneError } from '@sealane/runtime';
import type { Limits } from '../limits.ts';
import { RateTable } from './rate.ts';

/** An expired token is genuine, and many may expire at once behind one address. */
const GUESSES = ['ERR_TOKEN_INVALID', 'ERR_TOKEN_MISSING'];

/** Limits how fast one source can guess at credentials, or keep their checking busy. */
export class FailureLimit {
  readonly #rates: RateTable;

  constructor({ authFailuresPerSecond, maxPeers }: Limits) {
    this.#rates = new RateTable({
      messagesPerSecond: authFailuresPerSecond,
      bytesPerSecond: 1,
      maxPeers,
    });
  }

  /** A source that is over the limit is not judged, or a right guess would still show. */
  async attempt<Result>(source: string, judge: () => Promise<Result>): Promise<Result> {
    if ((this.#rates.find(source)?.delay() ?? 0) > 0) {
      const message = 'too many credentials from here were refused: wait, and send a valid token';
      throw new SealaneError('ERR_RATE_LIMITED', message);
    }
    try {
      return await judge();
    } catch (error) {
      if (GUESSES.includes((error as SealaneError).code)) this.#rates.get(source).charge(0);
      throw error;
    }
  }
}
