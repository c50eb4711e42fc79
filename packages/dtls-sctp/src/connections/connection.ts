import type { DtlsConnection } from '@sealane/dtls';
import { type MessagePiece, takeBytes } from '@sealane/wire';
import type { VerifiedPeer } from '../options.ts';
import { type LedgerEntry, RecordLedger } from '../send/record-ledger.ts';

/** Draft §4.1: one byte is enough, since at most two connections exist. */
export const CONNECTION_ID_LENGTH = 1;

/** Records kept back from user messages, for the control messages and alerts that end a connection. */
const RESERVED_RECORDS = 16;

export interface SealedRecord extends MessagePiece {
  readonly plaintext: MessagePiece;
  readonly ledger: RecordLedger;
  readonly entry: LedgerEntry;
}

export interface ConnectionParameters {
  readonly role: 'client' | 'server';
  /** Counts the association's handshakes. The Connection ID is its low byte. */
  readonly handshakeId: number;
  /** The id of the SCTP-AUTH key that this connection exports. */
  readonly keyId: number;
  readonly localValidUntil: number;
  readonly maxRecords: number;
}

/** One DTLS connection of an association, with the account of what it has protected. */
export class Connection {
  readonly dtls: DtlsConnection;
  readonly role: 'client' | 'server';
  readonly handshakeId: number;
  readonly keyId: number;
  readonly ledger = new RecordLedger();
  /** Plaintext, both directions together. */
  bytesProtected = 0;
  /** Set once the peer's certificate is accepted. */
  peer: VerifiedPeer | undefined;
  /** What is known of the exported SCTP-AUTH key. */
  key: 'underived' | 'installed' | 'used-by-peer' = 'underived';
  closeNotifyReceived = false;
  #closeNotifySent = false;
  readonly #localValidUntil: number;
  readonly #maxRecords: number;

  constructor(dtls: DtlsConnection, parameters: ConnectionParameters) {
    this.dtls = dtls;
    this.role = parameters.role;
    this.handshakeId = parameters.handshakeId;
    this.keyId = parameters.keyId;
    this.#localValidUntil = parameters.localValidUntil;
    this.#maxRecords = parameters.maxRecords;
  }

  get connectionId(): number {
    return connectionIdOf(this.handshakeId);
  }

  get closeNotifySent(): boolean {
    return this.#closeNotifySent;
  }

  /** When the first of the two sides' certificates expires. */
  get validUntil(): number {
    return Math.min(this.#localValidUntil, this.peer?.validUntil ?? this.#localValidUntil);
  }

  get canSeal(): boolean {
    return this.dtls.recordsUntilLimit > 0;
  }

  /** How many more records of user messages the keys may protect. */
  get recordsLeft(): number {
    // Nothing follows a close_notify, so no limit can be passed after it.
    if (this.#closeNotifySent) return Number.POSITIVE_INFINITY;
    const left = Math.min(this.dtls.recordsUntilLimit, this.#maxRecords - this.ledger.count);
    return left - RESERVED_RECORDS;
  }

  seal(plaintext: MessagePiece): SealedRecord {
    const { dtls, ledger } = this;
    const { length } = plaintext.bytes;
    const bytes = takeBytes(length + dtls.sealOverhead);
    bytes.set(plaintext.bytes, dtls.sealPrefix);
    dtls.sealRecord(bytes, 0, length);
    this.bytesProtected += length;
    return {
      bytes,
      last: plaintext.last,
      keyId: this.keyId,
      plaintext,
      ledger,
      entry: ledger.add(),
    };
  }

  closeNotify(now: number): void {
    if (this.#closeNotifySent) return;
    this.#closeNotifySent = true;
    this.dtls.close(now);
  }
}

export function connectionIdOf(handshakeId: number): number {
  return handshakeId & 0xff;
}

/** Draft §4.9: key 0 is the empty key of the first handshake, and is never used again. */
export function keyIdAfter(keyId: number): number {
  return keyId === 0xffff ? 1 : keyId + 1;
}
