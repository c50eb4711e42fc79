import {
  EMPTY_BYTES,
  isRecyclable,
  type MessagePiece,
  recycleBytes,
  takeBytes,
} from '@sealane/wire';

/** The bytes of an outgoing message. */
export interface MessageBody {
  /** How many are in memory and not yet taken. */
  readonly buffered: number;
  /** How many there have been so far. */
  readonly size: number;
  /** Whether `size` is final. */
  readonly isComplete: boolean;
  /** Set if the body has a use for hearing that the transport is done with a piece. */
  readonly settle?: ((piece: MessagePiece, delivered: boolean) => void) | undefined;
  take(limit: number): MessagePiece | 'wait';
  /** Lets go of the bytes and of where they come from. */
  cancel(): void;
}

/** A message that is whole in memory. */
export class WholeBody implements MessageBody {
  readonly size: number;
  readonly isComplete = true;
  readonly settle: MessageBody['settle'];
  buffered: number;
  #bytes: Uint8Array;

  constructor(data: string | Uint8Array, isShared: boolean) {
    const bytes = isShared ? (data as Uint8Array) : copyOf(data);
    this.#bytes = bytes;
    this.size = bytes.length;
    this.buffered = bytes.length;
    this.settle = !isShared && isRecyclable(bytes) ? recycler(bytes) : undefined;
  }

  take(limit: number): MessagePiece {
    const start = this.size - this.buffered;
    const length = Math.min(limit, this.buffered);
    this.buffered -= length;
    const bytes = length === this.size ? this.#bytes : this.#bytes.subarray(start, start + length);
    return { bytes, last: this.buffered === 0 };
  }

  cancel(): void {
    this.#bytes = EMPTY_BYTES;
    this.buffered = 0;
  }
}

function copyOf(data: string | Uint8Array): Uint8Array {
  const source = typeof data === 'string' ? Buffer.from(data, 'utf8') : data;
  const copy = takeBytes(source.length);
  copy.set(source);
  return copy;
}

/** Pieces settle in order, so after the last nothing of the message can be sent again. */
function recycler(bytes: Uint8Array): MessageBody['settle'] {
  return ({ last }, delivered) => {
    if (last && delivered) recycleBytes(bytes);
  };
}
