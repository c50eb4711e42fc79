import type { ServerResponse } from 'node:http';
import { type Readable, Transform } from 'node:stream';
import { SealaneError } from '@sealane/runtime';
import type { Limits } from '../limits.ts';
import { Tally } from '../tally.ts';

/** Fastify has no `requestTimeout` by default, and a silent sender would keep its share for ever. */
const STALL_TIMEOUT = 60_000;

/** Bounds the bodies that are still arriving, since each is held until it is whole. */
export class Uploads {
  readonly #maxForEach: number;
  readonly #maxInAll: number;
  readonly #bySender = new Tally();
  #total = 0;

  constructor({ maxMessageSize, maxQueuedBytes, maxQueuedBytesInAll }: Limits) {
    // One body alone always gets as far as the limit on its size.
    this.#maxForEach = Math.max(maxQueuedBytes, 2 * maxMessageSize);
    this.#maxInAll = Math.max(maxQueuedBytesInAll, 2 * maxMessageSize);
  }

  /** Counts what has come, and not what is announced, which would cost a sender nothing. */
  meter(body: Readable, sender: string, response: ServerResponse): Readable {
    let held = 0;
    const timer = setTimeout(() => response.destroy(), STALL_TIMEOUT);
    const metered = new Transform({
      transform: (chunk: Buffer, _encoding, done) => {
        const isOver =
          this.#bySender.get(sender) > this.#maxForEach || this.#total > this.#maxInAll;
        if (isOver) return done(tooMany());
        timer.refresh();
        held += chunk.length;
        this.#add(sender, chunk.length);
        done(null, chunk);
      },
    });
    metered.once('close', () => {
      clearTimeout(timer);
      this.#add(sender, -held);
    });
    // Fastify stops listening, and reading, once it has refused a body.
    metered.on('error', () => {});
    response.once('close', () => metered.destroy());
    response.req.once('error', (error) => metered.destroy(error));
    return body.pipe(metered);
  }

  #add(sender: string, bytes: number): void {
    this.#bySender.add(sender, bytes);
    this.#total += bytes;
  }
}

function tooMany(): SealaneError {
  return new SealaneError(
    'ERR_TOO_MANY_UPLOADS',
    'too many bodies are arriving: send fewer at once',
  );
}
