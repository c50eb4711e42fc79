import type { SealaneError } from '@sealane/runtime';
import type { FastifyBaseLogger } from 'fastify';
import type { Refused } from '../limits.ts';

const QUIET_TIME = 1000;

/** Counts every refusal of one peer, but lets none of them flood the log. */
export class RefusalLog {
  readonly #refused: Refused;
  readonly #log: FastifyBaseLogger;
  #loggedAt: Map<string, number> | undefined;

  constructor(refused: Refused, log: FastifyBaseLogger) {
    this.#refused = refused;
    this.#log = log;
  }

  /** Returns false if the same was logged within the last second. */
  note(error: SealaneError): boolean {
    const { code, message } = error;
    this.#refused(code);
    this.#loggedAt ??= new Map();
    const now = performance.now();
    if (now - (this.#loggedAt.get(code) ?? -QUIET_TIME) < QUIET_TIME) return false;
    this.#loggedAt.set(code, now);
    if (code === 'ERR_INTERNAL') this.#log.error({ code, err: error.cause }, 'a room failed');
    else this.#log.warn({ code }, message);
    return true;
  }
}
