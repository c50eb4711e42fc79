import { paddedToFour } from './bytes.ts';

/** Builds a message of big-endian fields in a buffer that grows. Not for the packet path. */
export class ByteWriter {
  #buffer = new Uint8Array(64);
  #length = 0;

  get length(): number {
    return this.#length;
  }

  uint8(value: number): this {
    return this.#unsigned(value, 1);
  }

  uint16(value: number): this {
    return this.#unsigned(value, 2);
  }

  uint24(value: number): this {
    return this.#unsigned(value, 3);
  }

  uint32(value: number): this {
    return this.#unsigned(value, 4);
  }

  uint48(value: number): this {
    return this.#unsigned(value, 6);
  }

  bytes(bytes: Uint8Array): this {
    const start = this.#reserve(bytes.length);
    this.#buffer.set(bytes, start);
    return this;
  }

  /** Writes the content after its own length, given in `lengthBytes` bytes. */
  vector(lengthBytes: 1 | 2 | 3, content: Uint8Array | ((writer: this) => void)): this {
    const start = this.#reserve(lengthBytes);
    if (typeof content === 'function') content(this);
    else this.bytes(content);
    this.#put(start, this.#length - start - lengthBytes, lengthBytes);
    return this;
  }

  padToFour(): this {
    this.#reserve(paddedToFour(this.#length) - this.#length);
    return this;
  }

  finish(): Uint8Array {
    return this.#buffer.slice(0, this.#length);
  }

  #unsigned(value: number, size: number): this {
    this.#put(this.#reserve(size), value, size);
    return this;
  }

  #put(offset: number, value: number, size: number): void {
    if (!Number.isInteger(value) || value < 0 || value >= 256 ** size) {
      throw new RangeError(`${value} does not fit in ${size} bytes`);
    }
    let rest = value;
    for (let index = size - 1; index >= 0; index--) {
      this.#buffer[offset + index] = rest % 256;
      rest = Math.floor(rest / 256);
    }
  }

  #reserve(length: number): number {
    const start = this.#length;
    this.#length += length;
    if (this.#length > this.#buffer.length) {
      const grown = new Uint8Array(Math.max(this.#length, this.#buffer.length * 2));
      grown.set(this.#buffer);
      this.#buffer = grown;
    }
    return start;
  }
}
