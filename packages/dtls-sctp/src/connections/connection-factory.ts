import { DtlsConnection } from '@sealane/dtls';
import type { DtlsSctpOptions, LocalCredentials } from '../options.ts';
import { Connection, connectionIdOf, keyIdAfter } from './connection.ts';

/** Makes the connections of one association. */
export class ConnectionFactory {
  /** For the handshakes to come. */
  credentials: LocalCredentials;
  readonly #options: DtlsSctpOptions;
  readonly #serverName: string | undefined;
  #handshakeId: number;

  constructor(options: DtlsSctpOptions, role: 'client' | 'server', serverName?: string) {
    this.credentials = options.credentials;
    this.#options = options;
    this.#serverName = serverName;
    // Different Connection IDs in the two directions make a capture easier to read.
    this.#handshakeId = role === 'client' ? 0 : 128;
  }

  /** `predecessor` is the connection that the new one will replace. */
  create(role: 'client' | 'server', predecessor?: Connection): Connection {
    const options = this.#options;
    do this.#handshakeId++;
    while (connectionIdOf(this.#handshakeId) === predecessor?.connectionId);

    // Draft §4.7: a parallel connection has the version of the existing one.
    const version = predecessor?.dtls.security?.version;
    const dtls = new DtlsConnection({
      ...options.dtls,
      versions: version ? [version] : options.dtls?.versions,
      crypto: options.crypto,
      role,
      credentials: this.credentials,
      carrier: 'sctp',
      serverName: role === 'client' ? this.#serverName : undefined,
      connectionId: Uint8Array.of(connectionIdOf(this.#handshakeId)),
    });
    return new Connection(dtls, {
      role,
      handshakeId: this.#handshakeId,
      keyId: predecessor ? keyIdAfter(predecessor.keyId) : (options.initialKeyId ?? 1),
      localValidUntil: this.credentials.validUntil,
      maxRecords: options.rekey?.maxRecords ?? Number.POSITIVE_INFINITY,
    });
  }
}
