import type { CryptoProvider } from '@sealane/crypto';
import type { Credentials, DtlsOptions, DtlsRole } from '@sealane/dtls';
import type { SctpOptions } from '@sealane/sctp';

export interface WebRtcOptions {
  readonly crypto: CryptoProvider;
  /** The SDP announces the certificate's fingerprint, so it may be self-signed. */
  readonly credentials: Credentials;
  readonly sctp?: Partial<SctpOptions> | undefined;
  readonly dtls?: Pick<DtlsOptions, 'versions' | 'cipherSuites' | 'groups' | 'keyLog'> | undefined;
  /** Whether to offer and accept `a=sctp-init`, which saves SCTP's handshake. Default true. */
  readonly snap?: boolean | undefined;
  /** The largest IP packet to probe for. Give it only where the socket sets don't-fragment. */
  readonly maxPathMtu?: number | undefined;
  /** What the SDP announces. Default 16 MiB. */
  readonly maxMessageSize?: number | undefined;
  /** Milliseconds from the offer or answer until SCTP is up. Default 30,000. */
  readonly connectTimeout?: number | undefined;
  /**
   * The answerer's role where the offer leaves the choice. The default is `'client'`, which browsers
   * choose too. werift counts on it: as an offerer it takes odd streams in either role.
   */
  readonly dtlsRole?: DtlsRole | undefined;
  /** Connecting ones included. Default 16384. */
  readonly maxPeers?: number | undefined;
}

export const DEFAULT_MAX_MESSAGE_SIZE = 16 * 1024 * 1024;
export const DEFAULT_CONNECT_TIMEOUT = 30_000;
export const DEFAULT_MAX_PEERS = 16_384;
export const DEFAULT_SCTP_PORT = 5000;
