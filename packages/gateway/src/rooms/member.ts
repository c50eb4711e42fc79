import { randomUUID } from 'node:crypto';
import type { Channel } from '@sealane/runtime';
import type { FastifyBaseLogger } from 'fastify';

/** What a waiting message counts for beyond its bytes, so that empty ones are bounded too. */
const MESSAGE_OVERHEAD = 128;
/** A member is behind once this share of its bound is used. The rest absorbs differences in speed. */
const BEHIND_SHARE = 1 / 32;
/** A member that has taken nothing for this long has stopped reading, and nobody waits for it. */
export const STALL_TIME = 5000;

interface Waiting {
  readonly data: string | Uint8Array;
  readonly cost: number;
  next?: Waiting;
}

/**
 * The way out to one member. Messages wait here and not in the channel, which would copy them, so
 * members that are behind share the memory of what they lack.
 */
export class Member {
  readonly id = randomUUID();
  readonly #channel: Channel;
  readonly #maxQueuedBytes: number;
  readonly #log: FastifyBaseLogger;
  readonly #onCaughtUp: () => void;
  #first: Waiting | undefined;
  #last: Waiting | undefined;
  #queuedBytes = 0;
  #state: 'idle' | 'sending' | 'closed' = 'idle';
  #sendingSince = 0;

  constructor(
    channel: Channel,
    options: { maxQueuedBytes: number; log: FastifyBaseLogger; onCaughtUp(): void },
  ) {
    this.#channel = channel;
    this.#maxQueuedBytes = options.maxQueuedBytes;
    this.#log = options.log;
    this.#onCaughtUp = options.onCaughtUp;
  }

  get pace(): 'keeping-up' | 'behind' | 'stalled' {
    if (this.#state === 'closed') return 'stalled';
    if (!this.#isBehind()) return 'keeping-up';
    return performance.now() - this.#sendingSince < STALL_TIME ? 'behind' : 'stalled';
  }

  #isBehind(): boolean {
    return this.#queuedBytes > this.#maxQueuedBytes * BEHIND_SHARE;
  }

  deliver(data: string | Uint8Array, size: number): void {
    if (this.#state === 'closed') return;
    const limit = this.#channel.maxMessageSize;
    if (size > limit) {
      // Closing the member instead would let anyone empty a room of browsers with one message.
      this.#log.warn({ size, limit }, 'a message is too large for this member, who misses it');
      return;
    }

    const waiting = { data, cost: size + MESSAGE_OVERHEAD };
    if (this.#last && this.#queuedBytes + waiting.cost > this.#maxQueuedBytes) {
      this.#log.warn({ limit: this.#maxQueuedBytes }, 'closing a member that fell too far behind');
      this.#close();
      return;
    }
    if (this.#last) this.#last.next = waiting;
    else this.#first = waiting;
    this.#last = waiting;
    this.#queuedBytes += waiting.cost;
    if (this.#state === 'idle') this.#sendQueued().catch(() => this.#close());
  }

  async #sendQueued(): Promise<void> {
    this.#state = 'sending';
    while (this.#first) {
      this.#sendingSince = performance.now();
      await this.#channel.send(this.#take(this.#first));
    }
    if (this.#state === 'sending') this.#state = 'idle';
  }

  #take({ data, cost, next }: Waiting): string | Uint8Array {
    const wasBehind = this.#isBehind();
    this.#first = next;
    if (!next) this.#last = undefined;
    this.#queuedBytes -= cost;
    if (wasBehind && !this.#isBehind()) this.#onCaughtUp();
    return data;
  }

  #close(): void {
    this.#state = 'closed';
    this.#first = this.#last = undefined;
    this.#queuedBytes = 0;
    void this.#channel.close();
  }
}
