import cluster from 'node:cluster';
import { setTimeout as delay } from 'node:timers/promises';
import { messageOf } from '@sealane/runtime/support';
import type { Configuration } from '../configuration/configuration.ts';
import type { Log } from '../log.ts';
import type { Addresses, Gateways } from '../node.ts';
import { mergeMetrics } from './metrics.ts';
import { shareOf } from './share.ts';
import { WorkerProcess } from './worker-process.ts';

const FIRST_RESTART_DELAY = 100;
/** A worker that lasts longer than this is replaced at once again. */
const MAX_RESTART_DELAY = 5000;

/** Starts every worker, or none. */
export async function startPool(configuration: Configuration, log: Log): Promise<Gateways> {
  cluster.setupPrimary({ args: ['serve', '--as-worker'] });
  const pool = new Pool(configuration, log);
  try {
    const addresses = await pool.start();
    return { addresses, reload: async () => pool.reload(), stop: () => pool.stop() };
  } catch (error) {
    await pool.kill();
    throw error;
  }
}

/** Keeps a worker in each place. */
class Pool {
  readonly #configuration: Configuration;
  readonly #log: Log;
  readonly #workers: WorkerProcess[] = [];
  readonly #stopping = new AbortController();
  #scrape: Promise<string> | undefined;

  constructor(configuration: Configuration, log: Log) {
    this.#configuration = configuration;
    this.#log = log;
  }

  async start(): Promise<Addresses[]> {
    // Even one that is frozen must not outlive a drain that ran out of time.
    process.once('exit', () => this.#signal('SIGKILL'));
    const starts = Array.from({ length: this.#configuration.values.workers }, (_, index) =>
      this.#launch(index, shareOf(this.#configuration, index)),
    );
    const addresses = await Promise.all(starts);
    for (const [index, first] of addresses.entries()) void this.#keepFilled(index, first);
    return addresses;
  }

  reload(): void {
    for (const worker of this.#workers) worker.reload();
  }

  async stop(): Promise<void> {
    const ends = await this.#end('SIGTERM');
    // SIGKILL is the end of one that hung.
    const hasFailed = ends.includes(1) || ends.includes('SIGKILL');
    if (hasFailed) throw new Error('a worker did not stop in good order');
  }

  async kill(): Promise<void> {
    await this.#end('SIGKILL');
  }

  #end(signal: NodeJS.Signals): Promise<unknown[]> {
    this.#stopping.abort();
    const running = this.#signal(signal);
    return Promise.all(running.map((worker) => worker.ended));
  }

  /** Returns those that were there to get it. */
  #signal(name: NodeJS.Signals): WorkerProcess[] {
    return this.#workers.filter((worker) => worker.signal(name));
  }

  /** Rejects if no process can be made, and then the place is tried again like any empty one. */
  async #launch(index: number, share: Configuration): Promise<Addresses> {
    const log = this.#log.child({ worker: index + 1 });
    this.#workers[index] = new WorkerProcess(share, index + 1, () => this.#gatherMetrics(), log);
    return this.#workers[index].started;
  }

  async #keepFilled(index: number, addresses: Addresses): Promise<void> {
    const { signal } = this.#stopping;
    const log = this.#log.child({ worker: index + 1 });
    let wait = 0;
    for (let life = 2; ; life++) {
      const since = performance.now();
      const end = await this.#workers[index].ended;
      if (performance.now() - since > MAX_RESTART_DELAY) wait = 0;
      wait = Math.min(wait * 2 || FIRST_RESTART_DELAY, MAX_RESTART_DELAY);
      await delay(wait, undefined, { signal }).catch(() => {});
      if (signal.aborted) return;

      log.error({ end }, 'a worker ended, and is being replaced');
      this.#launch(index, shareOf(this.#configuration, index, { life, addresses })).catch(
        (error) => {
          if (!signal.aborted) log.error({ reason: messageOf(error) }, 'a worker did not start');
        },
      );
    }
  }

  /** Scrapes that overlap share one round of reports. */
  #gatherMetrics(): Promise<string> {
    this.#scrape ??= Promise.all(this.#workers.map((worker) => worker.report())).then((reports) => {
      this.#scrape = undefined;
      return mergeMetrics(reports);
    });
    return this.#scrape;
  }
}
