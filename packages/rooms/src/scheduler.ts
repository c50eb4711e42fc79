import { Queue } from '@sealane/wire';

/**
 * Work is counted and not timed, since much of a write's cost comes later, when the transport
 * sends it. A unit is about a microsecond.
 */
export const COST = {
  /** Looking at a member or an entry. */
  step: 1,
  /** A packet or a socket write. */
  write: 25,
  /** What encrypting and sending one byte adds. */
  byte: 1 / 128,
  /** Putting a member on a room's list, or taking it off. */
  membership: 100,
};

/** A job should cost no more than this, and schedule what is left as another. */
export const MAX_JOB_COST = 1000;
const TURN_BUDGET = 10_000;

/** Returns what it cost. What it throws is an uncaught exception, but stops no other job. */
export type Job = () => number;

/** Runs jobs within a budget for each turn of the event loop. Rooms take turns, a job at a time. */
export class Scheduler {
  readonly #jobs = new Map<string, Queue<Job>>();
  /** The rooms that have jobs, in the order of their turns. */
  readonly #rota = new Queue<string>();
  #isAwake = false;

  schedule(room: string, job: Job): void {
    let jobs = this.#jobs.get(room);
    if (!jobs) {
      jobs = new Queue();
      this.#jobs.set(room, jobs);
      this.#rota.push(room);
    }
    jobs.push(job);
    if (this.#isAwake) return;
    this.#isAwake = true;
    setImmediate(this.#runTurn);
  }

  /** Resolves in a turn that has set `cost` aside for the caller. */
  reserve(room: string, cost: number): Promise<void> {
    return new Promise((resolve) =>
      this.schedule(room, () => {
        resolve();
        return cost;
      }),
    );
  }

  readonly #runTurn = (): void => {
    try {
      for (let spent = 0; spent < TURN_BUDGET && this.#rota.length > 0; ) {
        spent += COST.step + this.#runJobOf(this.#rota.shift() as string);
      }
    } finally {
      if (this.#rota.length > 0) setImmediate(this.#runTurn);
      else this.#isAwake = false;
    }
  };

  #runJobOf(room: string): number {
    const jobs = this.#jobs.get(room) as Queue<Job>;
    try {
      return (jobs.shift() as Job)();
    } finally {
      if (jobs.length > 0) this.#rota.push(room);
      else this.#jobs.delete(room);
    }
  }
}
