import type { MessagePiece, MessageSource } from './messages.ts';

/** A message that is whole in memory, as a source. */
export class BytesSource implements MessageSource {
  #rest: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.#rest = bytes;
  }

  pull(limit: number): MessagePiece {
    const bytes = this.#rest;
    if (bytes.length <= limit) return { bytes, last: true };
    this.#rest = bytes.subarray(limit);
    return { bytes: bytes.subarray(0, limit), last: false };
  }
}
