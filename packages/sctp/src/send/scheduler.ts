import { Queue } from '@sealane/wire';
import type { OutgoingStream } from './outgoing-stream.ts';

/**
 * Chooses among the streams that have something to send (RFC 8260 §3). A turn is one chunk with
 * I-DATA, and one message without.
 */
export interface StreamScheduler {
  /** The stream whose turn it is. */
  readonly current: OutgoingStream | undefined;
  /** Does nothing if the stream is already there. */
  add(stream: OutgoingStream): void;
  endTurn(): void;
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

  endTurn(): void {
    const stream = this.#ring.shift();
    if (stream) this.#ring.push(stream);
  }

  removeCurrent(): void {
    const stream = this.#ring.shift();
    if (stream) this.#members.delete(stream);
  }
}
