import { ByteReader, ByteWriter } from '@sealane/wire';
import { ProtocolError } from '../../alerts.ts';
import type { HandshakeMessage } from '../messages/message.ts';
import type { Fragment } from './fragment.ts';

/** A message's bytes in their places. */
class Body {
  readonly bytes: Uint8Array;
  missing: number;
  /** A bit for each byte. */
  readonly #received: Uint8Array;

  constructor(length: number) {
    this.bytes = new Uint8Array(length);
    this.missing = length;
    this.#received = new Uint8Array(Math.ceil(length / 8));
  }

  write(offset: number, bytes: Uint8Array): void {
    this.bytes.set(bytes, offset);
    for (let index = offset; index < offset + bytes.length; index++) {
      const bit = 1 << (index & 7);
      if (!(this.#received[index >> 3] & bit)) this.missing--;
      this.#received[index >> 3] |= bit;
    }
  }
}

/**
 * The fragments of one message. A header can claim any length, so they are only listed until the
 * peer has sent half of that: the memory then stays in proportion to what came.
 */
export class PartialMessage {
  readonly messageSeq: number;
  readonly length: number;
  readonly #type: number;
  readonly #epoch: number;
  #content: ByteWriter | Body = new ByteWriter();

  constructor({ type, messageSeq, messageLength }: Fragment, epoch: number) {
    this.messageSeq = messageSeq;
    this.length = messageLength;
    this.#type = type;
    this.#epoch = epoch;
  }

  /** Undefined while any of it is missing. */
  get whole(): HandshakeMessage | undefined {
    const content = this.#content;
    if (content instanceof ByteWriter || content.missing > 0) return undefined;
    return {
      type: this.#type,
      messageSeq: this.messageSeq,
      epoch: this.#epoch,
      body: content.bytes,
    };
  }

  add({ type, messageLength, offset, bytes }: Fragment, epoch: number): void {
    if (type !== this.#type || messageLength !== this.length || epoch !== this.#epoch) {
      throw new ProtocolError('illegal_parameter', 'two fragments of a message disagree');
    }
    if (
      this.#content instanceof ByteWriter &&
      2 * (this.#content.length + bytes.length) >= this.length
    ) {
      this.#content = arrange(this.#content.finish(), this.length);
    }
    if (this.#content instanceof Body) this.#content.write(offset, bytes);
    else this.#content.uint24(offset).vector(3, bytes);
  }
}

function arrange(list: Uint8Array, length: number): Body {
  const body = new Body(length);
  const reader = new ByteReader(list);
  while (reader.remaining > 0) body.write(reader.uint24(), reader.vector(3));
  return body;
}
