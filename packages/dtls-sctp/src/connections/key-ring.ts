import type { Association } from '@sealane/sctp';
import { unprotectedData } from '../errors.ts';
import type { Connection } from './connection.ts';

export const EXPORTER_LABEL = 'EXPORTER_DTLS_OVER_SCTP';
export const SECRET_LENGTH = 64;
export const EMPTY_KEY_ID = 0;

/**
 * Draft §4.9: gives SCTP-AUTH one key for each connection, and chooses the active one, which
 * protects control chunks and handshake flights. A key becomes active only once the peer is known
 * to hold it; otherwise one lost packet would leave each side unable to read the other.
 */
export class KeyRing {
  readonly #association: Association;
  #activeKeyId = EMPTY_KEY_ID;

  constructor(association: Association) {
    this.#association = association;
  }

  get activeKeyId(): number {
    return this.#activeKeyId;
  }

  install(connection: Connection): void {
    const secret = connection.dtls.exportKeyingMaterial(EXPORTER_LABEL, SECRET_LENGTH);
    this.#association.addKey(connection.keyId, secret);
    secret.fill(0);
    connection.key = 'installed';
  }

  /**
   * In one step. The peer takes our first SACK under an exported key as the last word on which of
   * its TSNs are used, so nothing that can be forged may add to them afterwards.
   */
  leaveEmptyKey(connection: Connection, now: number): void {
    if (this.#activeKeyId !== EMPTY_KEY_ID) return;
    this.#activate(connection.keyId);
    this.#association.removeKey(EMPTY_KEY_ID);
    this.#association.checkTsns(now);
  }

  /** In both DTLS versions, a peer whose Finished we have seen has computed the key. */
  established(connection: Connection, isFirst: boolean, now: number): void {
    this.leaveEmptyKey(connection, now);
    this.#activate(connection.keyId);
    if (isFirst) removeEmptyKey(this.#association);
  }

  /** Wipes the connection's DTLS keys and its SCTP-AUTH key. */
  expunge(connection: Connection): void {
    if (connection.key !== 'underived') this.#association.removeKey(connection.keyId);
    connection.dtls.destroy();
  }

  #activate(keyId: number): void {
    this.#activeKeyId = keyId;
    this.#association.setActiveKey(keyId);
  }
}

/**
 * For when the peer's Finished has been read, and so all that it sent under that key. Anyone on the
 * path can forge a chunk under it, and the real one with the same TSN would pass for a duplicate.
 */
export function removeEmptyKey(association: Association): void {
  association.removeKey(EMPTY_KEY_ID);
  if (association.hasEmptyKeyDataAhead) {
    throw unprotectedData('a chunk under the empty key has taken the TSN of a later message');
  }
}
