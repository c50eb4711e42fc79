import type { OutgoingStream } from './outgoing-stream.ts';

/**
 * A binary heap of streams: the lowest rank first, and among equals the one placed earliest. Each
 * stream bears its own position, so moving one searches for nothing and allocates nothing.
 */
export class StreamHeap {
  readonly #streams: OutgoingStream[] = [];
  #nextTicket = 0;

  get first(): OutgoingStream | undefined {
    return this.#streams.length > 0 ? this.#streams[0] : undefined;
  }

  has(stream: OutgoingStream): boolean {
    return stream.heapIndex >= 0;
  }

  /** Adds the stream, or moves it. */
  place(stream: OutgoingStream, rank: number): void {
    stream.rank = rank;
    stream.ticket = this.#nextTicket++;
    if (!this.has(stream)) this.#put(stream, this.#streams.length);
    this.#raise(stream);
    this.#sink(stream);
  }

  removeFirst(): void {
    const { first } = this;
    const last = this.#streams.pop();
    if (!first || !last) return;
    first.heapIndex = -1;
    if (last === first) return;
    this.#put(last, 0);
    this.#sink(last);
  }

  #raise(stream: OutgoingStream): void {
    while (stream.heapIndex > 0) {
      const parent = this.#streams[(stream.heapIndex - 1) >> 1];
      if (!precedes(stream, parent)) return;
      this.#swap(stream, parent);
    }
  }

  #sink(stream: OutgoingStream): void {
    const streams = this.#streams;
    for (
      let left = 2 * stream.heapIndex + 1;
      left < streams.length;
      left = 2 * stream.heapIndex + 1
    ) {
      const rightIsFirst = left + 1 < streams.length && precedes(streams[left + 1], streams[left]);
      const child = streams[rightIsFirst ? left + 1 : left];
      if (!precedes(child, stream)) return;
      this.#swap(stream, child);
    }
  }

  #swap(one: OutgoingStream, other: OutgoingStream): void {
    const index = one.heapIndex;
    this.#put(one, other.heapIndex);
    this.#put(other, index);
  }

  #put(stream: OutgoingStream, index: number): void {
    this.#streams[index] = stream;
    stream.heapIndex = index;
  }
}

function precedes(one: OutgoingStream, other: OutgoingStream): boolean {
  return one.rank === other.rank ? one.ticket < other.ticket : one.rank < other.rank;
}
