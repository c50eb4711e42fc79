import type { CertificateIdentity } from '@sealane/pki';
import type { SealaneError } from '@sealane/wire';
import type { Channel, ChannelOptions, DeliveryOptions, Sendable, SendOptions } from './channel.ts';
import type { PathStats } from './network.ts';
import type { Abortable, SecurityOptions } from './options.ts';

/** A validated certificate on DTLS over SCTP; on WebRTC, the fingerprint that the SDP gave. */
export type PeerIdentity =
  | ({ readonly kind: 'certificate' } & CertificateIdentity)
  | { readonly kind: 'fingerprint'; readonly name: string; readonly fingerprint: string }
  /** A client that `rfc6083AllowAnonymous` let in. Nothing is known of it. */
  | { readonly kind: 'anonymous'; readonly name: 'anonymous'; readonly fingerprint?: undefined };

export interface PeerSecurity {
  readonly version: '1.3' | '1.2';
  /** The IANA name, such as `TLS_AES_128_GCM_SHA256`. */
  readonly cipherSuite: string;
  /** The key exchange, such as `X25519MLKEM768`. */
  readonly group: string;
}

export interface CloseResult {
  /** The close was clean, and the other side acknowledged every reliable message queued here. */
  readonly delivered: boolean;
  readonly error?: SealaneError;
}

export interface MessageSendOptions extends DeliveryOptions, SendOptions {
  /** The SCTP stream. Default 0. */
  stream?: number;
  /** The payload protocol identifier. Default 0. */
  ppid?: number;
  /** The stream's weight in the `scheduler` while it sends this. Default 256. */
  priority?: number;
}

export interface MessageHeader {
  readonly stream: number;
  readonly ppid: number;
  readonly ordered: boolean;
  /** False only for what `rfc6083AllowPlaintext` let in, which may not be the peer's at all. */
  readonly encrypted: boolean;
}

/** A bare SCTP message, outside any channel. */
export interface Message extends MessageHeader {
  readonly data: Uint8Array;
}

/**
 * A bare message that may still be arriving. Read it to its end, or `break` to drop the rest. One
 * that the sender gives up throws `ERR_MESSAGE_ABANDONED`.
 */
export interface MessageStream extends MessageHeader, AsyncIterable<Uint8Array> {}

/** Counted by SCTP, so handshakes and channel openings that it carries are included. */
export interface PeerStats {
  readonly packetsSent: number;
  readonly packetsReceived: number;
  readonly packetsDiscarded: number;
  readonly bytesSent: number;
  readonly bytesReceived: number;
  readonly messagesSent: number;
  readonly messagesReceived: number;
  readonly messagesAbandoned: number;
  readonly retransmissions: number;
  readonly checksumsComputed: number;
  /** Checksums that RFC 9653 made needless, in both directions. */
  readonly checksumsSaved: number;
  /** Smoothed, in milliseconds. `undefined` until it has been measured. */
  readonly roundTripTime: number | undefined;
  readonly congestionWindow: number;
  /** The room that we have left for the peer's data. */
  readonly receiveWindow: number;
  /** The room that the peer has left for ours. */
  readonly peerReceiveWindow: number;
  readonly rekeys: number;
  /** One, unless the peer is multihomed. The figures above are those of the current path. */
  readonly paths: readonly PathStats[];
}

/**
 * The other end of an association. Channels and messages wait until they are read, also after the
 * peer has closed. Its iterators end at a clean close, and otherwise throw its error.
 *
 * @example
 * for await (const channel of peer.channels()) serve(channel);
 */
export interface Peer {
  /** Random and unguessable. The two ends do not share it. */
  readonly id: string;
  /**
   * The protocol in use. `'webrtc'` is SCTP inside DTLS. The other two are DTLS over SCTP, in its
   * newer form and in that of RFC 6083, whether on UDP or on raw IP.
   */
  readonly mode: 'webrtc' | 'dtls-sctp' | 'rfc6083';
  /** The largest message that the other side takes: 16384 under RFC 6083, `Infinity` if any. */
  readonly maxMessageSize: number;
  readonly state: 'connecting' | 'connected' | 'closing' | 'closed';
  /** Proven once the peer is connected. It follows a certificate that is renewed at a rekey. */
  readonly identity: PeerIdentity;
  /** The peer's address, once it is known. The port is UDP's, or on raw IP that of SCTP. */
  readonly remote: { readonly host: string; readonly port: number } | undefined;
  readonly security: PeerSecurity | undefined;
  /** How many streams can be used in both directions, once it is connected. */
  readonly streamCount: number;
  /** Resolves when the peer has closed, for whatever reason. Never rejects. */
  readonly closed: Promise<CloseResult>;

  /** The channel takes messages at once. Throws if the peer is closing or closed. */
  openChannel(label: string, options?: ChannelOptions): Channel;

  /** The channels that the other side opens. */
  channels(options?: Abortable): AsyncIterableIterator<Channel>;

  /**
   * Sends a bare message, in the manner of `Channel.send`. Text goes as UTF-8. DTLS over SCTP only.
   *
   * @example
   * await peer.send(request, { stream: 1, ppid: 47 });
   */
  send(data: Sendable, options?: MessageSendOptions): Promise<void>;

  /** Whole bare messages, as they complete. DTLS over SCTP only. */
  messages(options?: Abortable): AsyncIterableIterator<Message>;

  /** Bare messages of any size, as they begin. DTLS over SCTP only. */
  messageStreams(options?: Abortable): AsyncIterableIterator<MessageStream>;

  /**
   * Resolves when nothing is queued or unacknowledged: RFC 6458's sender-dry event. Rejects if the
   * peer closes with an error first.
   */
  flush(): Promise<void>;

  /**
   * Resets streams other than 0 (RFC 6525): ours after what is queued on them, or the peer's by
   * asking it. Until it resolves, our own take no messages. Needs `channels: false`. A refusal is
   * `ERR_REFUSED`.
   */
  resetStreams(direction: 'outgoing' | 'incoming', streams: readonly number[]): Promise<void>;

  /** Raises `streamCount`, for both sides. Needs `channels: false`. A refusal is `ERR_REFUSED`. */
  addStreams(count: number): Promise<void>;

  /** Sends to this address of a multihomed peer whenever it can be reached. */
  setPrimaryPath(remoteHost: string): void;

  /**
   * Adds or deletes an address of ours, or asks the peer to prefer it (RFC 5061). Both sides must
   * be multihomed. A refusal is `ERR_REFUSED`.
   *
   * @example
   * await peer.changeAddress('add', '192.0.2.7');
   * await peer.changeAddress('set-primary', '192.0.2.7');
   */
  changeAddress(action: 'add' | 'delete' | 'set-primary', localHost: string): Promise<void>;

  /**
   * Makes new keys and checks both certificates again, while messages go on. Resolves when new
   * keys protect what we send. DTLS over SCTP only.
   */
  rekey(): Promise<void>;

  /**
   * Replaces the given options and keeps the others, from the next rekey. If it throws, nothing
   * has changed. DTLS over SCTP only.
   *
   * @example
   * peer.updateCertificates({ cert: renewed.cert, key: renewed.key });
   * await peer.rekey();
   */
  updateCertificates(options: Partial<SecurityOptions>): void;

  /**
   * Sends what is queued, then closes. That takes as long as the other side takes to read, so give
   * a signal to bound it: the signal turns the close into an abort, and the promise still resolves.
   *
   * @example
   * const { delivered } = await peer.close({ signal: AbortSignal.timeout(5000) });
   */
  close(options?: Abortable): Promise<CloseResult>;

  /** Closes at once with `ERR_ABORTED`, dropping what is queued. `reason` may travel unencrypted. */
  abort(reason?: string): void;

  stats(): PeerStats;
}
