import { hasCode, Interruption, reasonOf } from './failure.ts';

/** Standard output for data: a write waits while the reader is behind, and a failure is thrown. */
export class Output {
  #lastWrite: Promise<void> = Promise.resolve();
  readonly #failed = new AbortController();

  /** Aborts when a write fails, which may be long after it was made. */
  get failed(): AbortSignal {
    return this.#failed.signal;
  }

  async write(data: Uint8Array | string): Promise<void> {
    this.failed.throwIfAborted();
    this.#lastWrite = new Promise((resolve) => {
      process.stdout.write(data, (error) => {
        if (error) this.#failed.abort(explain(error));
        resolve();
      });
    });
    if (process.stdout.writableNeedDrain) await this.flush();
  }

  /** Resolves once everything has been written. */
  async flush(): Promise<void> {
    await this.#lastWrite;
    this.failed.throwIfAborted();
  }
}

function explain(error: Error): Error {
  if (hasCode(error, 'EPIPE')) return new Interruption('SIGPIPE');
  return new Error(`cannot write to standard output: ${reasonOf(error)}`);
}
