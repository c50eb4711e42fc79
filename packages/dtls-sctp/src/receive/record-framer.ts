import { measureRecord } from '@sealane/dtls';
import { concatBytes, EMPTY_BYTES } from '@sealane/wire';
import { CONNECTION_ID_LENGTH } from '../connections/connection.ts';
import { unprotectedData } from '../errors.ts';
import { PartialBytes } from './partial-bytes.ts';

/** Finds the records in the parts of one SCTP message, by their length fields (draft §4.1). */
export class RecordFramer {
  /** The part being read. */
  #input = EMPTY_BYTES;
  #offset = 0;
  /** A record that began in an earlier part. */
  #unfinished: PartialBytes | undefined;
  /** Of that record. 0 while not even its header is whole. */
  #recordLength = 0;

  /** The memory held for an unfinished record. */
  get heldBytes(): number {
    return this.#unfinished?.heldBytes ?? 0;
  }

  /** Everything pushed has been returned as records. */
  get isEmpty(): boolean {
    return this.#offset === this.#input.length && !this.#unfinished;
  }

  /** Call `next` until it returns nothing before pushing more. */
  push(part: Uint8Array): void {
    this.#input = part;
    this.#offset = 0;
    if (this.#unfinished && this.#recordLength === 0) {
      this.#input = concatBytes([this.#unfinished.take(), part]);
      this.#unfinished = undefined;
    }
  }

  /** Only a `trusted` peer is given room for a record on the word of its header. */
  next(trusted: boolean): Uint8Array | undefined {
    const available = this.#input.length - this.#offset;
    if (available === 0) return undefined;
    if (!this.#unfinished) {
      const length = measureRecord(this.#input, this.#offset, available, CONNECTION_ID_LENGTH);
      if (length < 0) throw unprotectedData('the peer sent data that is not a DTLS record');
      if (length > 0 && length <= available) return this.#consume(length);
      this.#unfinished = new PartialBytes();
      this.#recordLength = length;
    }
    const unfinished = this.#unfinished;
    const missing = this.#recordLength === 0 ? available : this.#recordLength - unfinished.length;
    unfinished.append(
      this.#consume(Math.min(missing, available)),
      trusted ? this.#recordLength : 0,
    );
    if (unfinished.length !== this.#recordLength) return undefined;
    this.#unfinished = undefined;
    return unfinished.take();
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
}
