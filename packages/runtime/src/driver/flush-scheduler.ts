/** `'only-read'`: packets had come in, and none went out. */
export type FlushOutcome = 'only-read' | 'worked';

/**
 * Decides when to transmit. The first request of an event loop turn is served as soon as the
 * current promise jobs have run, so an answer leaves at once, together with all else that the tick
 * sent. Further requests are served together when the turn's I/O is done, which batches a burst and
 * keeps a sending loop from starving the event loop.
 */
export class FlushScheduler {
  readonly #flush: () => FlushOutcome;
  #requested = false;
  #turnIsSpent = false;

  constructor(flush: () => FlushOutcome) {
    this.#flush = flush;
  }

  request(): void {
    this.#requested = true;
    if (this.#turnIsSpent) return;
    this.#turnIsSpent = true;
    void RESOLVED.then(this.#afterPromiseJobs);
  }

  // A tick that is queued by a promise job runs only when no such job is left.
  readonly #afterPromiseJobs = (): void => process.nextTick(this.#serveFirst);

  readonly #serveFirst = (): void => {
    // Most acknowledgements release nothing, and are not worth another pass of the event loop.
    if (this.#serve() === 'only-read' && !this.#requested) this.#turnIsSpent = false;
    else setImmediate(this.#endTurn);
  };

  readonly #endTurn = (): void => {
    this.#serve();
    this.#turnIsSpent = false;
    if (this.#requested) this.request();
  };

  #serve(): FlushOutcome | undefined {
    if (!this.#requested) return undefined;
    this.#requested = false;
    return this.#flush();
  }
}

const RESOLVED = Promise.resolve();
