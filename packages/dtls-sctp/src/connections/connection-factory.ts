import { DtlsConnection, type DtlsOptions } from '@sealane/dtls';
import type { DtlsSctpMode, DtlsSctpOptions, LocalCredentials } from '../options.ts';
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
    do this.#handshakeId++;
    while (connectionIdOf(this.#handshakeId) === predecessor?.connectionId);

    // Draft §4.7: a parallel connection has the version of the existing one.
    const version = predecessor?.dtls.security?.version;
    const dtls = new DtlsConnection({
      ...this.#dtlsOptions(role),
      versions: version ? [version] : this.#options.dtls?.versions,
      connectionId: Uint8Array.of(connectionIdOf(this.#handshakeId)),
    });
    return this.#account(dtls, 'dtls-sctp', role, predecessor);
  }

  /** With a `predecessor`, for a renegotiation of its DTLS connection. */
  createRfc6083(role: 'client' | 'server', predecessor?: Connection): Connection {
    const { rfc6083 } = this.#options;
    this.#handshakeId++;
    const dtls =
      predecessor?.dtls ??
      new DtlsConnection({
        ...this.#dtlsOptions(role),
        rfc6083: {
          isFallback: rfc6083?.policy === 'allow',
          allowAnonymous: rfc6083?.allowAnonymous ?? false,
        },
      });
    return this.#account(dtls, 'rfc6083', role, predecessor);
  }

  #dtlsOptions(role: 'client' | 'server'): DtlsOptions {
    return {
      ...this.#options.dtls,
      crypto: this.#options.crypto,
      role,
      credentials: this.credentials,
      carrier: 'sctp',
      serverName: role === 'client' ? this.#serverName : undefined,
    };
  }

  #account(
    dtls: DtlsConnection,
    mode: DtlsSctpMode,
    role: 'client' | 'server',
    predecessor: Connection | undefined,
  ): Connection {
    const options = this.#options;
    return new Connection(dtls, {
      mode,
      role,
      handshakeId: this.#handshakeId,
      keyId: predecessor ? keyIdAfter(predecessor.keyId) : (options.initialKeyId ?? 1),
      localValidUntil: this.credentials.validUntil,
      maxRecords: options.rekey?.maxRecords ?? Number.POSITIVE_INFINITY,
    });
  }
}
