import type { CryptoProvider, KeyExchangeGroup, SigningKey } from '@sealane/crypto';
import type { SealaneError } from '@sealane/wire';

export type DtlsVersion = '1.3' | '1.2';
export type DtlsRole = 'client' | 'server';

export type CipherSuiteName =
  | 'TLS_AES_128_GCM_SHA256'
  | 'TLS_AES_256_GCM_SHA384'
  | 'TLS_CHACHA20_POLY1305_SHA256'
  | 'TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256'
  | 'TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384'
  | 'TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256'
  | 'TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256'
  | 'TLS_ECDHE_RSA_WITH_AES_256_GCM_SHA384'
  | 'TLS_ECDHE_RSA_WITH_CHACHA20_POLY1305_SHA256';

export interface Credentials {
  /** DER, leaf first. */
  readonly chain: readonly Uint8Array[];
  readonly key: SigningKey;
}

/** @internal RFC 6083's DTLS: version 1.2, no Connection IDs, and secure renegotiation. */
export interface Rfc6083Profile {
  /** This side offered the newer DTLS over SCTP too. Two such sides refuse each other here. */
  readonly isFallback: boolean;
  /** A server takes clients without a certificate, and gives no `verify-certificate` for them. */
  readonly allowAnonymous: boolean;
}

/** Every list is in order of preference. Outside RFC 6083, both sides always authenticate. */
export interface DtlsOptions {
  readonly crypto: CryptoProvider;
  readonly role: DtlsRole;
  readonly credentials: Credentials;
  /**
   * Over `'sctp'` there is no retransmission, timer, replay window or cookie, and the peer must
   * agree to the extended master secret on DTLS 1.2 and, outside RFC 6083, to Connection IDs.
   */
  readonly carrier: 'datagram' | 'sctp';
  /** @internal Only over `'sctp'`. It overrides `versions` and `connectionId`. */
  readonly rfc6083?: Rfc6083Profile | undefined;
  /** Both by default. The newest that the two sides share is used. */
  readonly versions?: readonly DtlsVersion[] | undefined;
  /** A version with none of its suites here is not used. */
  readonly cipherSuites?: readonly CipherSuiteName[] | undefined;
  /**
   * A client sends key shares for the first, and for X25519. If the first is X25519MLKEM768 and 1.2
   * is allowed, a client on datagrams sends none until it is asked, so that its hello is not split.
   * In DTLS 1.2, a client must also list the curve of the server's certificate, P-256 or P-384.
   */
  readonly groups?: readonly KeyExchangeGroup[] | undefined;
  /** @internal The server is known to have DTLS 1.3, so the first hello has its key shares. */
  readonly expectsDtls13?: boolean | undefined;
  /** The name that a client asks for. An IP address is not sent (RFC 6066 §3). */
  readonly serverName?: string | undefined;
  readonly alpn?: readonly string[] | undefined;
  /** The code points to offer or accept in `use_srtp` (RFC 5764). No SRTP keys are made. */
  readonly srtpProfiles?: readonly number[] | undefined;
  /** The Connection ID that we want to receive; empty to only send one. Required over `'sctp'`. */
  readonly connectionId?: Uint8Array | undefined;
  /** Of the datagrams from `pollTransmit`: 1200 by default, and 548 once a flight is lost thrice. */
  readonly maxDatagramSize?: number | undefined;
  /** Whether a server demands a cookie before it answers in full. On by default on datagrams. */
  readonly verifyAddress?: boolean | undefined;
  /** @internal Lowers how many records one key may seal, and how many forgeries it may meet. */
  readonly keyLimits?: { readonly records?: number; readonly forgeries?: number } | undefined;
  /** Receives the connection's secrets in the NSS key log format, without the line's end. */
  readonly keyLog?: ((line: string) => void) | undefined;
}

/** Members, and not a union, so that the published types can leave them out. */
interface InternalEvents {
  /** @internal RFC 6083: a ClientHello or a HelloRequest waits for `renegotiate`. */
  requested: { readonly type: 'renegotiation-requested' };
  /** @internal RFC 6083: the peer has declined ours, and the keys stay as they were. */
  refused: { readonly type: 'renegotiation-refused' };
}

export type DtlsEvent =
  /** The handshake waits for `acceptCertificate` or `rejectCertificate`. */
  | { readonly type: 'verify-certificate'; readonly chain: readonly Uint8Array[] }
  /** `exportKeyingMaterial` works from now on. The peer may not be authenticated yet. */
  | { readonly type: 'exporter-ready' }
  /** Ends each handshake: the peer is authenticated, and our last flight waits in `pollTransmit`. */
  | { readonly type: 'connected' }
  | InternalEvents[keyof InternalEvents]
  /** A view of the packet given to `handlePacket`: poll before that memory is reused. */
  | { readonly type: 'data'; readonly bytes: Uint8Array }
  /** The peer will send no more. Records that its alert overtook can still be opened. */
  | { readonly type: 'close-notify' }
  /** Over `'sctp'` only: the caller drains, then calls `updateKeys`. */
  | { readonly type: 'key-update-requested' }
  /** Our KeyUpdate was acknowledged, and records are now sealed under the new key. */
  | { readonly type: 'keys-updated' }
  /** The last event. Our alert, if any, waits in `pollTransmit`. */
  | { readonly type: 'closed'; readonly error: SealaneError };

/**
 * What became of a record given to `openRecord`:
 * - its application data, as a view that may be empty;
 * - `'handled'`: it was of another type, and has been dealt with;
 * - `'early'`: it is untouched; offer it again after the next event or handled record;
 * - `'invalid'`: it does not decrypt, or is not acceptable.
 */
export type OpenResult = Uint8Array | 'handled' | 'early' | 'invalid';

export interface DtlsSecurity {
  readonly version: DtlsVersion;
  readonly cipherSuite: CipherSuiteName;
  readonly group: KeyExchangeGroup;
  /** The IANA name of the scheme that the peer signed with, or `'anonymous'`. */
  readonly signatureScheme: string;
  readonly serverName?: string | undefined;
  readonly alpn?: string | undefined;
  readonly srtpProfile?: number | undefined;
}

export interface DtlsStats {
  /** Protected records of every type. */
  recordsSealed: number;
  recordsOpened: number;
  /** Times that a flight, or what was missing of it, was sent again. */
  retransmissions: number;
  keyUpdatesSent: number;
  keyUpdatesReceived: number;
  /** Records dropped, by cause. */
  discards: { malformed: number; unauthentic: number; replayed: number; unexpected: number };
}
