import type { TrustOptions } from '@sealane/pki';
import type { SealaneError } from '@sealane/wire';
import type { CapturedPacket, PeerEvent, Timers } from './network.ts';
import type { Peer } from './peer.ts';

export interface Abortable {
  /** Once it aborts, the operation rejects with the signal's reason. */
  signal?: AbortSignal;
}

/** Our certificate, and whom we trust. Give the contents of files, PEM or DER, not their paths. */
export interface SecurityOptions extends TrustOptions {
  /** Our certificate and any intermediates, in any order. Give the contents, PEM or DER. */
  cert: string | Uint8Array | readonly (string | Uint8Array)[];
  /** Its private key, likewise. */
  key: string | Uint8Array;
  /** Of an encrypted key. */
  passphrase?: string;
}

/** Options of both stacks. Sizes are bytes and times are milliseconds. */
export interface CommonOptions {
  /**
   * The largest message that is read whole. Default 16 MiB. `messageStreams` has no limit, but
   * WebRTC announces this one in its SDP, and senders keep to it.
   */
  maxMessageSize?: number;
  /**
   * How much unread data a peer may send before it has to wait. Given without `maxReceiveWindow`,
   * it is fixed. Default 1 MiB, growing.
   */
  receiveWindow?: number;
  /**
   * The window grows up to this, to four times what you read in a round trip of 5 ms or more. It
   * shrinks back when idle. Default 16 MiB.
   */
  maxReceiveWindow?: number;
  /**
   * How streams and channels share the connection (RFC 8260). `'weighted-fair'` shares bytes by
   * `priority`, `'priority'` serves the highest first, and `'round-robin'` ignores it. Default
   * `'weighted-fair'`.
   */
  scheduler?: 'weighted-fair' | 'priority' | 'round-robin';
  /** The algorithm. `'reno'` is that of RFC 9260. Default `'cubic'`. */
  congestionControl?: 'cubic' | 'reno';
  /**
   * The largest IP packet to probe for. Packets stay at 1280 on the fallback back end, which cannot
   * forbid fragmentation, and to older WebRTC stacks. Default 9000, and 1500 on WebRTC.
   */
  maxPathMtu?: number;
  /** SCTP's timers and retry limits. */
  timers?: Timers;
  /** How many channels one peer may have open, from both sides together. Default 16,384. */
  maxChannels?: number;
  /**
   * How long a handshake may take. However long it is, SCTP gives up after
   * `timers.maxInitRetransmissions`, and WebRTC's DTLS handshake after 60 s. Default 10 s, and 30 s
   * for a listener.
   */
  connectTimeout?: number;
  /** The versions of DTLS to speak. Default both. */
  dtlsVersions?: readonly ('1.3' | '1.2')[];
  /** Gets secrets in the NSS key log format. Whoever reads them can decrypt the traffic. */
  keyLog?(line: string): void;
  /**
   * Gets `(error, peer?)` for what is worth logging and has no caller to fail: refused handshakes,
   * malformed control messages, and rekeys that will be retried.
   */
  onWarning?(error: SealaneError, peer?: Peer): void;
  /**
   * Gets `(event, peer)` for `path`, `rekeyed`, `send-failed` and `streams-reset` events. A throw
   * ends that peer.
   */
  onEvent?(event: PeerEvent, peer: Peer): void;
  /**
   * Gets every SCTP packet, as `{ direction, layer, local, remote, sctp }`. The bytes are lent
   * until it returns. **On WebRTC they are decrypted.** A throw goes to `onWarning`.
   */
  onPacket?(packet: CapturedPacket): void;
}

/** Options of both listeners. */
export interface ListenerOptions {
  /** All peers, counting those that are still connecting. Default 16,384. */
  maxPeers?: number;
  /** Peers whose handshake has not finished. Default 1024. */
  maxPendingPeers?: number;
  /** Peers from one IPv4 address, or one IPv6 /64. Default: only `maxPeers` limits them. */
  maxPeersPerAddress?: number;
  /** What the receive windows of all peers together may grow by. Default 256 MiB. */
  receiveWindowBudget?: number;
  /**
   * What all peers together may hold in unfinished messages and other data that cannot be read yet.
   * Beyond it, those that hold most are ended. Default 512 MiB, or 8 times `maxMessageSize` or the
   * largest receive window if that is more.
   */
  reassemblyBudget?: number;
}

/** Options of DTLS over SCTP. */
export interface DtlsSctpOptions extends SecurityOptions, CommonOptions {
  /**
   * What carries SCTP: UDP (RFC 6951), or IP itself, as with kernel SCTP. `'raw'` needs the native
   * addon and CAP_NET_RAW, and a kernel whose own SCTP is not loaded. Default `'udp'`.
   */
  transport?: 'udp' | 'raw';
  /**
   * Whether to speak RFC 6083, as OpenSSL does. With `'allow'`, any peer that does not announce the
   * newer protocol gets it. Two ends with `'allow'` never use it, and fail if the path forces it.
   * `'only'` speaks it even to Sealane, and is refused by `'never'`. Default `'never'`.
   */
  rfc6083?: 'never' | 'allow' | 'only';
  /**
   * RFC 6083: ends the exporter label with a NUL, as OpenSSL's old releases and its
   * `-sctp_label_bug` do.
   */
  rfc6083LabelBug?: boolean;
  /**
   * RFC 6083: takes messages that were sent before the handshake. They have `encrypted: false`, and
   * anyone on the path could have written them.
   */
  rfc6083AllowPlaintext?: boolean;
  /**
   * The listener's SCTP port, inside UDP. A client's own is random. It is refused with `transport:
   * 'raw'`. Default 5000.
   */
  sctpPort?: number;
  /**
   * Whether PPIDs 50 to 57 belong to channels. With `false`, every message is bare. Default `true`.
   */
  channels?: boolean;
  /**
   * As in `node:net`: when the other side closes, iteration ends after its last message, but
   * `send` goes on working until you call `close` too. Default `false`.
   */
  allowHalfOpen?: boolean;
  /** How many streams to begin with, each way. Default 65,535. */
  streams?: number;
  /**
   * Offers I-DATA (RFC 8260). Without it a long message holds back all others, and a rekey. Default
   * `true`.
   */
  interleaving?: boolean;
  /** Rekey after this much data. Default 100 GB. */
  rekeyBytes?: number;
  /** Rekey after this long. Default 1 hour. */
  rekeyInterval?: number;
  /**
   * Announces DTLS over SCTP in the INIT. IANA assigned none, so both sides must agree. Default 2.
   */
  adaptationIndication?: number;
  /**
   * The PPID of control messages. IANA assigned none, so both sides must agree. Default
   * 1,146,375,251, which is 0x44544c53.
   */
  controlPpid?: number;
}

export interface ListenOptions extends DtlsSctpOptions, ListenerOptions {
  /**
   * The UDP port, or with `transport: 'raw'` the SCTP port. 0 picks one that is free on every
   * address.
   */
  port: number;
  /**
   * RFC 6083: takes clients that have no certificate. Their `identity.kind` is `'anonymous'`. A
   * client that does show one is checked, so `ca` or `pins` is still required.
   */
  rfc6083AllowAnonymous?: boolean;
  /**
   * Where to listen. The default follows the machine's addresses as they come and go, without
   * link-local IPv6, and `0.0.0.0` is those of IPv4. The native addon binds the wildcards, and so
   * also answers on link-local addresses. An array, of 8 addresses at most, turns multihoming on:
   * peers are told of them all. Default: every address.
   */
  host?: string | readonly string[];
}

export interface ConnectOptions extends DtlsSctpOptions, Abortable {
  /**
   * A name or an address. `localhost` is both 127.0.0.1 and ::1. An array turns multihoming on, and
   * the handshake tries its addresses in turn.
   */
  host: string | readonly string[];
  /**
   * Turns multihoming on, with these addresses of ours. Default: where `host` is an array, those
   * that the system sends to it from.
   */
  localAddresses?: readonly string[];
  /** The listener's UDP port, or with `transport: 'raw'` its SCTP port. */
  port: number;
  /** The name that the listener's certificate must carry. Default: `host`, or its first. */
  servername?: string;
}

/** Options of WebRTC. */
export interface WebRtcOptions extends CommonOptions {
  /**
   * Leave SCTP's checksum out where the other side agrees, since DTLS protects each packet
   * (RFC 9653). Default `true`.
   */
  zeroChecksum?: boolean;
}

export interface GatewayConnectOptions extends WebRtcOptions, Abortable {
  /** Sent with the offer, for instance `authorization`. */
  headers?: Record<string, string>;
}

export interface WebRtcListenOptions extends WebRtcOptions, ListenerOptions {
  /** The UDP port that all peers share. 0 picks one that is free on every address. Default 0. */
  port?: number;
  /** Where to listen, as for `listen`, but never an array. Default: every address. */
  host?: string;
  /**
   * The IP addresses that answers tell peers to use, each with a port if a forwarder changes it:
   * `['203.0.113.7', '[2001:db8::7]:4000']`. Default: the bound addresses, loopback included.
   */
  announce?: readonly string[];
  /** Our DTLS role, where the offer leaves the choice to us. Default `'client'`. */
  dtlsRole?: 'client' | 'server';
}
