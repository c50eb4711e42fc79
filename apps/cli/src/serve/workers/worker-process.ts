import cluster, { type Worker } from 'node:cluster';
import { UsageError } from '../../failure.ts';
import type { Configuration } from '../configuration/configuration.ts';
import type { Log } from '../log.ts';
import type { Addresses } from '../node.ts';
import { type FromWorker, HEARTBEAT_INTERVAL, type ToWorker } from './messages.ts';

/** A scrape does without a worker that is this slow. */
const REPORT_TIMEOUT = 2000;
/** A worker that is still loading its code sends no heartbeat. */
const MIN_START_TIMEOUT = 60_000;

/** One worker from its start to its end, as the first process sees it. */
export class WorkerProcess {
  /** Rejects with the worker's own reason. */
  readonly started: Promise<Addresses>;
  /** Resolves with the exit code, or the signal's name. */
  readonly ended: Promise<number | string>;
  readonly #worker: Worker = cluster.fork();
  #isRunning = false;
  #missedHeartbeats = 0;
  #takeReport: ((text?: string) => void) | undefined;

  constructor(
    configuration: Configuration,
    number: number,
    scrape: () => Promise<string>,
    log: Log,
  ) {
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
        this.#missedHeartbeats = 0;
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
    this.#killIfHung(configuration.values.workerTimeout, log);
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

  /** Heartbeats are counted and not timed, so a pause of the whole machine kills nobody. */
  #killIfHung(timeout: number, log: Log): void {
    const timer = setInterval(() => {
      const allowed = this.#isRunning ? timeout : Math.max(timeout, MIN_START_TIMEOUT);
      if (this.#missedHeartbeats++ * HEARTBEAT_INTERVAL < allowed) return;
      clearInterval(timer);
      log.error('a worker was silent for longer than workerTimeout, and is being killed');
      this.signal('SIGKILL');
    }, HEARTBEAT_INTERVAL).unref();
    void this.ended.then(() => clearInterval(timer));
  }

  #tell(message: ToWorker): void {
    // A failure means that the worker has gone, which `ended` tells.
    this.#worker.send(message, () => {});
  }
}
