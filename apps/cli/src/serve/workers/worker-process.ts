import cluster, { type Worker } from 'node:cluster';
import { UsageError } from '../../failure.ts';
import type { Configuration } from '../configuration/configuration.ts';
import type { Addresses } from '../node.ts';
import type { FromWorker, ToWorker } from './messages.ts';

/** A scrape does without a worker that is this slow. */
const REPORT_TIMEOUT = 2000;

/** One worker from its start to its end, as the first process sees it. */
export class WorkerProcess {
  /** Rejects with the worker's own reason. */
  readonly started: Promise<Addresses>;
  /** Resolves with the exit code, or the signal's name. */
  readonly ended: Promise<number | string>;
  readonly #worker: Worker = cluster.fork();
  #isRunning = false;
  #takeReport: ((text?: string) => void) | undefined;

  constructor(configuration: Configuration, number: number, scrape: () => Promise<string>) {
    this.ended = new Promise((resolve) => {
      // Unlike 'exit', this comes after the last message.
      this.#worker.process.once('close', (code, signal) => {
        this.#isRunning = false;
        this.#takeReport?.();
        resolve(signal ?? Number(code));
      });
    });
    this.started = new Promise((resolve, reject) => {
      this.#worker.on('error', reject);
      void this.ended.then((end) => reject(new Error(`worker ${number} ended (${end})`)));
      this.#worker.on('message', async (message: FromWorker) => {
        switch (message.type) {
          case 'waiting':
            return this.#tell({ type: 'start', configuration, number });
          case 'started':
            this.#isRunning = true;
            return resolve(message.addresses);
          case 'failed':
            return reject(new (message.isUsageError ? UsageError : Error)(message.reason));
          case 'scrape':
            return this.#tell({ type: 'metrics', text: await scrape() });
          case 'metrics':
            return this.#takeReport?.(message.text);
        }
      });
    });
  }

  /** Its metrics, or nothing if it is not running or does not answer. One call at a time. */
  report(): Promise<string | undefined> {
    if (!this.#isRunning) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, REPORT_TIMEOUT, undefined);
      this.#takeReport = (text) => {
        clearTimeout(timer);
        resolve(text);
      };
      this.#tell({ type: 'report' });
    });
  }

  /** Waits for the start, since a worker that has no handler yet would die of the signal. */
  reload(): void {
    this.started.then(
      () => this.signal('SIGHUP'),
      () => {},
    );
  }

  /** False if it has already ended. */
  signal(name: NodeJS.Signals): boolean {
    return this.#worker.process.kill(name);
  }

  #tell(message: ToWorker): void {
    // A failure means that the worker has gone, which `ended` tells.
    this.#worker.send(message, () => {});
  }
}
