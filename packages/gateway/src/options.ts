import type { NatsOptions } from '@sealane/bus-nats/declarations';
import type { HistoryLimits } from '@sealane/rooms';
import type { CertificateIdentity, ListenOptions, WebRtcListenOptions } from '@sealane/runtime';
import type { FastifyRequest } from 'fastify';
import type { Limits } from './limits.ts';

/** What the gateway sets on both listeners, from `limits`. */
type ListenerLimit =
  'maxMessageSize' | 'maxChannels' | 'maxPeers' | 'maxPeersPerAddress' | 'maxPendingPeers';

export interface GatewayOptions {
  /** Who may do what. */
  auth: AuthOptions;
  /**
   * The listener for browsers: the options of `listenWebRtc`, without those in `limits`. Behind NAT
   * or in a container, `announce` is the address that browsers reach. Default: a free UDP port on
   * every address.
   */
  webrtc?: Omit<WebRtcListenOptions, ListenerLimit>;
  /** The listener for DTLS over SCTP: the options of `listen`, likewise. Default: off. */
  sctp?: Omit<ListenOptions, ListenerLimit | 'channels'>;
  /** Where the messages of a peer without channels go. The first rule that fits decides. */
  bareMessages?: readonly BareMessageRule[];
  /**
   * Origins of other sites whose pages may connect, each in full, such as `https://app.example`.
   */
  origins?: readonly string[];
  /**
   * Whether a label that no route takes names a room. `false` closes such channels, and leaves out
   * `/v1/rooms` and `/v1/socket`. Default `true`.
   */
  rooms?: boolean;
  /**
   * `{ servers }` and its credentials. Gateways on one NATS share their rooms, and any of them can
   * take any HTTP request. Default: off.
   */
  nats?: NatsOptions;
  /** Bounds on messages, rates, peers and history. */
  limits?: Partial<Omit<Limits, 'history'>> & { history?: Partial<HistoryLimits> };
  /**
   * Serves `/metrics`. `{ token }` keeps it to that bearer token, and `false` removes the route.
   * Default `true`.
   */
  metrics?: boolean | { token: string };
  /** Goes before the paths of the HTTP routes. */
  prefix?: string;
}

/** Give `authenticate` alone, or at least one of the others. */
export interface AuthOptions {
  /** Verifies the tokens of browsers and HTTP callers. */
  jwt?: JwtOptions;
  /** The rights of DTLS over SCTP peers: those of every rule that fits. */
  certificates?: readonly CertificateRule[];
  /** The rights of callers without credentials. Trusted certificates have them too. `true` is all. */
  anonymous?: boolean | RoomPatterns;
  /** Judges every caller in place of the above. It refuses by returning nothing. */
  authenticate?(credentials: Credentials): Grant | undefined | Promise<Grant | undefined>;
}

/** Give one of `secret`, `publicKey` and `jwks`. The key decides which algorithms are taken. */
export interface JwtOptions {
  /** At least 32 bytes. Text counts as UTF-8. */
  secret?: string | Uint8Array;
  /** PEM: RSA, P-256, P-384, P-521 or Ed25519. */
  publicKey?: string | Uint8Array;
  /** A key set, or its URL: HTTPS, or HTTP on loopback. */
  jwks?: string | { keys: readonly object[] };
  /** If given, `iss` must be one of these. */
  issuer?: string | readonly string[];
  /** If given, `aud` must hold one of these. `jwks` with neither this nor `issuer` takes no `aud`. */
  audience?: string | readonly string[];
}

/** In a pattern, `:name` takes one segment of a room's name, and a final `*` takes the rest. */
export interface RoomPatterns {
  publish?: readonly string[];
  subscribe?: readonly string[];
}

/** Give `name`, `fingerprint` or both. */
export interface CertificateRule extends RoomPatterns {
  /** The certificate's name, or one of its DNS names. `*.example` takes one label, and `*` all. */
  name?: string;
  /** The certificate's SHA-256, in hexadecimal. */
  fingerprint?: string;
}

/** What a caller has shown. It may be nothing. */
export interface Credentials {
  /** The bearer token, unverified. */
  readonly token?: string;
  /** Absent for a DTLS over SCTP peer, and when the SDK refreshes its token. */
  readonly request?: FastifyRequest;
  /** Already validated against the listener's `ca` or `pins`. */
  readonly certificate?: CertificateIdentity;
}

export interface Grant extends RoomPatterns {
  name: string;
  /** When the caller is cut off unless it refreshes, in milliseconds since 1970. */
  expiresAt?: number;
  /** Goes to handlers. It must survive JSON. */
  claims?: Record<string, unknown>;
}

export interface BareMessageRule {
  /** The room, or the label of a route. */
  label: string;
  /**
   * The stream that the rule takes. Messages to the peer go there too, or else to stream 0.
   * Default: any.
   */
  stream?: number;
  /**
   * The PPID that the rule takes. Messages to the peer have it too, or else PPID 0. Default: any.
   */
  ppid?: number;
  /**
   * What the peer's messages are to others: `'text'` or `'binary'`. Text goes to the peer as UTF-8
   * either way. Default `'binary'`.
   */
  as?: 'text' | 'binary';
  /**
   * Keeps the rule to peers with this certificate name, written as in `auth.certificates`. Default:
   * every peer.
   */
  peer?: string;
  /**
   * Also takes what `rfc6083AllowPlaintext` lets in, which anyone could have written. Default
   * `false`.
   */
  allowPlaintext?: boolean;
}
