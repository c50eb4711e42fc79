import { concatBytes, EMPTY_BYTES, type MessagePiece, type MessageSource } from '@sealane/wire';

/** Gathers all of a source's pieces into one. If they are over the limit, it gives one that is not the last. */
export class WholeMessage implements MessageSource {
  readonly #source: MessageSource;
  readonly #pieces: MessagePiece[] = [];
  #length = 0;

  constructor(source: MessageSource) {
    this.#source = source;
  }

  pull(limit: number, now: number): MessagePiece | 'wait' | 'abandon' {
    const pieces = this.#pieces;
    while (!pieces.at(-1)?.last) {
      const piece = this.#source.pull(limit, now);
      if (typeof piece === 'string') return piece;
      pieces.push(piece);
      this.#length += piece.bytes.length;
      if (this.#length > limit) return { bytes: EMPTY_BYTES, last: false };
    }
    if (pieces.length === 1) return pieces[0];
    return { bytes: concatBytes(pieces.map(({ bytes }) => bytes)), last: true };
  }

  settle(_whole: MessagePiece, delivered: boolean): void {
    for (const piece of this.#pieces) this.#source.settle?.(piece, delivered);
  }

  discard(): void {
    for (const piece of this.#pieces) this.#source.settle?.(piece, false);
    if (!this.#pieces.at(-1)?.last) this.#source.discard?.();
  }
}
