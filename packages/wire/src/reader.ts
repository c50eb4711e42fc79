import { readUint16, readUint32 } from './bytes.ts';
import { DecodeError } from './errors.ts';

/** Reads big-endian fields in turn, and throws a DecodeError rather than pass the end. */
export class ByteReader {
  readonly #bytes: Uint8Array;
  #offset = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  get offset(): number {
    return this.#offset;
  }

  get remaining(): number {
    return this.#bytes.length - this.#offset;
  }

  uint8(): number {
    return this.#bytes[this.#advance(1)];
  }

  uint16(): number {
    return readUint16(this.#bytes, this.#advance(2));
  }

  uint24(): number {
    return (this.uint8() << 16) | this.uint16();
  }

  uint32(): number {
    return readUint32(this.#bytes, this.#advance(4));
  }

  uint48(): number {
    return this.uint16() * 2 ** 32 + this.uint32();
  }

  /** A view of the input, not a copy. */
  bytes(length: number): Uint8Array {
    const start = this.#advance(length);
    return this.#bytes.subarray(start, start + length);
  }

  /** Bytes that follow their own length, given in `lengthBytes` bytes. */
  vector(lengthBytes: 1 | 2 | 3): Uint8Array {
    let length = 0;
    for (let index = 0; index < lengthBytes; index++) length = (length << 8) | this.uint8();
    return this.bytes(length);
  }

  rest(): Uint8Array {
    return this.bytes(this.remaining);
  }

  skip(length: number): void {
    this.#advance(length);
  }

  expectEnd(): void {
    if (this.remaining > 0) throw new DecodeError(`${this.remaining} bytes follow the last field`);
  }

  #advance(length: number): number {
    if (!(length >= 0 && length <= this.remaining)) {
      throw new DecodeError(`a field needs ${length} bytes, and ${this.remaining} remain`);
    }
    const start = this.#offset;
    this.#offset += length;
    return start;
  }
}
