import { type DtlsConnection, MAX_RECORD_LENGTH } from '@sealane/dtls';
import { type MessagePiece, SealaneError, takeBytes } from '@sealane/wire';
import type { DtlsSctpMode, VerifiedPeer } from '../options.ts';
import { type LedgerEntry, RecordLedger } from '../send/record-ledger.ts';

/** Draft §4.1: one byte is enough, since at most two connections exist. */
export const CONNECTION_ID_LENGTH = 1;

/** Records kept back from user messages, for the control messages and alerts that end a connection. */
const RESERVED_RECORDS = 16;

const recordBuffer = new Uint8Array(MAX_RECORD_LENGTH);

export interface SealedRecord extends MessagePiece {
  readonly plaintext: MessagePiece;
  readonly ledger: RecordLedger;
  readonly entry: LedgerEntry;
}

export interface ConnectionParameters {
  readonly mode: DtlsSctpMode;
  readonly role: 'client' | 'server';
  /** Counts the association's handshakes. The Connection ID is its low byte. */
  readonly handshakeId: number;
  /** The id of the SCTP-AUTH key that this connection exports. */
  readonly keyId: number;
  readonly localValidUntil: number;
  readonly maxRecords: number;
}

/**
 * One DTLS connection of an association, with the account of what it has protected. In RFC 6083
 * each renegotiation makes another round the same `dtls`.
 */
export class Connection {
  readonly dtls: DtlsConnection;
  readonly mode: DtlsSctpMode;
  readonly role: 'client' | 'server';
  readonly handshakeId: number;
  readonly keyId: number;
  readonly ledger: RecordLedger;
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
    this.mode = parameters.mode;
    this.ledger = new RecordLedger(parameters.mode === 'rfc6083');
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

/** Draft §4.7: the peer keeps its identity from one connection to the next. */
export function checkIdentity(
  verdict: VerifiedPeer | SealaneError,
  current: Connection | undefined,
): VerifiedPeer | SealaneError {
  if (verdict instanceof SealaneError || !current) return verdict;
  if (verdict.identity === current.peer?.identity) return verdict;
  return new SealaneError(
    'ERR_DTLS_SCTP_IDENTITY_CHANGED',
    'the peer presented another identity at a rekey: a replacement certificate must keep the subject and names',
  );
}

/** The next record that DTLS itself has to send. */
export function pollRecord(dtls: DtlsConnection, now: number): Uint8Array | undefined {
  const length = dtls.pollTransmit(recordBuffer, now);
  return length > 0 ? recordBuffer.slice(0, length) : undefined;
}
