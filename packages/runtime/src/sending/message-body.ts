import { BytesSource, type MessagePiece } from '@sealane/wire';

/** The bytes of an outgoing message. */
export interface MessageBody {
  /** How many are in memory and not yet taken. */
  readonly buffered: number;
  /** How many there have been so far. */
  readonly size: number;
  /** Whether `size` is final. */
  readonly isComplete: boolean;
  take(limit: number): MessagePiece | 'wait';
  /** Lets go of the bytes and of where they come from. */
  cancel(): void;
}

/** A message that is whole in memory. */
export class WholeBody implements MessageBody {
  readonly size: number;
  readonly isComplete = true;
  buffered: number;
  #source: BytesSource | undefined;

  constructor(data: string | Uint8Array) {
    // Buffer copies small messages into a shared pool, which is much cheaper than memory each.
    const copy = typeof data === 'string' ? Buffer.from(data, 'utf8') : Buffer.from(data);
    this.#source = new BytesSource(new Uint8Array(copy.buffer, copy.byteOffset, copy.length));
    this.size = copy.length;
    this.buffered = copy.length;
  }

  take(limit: number): MessagePiece | 'wait' {
    if (!this.#source) return 'wait';
    const piece = this.#source.pull(limit);
    this.buffered -= piece.bytes.length;
    return piece;
  }

  cancel(): void {
    this.#source = undefined;
    this.buffered = 0;
  }
}
