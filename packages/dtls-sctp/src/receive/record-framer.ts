import { measureRecord } from '@sealane/dtls';
import { concatBytes, copyBytes, EMPTY_BYTES } from '@sealane/wire';
import { CONNECTION_ID_LENGTH } from '../connections/connection.ts';
import { unprotectedData } from '../errors.ts';

/** Finds the records in the parts of one SCTP message, by their length fields (draft §4.1). */
export class RecordFramer {
  /** The part being read. */
  #input = EMPTY_BYTES;
  #offset = 0;
  /** A record that began in an earlier part: all of its room, or just the start of its header. */
  #unfinished = EMPTY_BYTES;
  #filled = 0;

  /** The memory held for an unfinished record. */
  get heldBytes(): number {
    return this.#unfinished.length;
  }

  /** Everything pushed has been returned as records. */
  get isEmpty(): boolean {
    return this.#offset === this.#input.length && this.#unfinished.length === 0;
  }

  /** Call `next` until it returns nothing before pushing more. */
  push(part: Uint8Array): void {
    this.#input = part;
    this.#offset = 0;
    if (this.#filled > 0 && this.#filled === this.#unfinished.length) {
      this.#input = concatBytes([this.#takeUnfinished(), part]);
    }
  }

  next(): Uint8Array | undefined {
    const input = this.#input;
    const start = this.#offset;
    const available = input.length - start;
    if (available === 0) return undefined;
    if (this.#unfinished.length > 0) return this.#fill();

    const length = measureRecord(input, start, available, CONNECTION_ID_LENGTH);
    if (length < 0) throw unprotectedData('the peer sent data that is not a DTLS record');
    if (length > available) {
      this.#unfinished = new Uint8Array(length);
      return this.#fill();
    }
    if (length > 0) return this.#consume(length);
    this.#unfinished = copyBytes(this.#consume(available));
    this.#filled = available;
    return undefined;
  }

  #fill(): Uint8Array | undefined {
    const missing = this.#unfinished.length - this.#filled;
    const bytes = this.#consume(Math.min(missing, this.#input.length - this.#offset));
    this.#unfinished.set(bytes, this.#filled);
    this.#filled += bytes.length;
    return bytes.length === missing ? this.#takeUnfinished() : undefined;
  }

  #consume(length: number): Uint8Array {
    const input = this.#input;
    const start = this.#offset;
    this.#offset += length;
    if (this.#offset === input.length) {
      this.#input = EMPTY_BYTES;
      this.#offset = 0;
    }
    return length === input.length ? input : input.subarray(start, start + length);
  }

  #takeUnfinished(): Uint8Array {
    const bytes = this.#unfinished;
    this.#unfinished = EMPTY_BYTES;
    this.#filled = 0;
    return bytes;
  }
}
