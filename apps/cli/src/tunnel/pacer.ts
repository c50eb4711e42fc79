import type { MessageStream } from '@sealane/runtime';
import type { Leg } from '@sealane/runtime/plain';

const MAX_STREAMS = 16;
const MAX_WEIGHT = 4 * 1024 * 1024;
/** What a queued message weighs besides its bytes. */
const MESSAGE_WEIGHT = 512;

/**
 * Bounds what waits to be sent on a leg. A `Peer` does that for each stream by itself, which is no
 * bound where the sender picks among 65535 of them.
 */
export class Pacer {
  readonly #leg: Leg;
  /** Both are counted since the leg last had nothing queued. */
  readonly #streams = new Set<number>();
  #weight = 0;

  constructor(leg: Leg) {
    this.#leg = leg;
  }

  async send(message: MessageStream): Promise<void> {
    if (this.#streams.size > MAX_STREAMS && this.#weight > MAX_WEIGHT) {
      await this.#leg.flush();
      this.#streams.clear();
      this.#weight = 0;
    }
    const { stream, ppid, ordered } = message;
    this.#streams.add(stream);
    this.#weight += MESSAGE_WEIGHT;
    await this.#leg.send(this.#weigh(message), { stream, ppid, ordered });
  }

  async *#weigh(parts: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
    for await (const part of parts) {
      this.#weight += part.length;
      yield part;
    }
  }
}
