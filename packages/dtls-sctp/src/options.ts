import type { CryptoProvider } from '@sealane/crypto';
import type { Credentials, DtlsOptions } from '@sealane/dtls';
import type { SctpOptions } from '@sealane/sctp';

export interface LocalCredentials extends Credentials {
  /** When the chain expires, on the clock that `now` comes from. */
  readonly validUntil: number;
}

/** The verdict on a peer's certificate. */
export interface VerifiedPeer {
  /** Equal for every certificate of one peer: a rekey may not change it. */
  readonly identity: string;
  readonly validUntil: number;
}

export interface RekeyOptions {
  /** Milliseconds between rekeys. Default: an hour. */
  readonly interval?: number | undefined;
  /** Bytes, both directions together, between rekeys. Default: 100 GB. */
  readonly bytes?: number | undefined;
  /** Milliseconds that a due rekey may take before the association ends. Default: an hour. */
  readonly timeout?: number | undefined;
  /** How often the peer may start one, after a burst; further ones wait. Default: 10. */
  readonly maxPerSecond?: number | undefined;
  /** A limit on the records of one connection, for those who want it below the cipher's. */
  readonly maxRecords?: number | undefined;
}

/** How an association is protected: as the draft says, or as RFC 6083 does. */
export type DtlsSctpMode = 'dtls-sctp' | 'rfc6083';

export interface Rfc6083Options {
  /**
   * `'allow'` announces the draft, and falls back for a peer that does not. `'only'` does not
   * announce it, so that to every peer, Sealane included, this end is an RFC 6083 node.
   */
  readonly policy: 'allow' | 'only';
  /** Ends the exporter's label with a NUL, as OpenSSL's old releases and `-sctp_label_bug` do. */
  readonly labelBug?: boolean | undefined;
  /** Takes plain messages before the handshake. They are delivered, marked, once it has succeeded. */
  readonly allowPlaintext?: boolean | undefined;
  /** Takes clients that have no certificate. */
  readonly allowAnonymous?: boolean | undefined;
}

export interface DtlsSctpOptions {
  readonly crypto: CryptoProvider;
  readonly credentials: LocalCredentials;
  readonly lowerLayer: 'udp' | 'ip';
  readonly localPort: number;
  readonly maxPacketSize: number;
  readonly sctp?:
    | Partial<
        Pick<
          SctpOptions,
          | 'streams'
          | 'maxStreams'
          | 'scheduler'
          | 'receiveWindow'
          | 'windowGrowth'
          | 'congestionControl'
          | 'maxProbedPacketSize'
          | 'localAddresses'
          | 'interleaving'
          | 'timers'
          | 'crc32c'
          | 'initialTsn'
        >
      >
    | undefined;
  readonly dtls?:
    | Partial<Pick<DtlsOptions, 'versions' | 'cipherSuites' | 'groups' | 'keyLog'>>
    | undefined;
  readonly rekey?: RekeyOptions | undefined;
  /** Draft §6.5. Without it, a peer that speaks only RFC 6083 is refused. */
  readonly rfc6083?: Rfc6083Options | undefined;
  /** Hears why an INIT or INIT ACK was refused. Anyone can send an INIT, so limit what it logs. */
  readonly onRefusal?: ((reason: string) => void) | undefined;
  /** Milliseconds for the association and its first handshake together. Default: 30,000. */
  readonly handshakeTimeout?: number | undefined;
  /**
   * Keeps `send` working after the peer's shutdown request, until `shutdown` is called here too,
   * so that requests already received can be answered. The draft's rule is the default, false.
   */
  readonly allowHalfOpen?: boolean | undefined;
  /** IANA never assigned the draft's two code points, so both can be set. */
  readonly adaptationIndication?: number | undefined;
  readonly controlPpid?: number | undefined;
  /** Memory for records of which only a part has arrived. Default: 32 MiB. */
  readonly maxPartialRecordBytes?: number | undefined;
  /** For tests of wrapping: the draft makes the first connection's key id 1. */
  readonly initialKeyId?: number | undefined;
}
