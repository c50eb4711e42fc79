import { invalidArgument, Queue } from '@sealane/wire';
import type { SchedulerName } from '../types.ts';
import type { OutgoingStream } from './outgoing-stream.ts';
import { StreamHeap } from './stream-heap.ts';

/**
 * Chooses among the streams that have something to send (RFC 8260 §3). A turn is one chunk with
 * I-DATA, and one message without.
 */
export interface StreamScheduler {
  /** The stream whose turn it is. */
  readonly current: OutgoingStream | undefined;
  /** Does nothing if the stream is already there. */
  add(stream: OutgoingStream): void;
  /** The stream has had a turn, in which it sent this many bytes at this priority. */
  endTurn(stream: OutgoingStream, bytes: number, priority: number): void;
  removeCurrent(): void;
}

/** RFC 8260 §3.2. */
export class RoundRobinScheduler implements StreamScheduler {
  readonly #ring = new Queue<OutgoingStream>();
  readonly #members = new Set<OutgoingStream>();

  get current(): OutgoingStream | undefined {
    return this.#ring.at(0);
  }

  add(stream: OutgoingStream): void {
    if (this.#members.has(stream)) return;
    this.#members.add(stream);
    this.#ring.push(stream);
  }

  endTurn(stream: OutgoingStream): void {
    if (this.current !== stream) return;
    this.#ring.shift();
    this.#ring.push(stream);
  }

  removeCurrent(): void {
    const stream = this.#ring.shift();
    if (stream) this.#members.delete(stream);
  }
}

/** RFC 8260 §3.4: the highest priority takes all, and equals take turns. */
class PriorityScheduler implements StreamScheduler {
  readonly #heap = new StreamHeap();

  get current(): OutgoingStream | undefined {
    return this.#heap.first;
  }

  add(stream: OutgoingStream): void {
    const rank = -stream.priority;
    if (!this.#heap.has(stream) || stream.rank !== rank) this.#heap.place(stream, rank);
  }

  endTurn(stream: OutgoingStream): void {
    if (this.#heap.has(stream)) this.#heap.place(stream, stream.rank);
  }

  removeCurrent(): void {
    this.#heap.removeFirst();
  }
}

/**
 * RFC 8260 §3.6, by start-time fair queueing: a stream's rank is the virtual time at which its next
 * turn starts, and a turn takes its bytes divided by its priority. Idleness earns no credit.
 */
class WeightedFairScheduler implements StreamScheduler {
  readonly #heap = new StreamHeap();
  #virtualTime = 0;
  /** The latest virtual time at which a turn has ended. */
  #latestEnd = 0;

  get current(): OutgoingStream | undefined {
    return this.#heap.first;
  }

  add(stream: OutgoingStream): void {
    if (!this.#heap.has(stream)) this.#heap.place(stream, Math.max(stream.rank, this.#virtualTime));
  }

  endTurn(stream: OutgoingStream, bytes: number, priority: number): void {
    if (!this.#heap.has(stream)) return;
    this.#virtualTime = Math.max(this.#virtualTime, stream.rank);
    this.#heap.place(stream, stream.rank + bytes / priority);
    this.#latestEnd = Math.max(this.#latestEnd, stream.rank);
  }

  removeCurrent(): void {
    this.#heap.removeFirst();
    // Once no stream waits, none owes another anything.
    if (!this.#heap.first) this.#virtualTime = this.#latestEnd;
  }
}

const SCHEDULERS: Record<SchedulerName, new () => StreamScheduler> = {
  'round-robin': RoundRobinScheduler,
  priority: PriorityScheduler,
  'weighted-fair': WeightedFairScheduler,
};

export function checkScheduler(name: SchedulerName): SchedulerName {
  if (Object.hasOwn(SCHEDULERS, name)) return name;
  const names = Object.keys(SCHEDULERS).join(', ');
  throw invalidArgument(`scheduler must be one of ${names}, not ${name}`);
}

export function createScheduler(name: SchedulerName): StreamScheduler {
  return new SCHEDULERS[name]();
}
