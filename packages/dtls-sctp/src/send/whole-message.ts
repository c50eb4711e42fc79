import { concatBytes, type MessagePiece, type MessageSource } from '@sealane/wire';

interface Owner {
  handleTooLarge(): void;
}

/** RFC 6083 §4.1: a message is one record, so all of its pieces are gathered into one. */
export class WholeMessage implements MessageSource {
  readonly #source: MessageSource;
  readonly #owner: Owner;
  readonly #pieces: MessagePiece[] = [];
  #length = 0;

  constructor(source: MessageSource, owner: Owner) {
    this.#source = source;
    this.#owner = owner;
  }

  pull(limit: number, now: number): MessagePiece | 'wait' | 'abandon' {
    const pieces = this.#pieces;
    while (!pieces.at(-1)?.last) {
      const piece = this.#source.pull(limit, now);
      if (typeof piece === 'string') return piece;
      pieces.push(piece);
      this.#length += piece.bytes.length;
      if (this.#length <= limit) continue;
      this.#owner.handleTooLarge();
      return 'abandon';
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
