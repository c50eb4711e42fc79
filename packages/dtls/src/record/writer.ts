import { MAX_PLAINTEXT_LENGTH } from './framing.ts';
import { PLAINTEXT } from './plaintext.ts';
import { type RecordProtection, TWO_TO_32 } from './protection.ts';

// RFC 9846 §5.5 allows an AES-GCM key 2^24.5 records of full size. The bound comes from the number
// of cipher blocks, so blocks are what we count, and short records use up less of it.
const AES_GCM_FULL_RECORDS = 23_000_000;
const BLOCK_LENGTH = 16;

function blocksFor(contentLength: number): number {
  // One more holds the content type, and another masks the tag.
  return Math.floor(contentLength / BLOCK_LENGTH) + 2;
}

const FULL_RECORD_BLOCKS = blocksFor(MAX_PLAINTEXT_LENGTH);

interface WriteEpoch {
  readonly protection: RecordProtection;
  nextSequenceNumber: number;
  blocks: number;
}

/** Numbers and seals records. It keeps earlier epochs for as long as a flight may need them. */
export class RecordWriter {
  /** The peer's record_size_limit (RFC 8449). */
  recordSizeLimit = Number.POSITIVE_INFINITY;
  /** Protected records sealed, in all epochs. */
  recordCount = 0;
  readonly #recordLimit: number;
  #current: WriteEpoch = { protection: PLAINTEXT, nextSequenceNumber: 0, blocks: 0 };
  readonly #earlier: WriteEpoch[] = [];

  constructor(recordLimit: number) {
    this.#recordLimit = recordLimit;
  }

  /** That of the newest epoch. */
  get protection(): RecordProtection {
    return this.#current.protection;
  }

  get maxContent(): number {
    return this.protection.maxContent(this.recordSizeLimit);
  }

  /** How many records, of any size, the newest key can still seal. */
  get recordsUntilLimit(): number {
    const { nextSequenceNumber, blocks } = this.#current;
    return Math.max(0, this.#recordsLeftAfter(nextSequenceNumber, blocks));
  }

  /** Whether three quarters of the newest key's allowance are spent. */
  get isKeyWorn(): boolean {
    const { nextSequenceNumber, blocks } = this.#current;
    return this.#recordsLeftAfter(nextSequenceNumber / 0.75, blocks / 0.75) <= 0;
  }

  install(protection: RecordProtection): void {
    this.#earlier.push(this.#current);
    this.#current = { protection, nextSequenceNumber: 0, blocks: 0 };
  }

  nextSequenceNumber(protection: RecordProtection): number {
    return this.#epochOf(protection).nextSequenceNumber;
  }

  /**
   * RFC 6347 §4.2.1: in a cookie exchange, the server numbers its answer as the hello was. A number
   * that could bring ours near their end is not followed.
   */
  catchUpInPlaintext(sequenceNumber: number): void {
    const epoch = this.#current;
    if (epoch.protection !== PLAINTEXT || sequenceNumber >= TWO_TO_32) return;
    epoch.nextSequenceNumber = Math.max(epoch.nextSequenceNumber, sequenceNumber);
  }

  /** Seals, in the newest epoch, content that stands at `offset + protection.prefix`. */
  sealInPlace(type: number, buffer: Uint8Array, offset: number, length: number): number {
    return this.#seal(this.#current, type, buffer, offset, length);
  }

  /** Writes a whole record at `offset`, and returns its length. */
  write(
    type: number,
    content: Uint8Array,
    buffer: Uint8Array,
    offset: number,
    protection = this.protection,
  ): number {
    buffer.set(content, offset + protection.prefix);
    return this.#seal(this.#epochOf(protection), type, buffer, offset, content.length);
  }

  dropEarlierEpochs(): void {
    while (this.#earlier.length > 0) this.#earlier.pop()?.protection.destroy();
  }

  destroy(): void {
    this.install(PLAINTEXT);
    this.dropEarlierEpochs();
  }

  #seal(
    epoch: WriteEpoch,
    type: number,
    buffer: Uint8Array,
    offset: number,
    length: number,
  ): number {
    epoch.blocks += blocksFor(length);
    if (epoch.protection !== PLAINTEXT) this.recordCount++;
    return epoch.protection.seal(type, epoch.nextSequenceNumber++, buffer, offset, length);
  }

  #epochOf(protection: RecordProtection): WriteEpoch {
    if (protection === this.protection) return this.#current;
    const epoch = this.#earlier.find((candidate) => candidate.protection === protection);
    if (!epoch) throw new Error(`epoch ${protection.epoch} was dropped while still in use`);
    return epoch;
  }

  #recordsLeftAfter(records: number, blocks: number): number {
    const left = this.#recordLimit - records;
    if (this.protection.algorithm === 'chacha20-poly1305') return left;
    return Math.min(left, AES_GCM_FULL_RECORDS - Math.ceil(blocks / FULL_RECORD_BLOCKS));
  }
}
