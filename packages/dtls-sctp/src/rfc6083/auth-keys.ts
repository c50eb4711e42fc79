import type { Association } from '@sealane/sctp';
import type { Connection } from '../connections/connection.ts';
import {
  EMPTY_KEY_ID,
  EXPORTER_LABEL,
  removeEmptyKey,
  SECRET_LENGTH,
} from '../connections/key-ring.ts';

/** RFC 6083 §4.8: one SCTP-AUTH key for each master secret. */
export class AuthKeys {
  /** That of the last handshake that both sides finished. */
  settledKeyId = EMPTY_KEY_ID;
  readonly #association: Association;
  readonly #labelBug: boolean;
  #isOnTrial = false;

  constructor(association: Association, labelBug: boolean) {
    this.#association = association;
    this.#labelBug = labelBug;
  }

  /** With the first key goes the one from the other label, so that SCTP can tell a mismatch. */
  install(connection: Connection): void {
    const secret = exportSecret(connection, this.#labelBug);
    const isFirst = this.settledKeyId === EMPTY_KEY_ID;
    const mistaken = isFirst ? exportSecret(connection, !this.#labelBug) : undefined;
    this.#association.addKey(connection.keyId, secret, mistaken);
    secret.fill(0);
    mistaken?.fill(0);
    connection.key = 'installed';
  }

  /** Just before our Finished. */
  activate({ keyId, role }: Connection): void {
    this.#association.setActiveKey(keyId);
    this.#isOnTrial = role === 'client';
  }

  /**
   * A client's Finished has left under the new key. The server may not hold that yet, as its kernel
   * acknowledges the key exchange before OpenSSL has read it, or may hold another, from the other
   * label. It keeps the old key until it has that Finished, so retransmissions go under the old.
   */
  handleAllSent(): void {
    if (this.#isOnTrial) this.#association.setActiveKey(this.settledKeyId);
    this.#isOnTrial = false;
  }

  /** A server that uses the new key has our Finished, and may already have dropped the old key. */
  handlePeerUsed({ keyId, role }: Connection): void {
    if (role !== 'client') return;
    this.#association.setActiveKey(keyId);
    this.#isOnTrial = false;
  }

  /** The peer has the new key and has sent its Finished, so the old key goes. */
  settle({ keyId, role }: Connection, now: number): void {
    this.#association.setActiveKey(keyId);
    if (this.settledKeyId === EMPTY_KEY_ID) {
      removeEmptyKey(this.#association);
      // Linux acknowledges a client's Finished before OpenSSL has changed the key.
      this.#association.checkTsns(now, role === 'client');
    } else {
      this.#association.removeKey(this.settledKeyId);
    }
    this.settledKeyId = keyId;
    this.#isOnTrial = false;
  }

  /** Only so that a peer with the other label can hear our ABORT. */
  adoptMistaken(connection: Connection): void {
    const secret = exportSecret(connection, !this.#labelBug);
    this.#association.addKey(connection.keyId, secret);
    this.#association.setActiveKey(connection.keyId);
    secret.fill(0);
  }
}

function exportSecret({ dtls }: Connection, withNul: boolean): Uint8Array {
  return dtls.exportKeyingMaterial(withNul ? `${EXPORTER_LABEL}\0` : EXPORTER_LABEL, SECRET_LENGTH);
}
