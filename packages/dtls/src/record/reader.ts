import { fullHeaderEpoch, isUnifiedHeader, MAX_PLAINTEXT_LENGTH, UnifiedFlag } from './framing.ts';
import { PLAINTEXT } from './plaintext.ts';
import type { OpenedRecord, RecordProtection } from './protection.ts';
import { HANDSHAKE_EPOCH } from './protection13.ts';
import { ReplayWindow } from './replay-window.ts';

interface ReadEpoch {
  readonly protection: RecordProtection;
  readonly window: ReplayWindow | undefined;
  /** One past the highest sequence number accepted. */
  expected: number;
  forgeries: number;
}

export type DiscardCause = 'malformed' | 'unauthentic' | 'replayed' | 'unexpected';

/** A unified header has two bits of the epoch, so this one looks like the handshake's. */
const HANDSHAKE_EPOCH_ALIAS = HANDSHAKE_EPOCH + 4;

/** Opens the records of the newest epoch, the one before it, the handshake's, and plaintext. */
export class RecordReader implements OpenedRecord {
  type = 0;
  sequenceNumber = 0;
  start = 0;
  end = 0;
  /** Protected records accepted, in all epochs. */
  recordCount = 0;
  readonly #detectsReplay: boolean;
  readonly #plaintext: ReadEpoch = createEpoch(PLAINTEXT, undefined);
  #current = this.#plaintext;
  #previous = this.#plaintext;
  /** RFC 9147 §5.8.1: a Finished whose ACK was lost can come again after a KeyUpdate. */
  #handshake: ReadEpoch | undefined;
  #opened = this.#plaintext;

  constructor(detectsReplay: boolean) {
    this.#detectsReplay = detectsReplay;
  }

  get epoch(): number {
    return this.#current.protection.epoch;
  }

  /** That of the record last opened. */
  get protection(): RecordProtection {
    return this.#opened.protection;
  }

  /** How many records have failed under the key last tried (RFC 9147 §4.5.3). */
  get forgeries(): number {
    return this.#opened.forgeries;
  }

  install(protection: RecordProtection): void {
    const { version, epoch } = this.#previous.protection;
    if (version === '1.3' && epoch === HANDSHAKE_EPOCH) this.#handshake = this.#previous;
    else this.#previous.protection.destroy();
    if (protection.epoch === HANDSHAKE_EPOCH_ALIAS) this.#dropHandshakeEpoch();
    this.#previous = this.#current;
    this.#current = createEpoch(protection, this.#detectsReplay ? new ReplayWindow() : undefined);
  }

  /** Decrypts in place, and describes the record in this object's fields. `accept` follows. */
  open(buffer: Uint8Array, offset: number, length: number): 'opened' | 'early' | DiscardCause {
    const epoch = this.#find(buffer, offset);
    if (!epoch) return isFromHandshakeKeys(buffer, offset, this.epoch) ? 'early' : 'unexpected';
    this.#opened = epoch;
    if (!epoch.protection.open(buffer, offset, length, epoch.expected, this)) {
      if (epoch === this.#plaintext) return 'malformed';
      epoch.forgeries++;
      return 'unauthentic';
    }
    if (this.end - this.start > MAX_PLAINTEXT_LENGTH) return 'malformed';
    return epoch.window?.isNew(this.sequenceNumber) === false ? 'replayed' : 'opened';
  }

  /** Counts the record last opened as received. Without this it can be opened again. */
  accept(): void {
    const epoch = this.#opened;
    if (epoch === this.#plaintext) return;
    epoch.window?.add(this.sequenceNumber);
    if (this.sequenceNumber >= epoch.expected) epoch.expected = this.sequenceNumber + 1;
    this.recordCount++;
  }

  /** False if it has to stay: RFC 9147 §8 keeps an updated key until the new one has been used. */
  dropPreviousEpoch(): boolean {
    this.#dropHandshakeEpoch();
    const { carriesData, version } = this.#previous.protection;
    if (carriesData && version === '1.3' && this.#current.expected === 0) return false;
    this.#previous.protection.destroy();
    this.#previous = this.#plaintext;
    return true;
  }

  destroy(): void {
    this.#dropHandshakeEpoch();
    this.#previous.protection.destroy();
    this.#current.protection.destroy();
    this.#current = this.#previous = this.#plaintext;
  }

  #dropHandshakeEpoch(): void {
    this.#handshake?.protection.destroy();
    this.#handshake = undefined;
  }

  #find(buffer: Uint8Array, offset: number): ReadEpoch | undefined {
    if (this.#current.protection.matches(buffer, offset)) return this.#current;
    if (this.#previous.protection.matches(buffer, offset)) return this.#previous;
    if (this.#handshake?.protection.matches(buffer, offset)) return this.#handshake;
    return PLAINTEXT.matches(buffer, offset) ? this.#plaintext : undefined;
  }
}

function createEpoch(protection: RecordProtection, window: ReplayWindow | undefined): ReadEpoch {
  return { protection, window, expected: 0, forgeries: 0 };
}

/** Whether the header names an epoch whose keys a handshake brings. */
function isFromHandshakeKeys(buffer: Uint8Array, offset: number, epoch: number): boolean {
  return isUnifiedHeader(buffer[offset])
    ? (buffer[offset] & UnifiedFlag.epoch) >= HANDSHAKE_EPOCH
    : fullHeaderEpoch(buffer, offset) === epoch + 1;
}
