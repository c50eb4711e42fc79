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
  /** Our certificate and any intermediates, in any order. */
  cert: string | Uint8Array | readonly (string | Uint8Array)[];
  key: string | Uint8Array;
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
   * How much unread data a peer may send before it has to wait. By default it starts at 1 MiB and
   * grows. Given without `maxReceiveWindow`, it is fixed.
   */
  receiveWindow?: number;
  /** How far the window may grow on a long, fast path, while you keep reading. Default 16 MiB. */
  maxReceiveWindow?: number;
  /** How streams and channels share the connection (RFC 8260). Default `'weighted-fair'`. */
  scheduler?: 'weighted-fair' | 'priority' | 'round-robin';
  /** `'reno'` is that of RFC 9260. Default `'cubic'`. */
  congestionControl?: 'cubic' | 'reno';
  /**
   * The largest IP packet to probe for, from 1280 up. Default 9000, and 1500 on WebRTC. The
   * fallback back end cannot forbid fragmentation, and stays at 1280.
   */
  maxPathMtu?: number;
  timers?: Timers;
  /** How many channels one peer may have open, from both sides together. Default 16384. */
  maxChannels?: number;
  /** Default 10 seconds for `connect`, and 30 for a listener's handshakes. */
  connectTimeout?: number;
  /** Default both. */
  dtlsVersions?: readonly ('1.3' | '1.2')[];
  /** Gets secrets in the NSS key log format. Whoever reads them can decrypt the traffic. */
  keyLog?(line: string): void;
  /** Gets what is worth logging and has no caller to fail, such as a refused handshake. */
  onWarning?(error: SealaneError, peer?: Peer): void;
  /** Gets changes of paths, and messages that failed. A throw ends that peer. */
  onEvent?(event: PeerEvent, peer: Peer): void;
  /** Gets every SCTP packet. On WebRTC they are decrypted. A throw goes to `onWarning`. */
  onPacket?(packet: CapturedPacket): void;
}

/** Options of both listeners. */
export interface ListenerOptions {
  /** Counts peers that are still connecting too. Default 16384. */
  maxPeers?: number;
  /** Peers whose handshake has not finished. Default 1024. */
  maxPendingPeers?: number;
  /** Peers from one IPv4 address, or one IPv6 /64. By default only `maxPeers` limits them. */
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
  /** RFC 6083: ends the exporter label with a NUL, as OpenSSL's `-sctp_label_bug` does. */
  rfc6083LabelBug?: boolean;
  /** RFC 6083: takes messages sent before the handshake. Anyone could have written them. */
  rfc6083AllowPlaintext?: boolean;
  /** The listener's SCTP port, inside UDP. Default 5000. Not for `transport: 'raw'`. */
  sctpPort?: number;
  /** By default PPIDs 50 to 57 belong to channels. With `false`, every message is bare. */
  channels?: boolean;
  /**
   * As in `node:net`: when the other side closes, iteration ends after its last message, but
   * `send` goes on working until you call `close` too. Default false.
   */
  allowHalfOpen?: boolean;
  /** How many streams to begin with, each way. Default 65535. */
  streams?: number;
  /** Offer I-DATA (RFC 8260), with which a small message can pass a large one. Default true. */
  interleaving?: boolean;
  /** Rekey after this much data. Default 100 GB. */
  rekeyBytes?: number;
  /** Rekey after this long. Default one hour. */
  rekeyInterval?: number;
  /** IANA assigned none, so both sides must agree. Default 2. */
  adaptationIndication?: number;
  /** IANA assigned none, so both sides must agree. Default 0x44544c53. */
  controlPpid?: number;
}

export interface ListenOptions extends DtlsSctpOptions, ListenerOptions {
  /** The UDP port, or with `transport: 'raw'` the SCTP port. 0 picks a free one. */
  port: number;
  /** RFC 6083: takes clients that have no certificate. Their `identity.kind` is `'anonymous'`. */
  rfc6083AllowAnonymous?: boolean;
  /**
   * Default: every address that the machine has now. An array, of 8 addresses at most, turns
   * multihoming on: peers are told of them all.
   */
  host?: string | readonly string[];
}

export interface ConnectOptions extends DtlsSctpOptions, Abortable {
  /** An array turns multihoming on. The handshake tries its addresses in turn. */
  host: string | readonly string[];
  /**
   * Turns multihoming on, with these addresses of ours. Default, where `host` is an array: those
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
   * (RFC 9653). Default true.
   */
  zeroChecksum?: boolean;
}

export interface GatewayConnectOptions extends WebRtcOptions, Abortable {
  /** Sent with the offer, for instance `authorization`. */
  headers?: Record<string, string>;
}

export interface WebRtcListenOptions extends WebRtcOptions, ListenerOptions {
  /** The UDP port that all peers share. Default 0, which picks a free one. */
  port?: number;
  /** Default: every address that the machine has now. */
  host?: string;
  /**
   * The IP addresses that answers tell peers to use, each with a port if a forwarder changes it:
   * `['203.0.113.7', '[2001:db8::7]:4000']`. Default: the bound addresses, loopback included.
   */
  announce?: readonly string[];
  /** Our DTLS role, where the offer leaves the choice to us. */
  dtlsRole?: 'client' | 'server';
}
