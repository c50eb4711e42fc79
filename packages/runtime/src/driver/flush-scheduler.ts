/**
 * Decides when to transmit. The first request of an event loop turn is served as soon as the
 * current promise jobs have run, so an answer leaves at once, together with all else that the tick
 * sent. Further requests are served together when the turn's I/O is done, which batches a burst and
 * keeps a sending loop from starving the event loop.
 */
export class FlushScheduler {
  readonly #flush: () => void;
  #requested = false;
  #turnIsSpent = false;

  constructor(flush: () => void) {
    this.#flush = flush;
  }

  request(): void {
    this.#requested = true;
    if (this.#turnIsSpent) return;
    this.#turnIsSpent = true;
    void RESOLVED.then(this.#afterPromiseJobs);
    setImmediate(this.#endTurn);
  }

  // A tick that is queued by a promise job runs only when no such job is left.
  readonly #afterPromiseJobs = (): void => process.nextTick(this.#serve);

  readonly #endTurn = (): void => {
    this.#serve();
    this.#turnIsSpent = false;
    if (this.#requested) this.request();
  };

  readonly #serve = (): void => {
    if (!this.#requested) return;
    this.#requested = false;
    this.#flush();
  };
}

const RESOLVED = Promise.resolve();
