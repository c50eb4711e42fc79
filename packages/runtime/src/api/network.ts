/** SCTP's timers and retry limits (RFC 9260 §16). Times are milliseconds. */
export interface Timers {
  /** The retransmission timeout until a round trip has been measured. Default 1 s. */
  initialRto?: number;
  /** The shortest retransmission timeout. Default 400 ms. */
  minRto?: number;
  /** The longest retransmission timeout. Default 10 s. */
  maxRto?: number;
  /** How often an idle path is checked. `Infinity` never checks. Default 30 s. */
  heartbeatInterval?: number;
  /** How long an acknowledgement may wait. Default 200 ms. */
  delayedAck?: number;
  /** How often a packet of the handshake is sent again. Default 8. */
  maxInitRetransmissions?: number;
  /** Timeouts in a row that the peer survives. Default 10. */
  maxRetransmissions?: number;
  /** Timeouts in a row before one of several paths is `inactive`. Default 5. */
  maxPathRetransmissions?: number;
}

/** Only an `active` path takes data while there is one. `potentially-failed` is RFC 7829's. */
export type PathState = 'unconfirmed' | 'active' | 'potentially-failed' | 'inactive';

export interface PathStats {
  readonly localHost: string | undefined;
  readonly remoteHost: string | undefined;
  readonly state: PathState;
  /** Data goes here whenever it is active. */
  readonly primary: boolean;
  /** Data goes here now. */
  readonly current: boolean;
  /** The largest SCTP packet that it is known to carry. */
  readonly maxPacketSize: number;
  /** Smoothed, in milliseconds. `undefined` until it has been measured. */
  readonly roundTripTime: number | undefined;
  readonly retransmissionTimeout: number;
  readonly congestionWindow: number;
  readonly bytesInFlight: number;
}

/** What `onEvent` gets. More types may come, so pass over those that you do not know. */
export type PeerEvent =
  /** A path of a multihomed peer has changed. */
  | {
      readonly type: 'path';
      readonly localHost: string;
      readonly remoteHost: string;
      readonly state: PathState | 'removed';
    }
  /** A message with a `context` was given up, or the peer closed before acknowledging it. */
  | {
      readonly type: 'send-failed';
      readonly stream: number;
      readonly context: unknown;
      /** Whether any of it had left, in which case it may have arrived all the same. */
      readonly sent: boolean;
    }
  /** New keys have taken over, at either side's wish. `identity` may have a new certificate. */
  | { readonly type: 'rekeyed' }
  /** With `channels: false` or RFC 6083, the peer has reset these streams. None means all. */
  | { readonly type: 'streams-reset'; readonly streams: readonly number[] };

/** What `onPacket` gets. */
export interface CapturedPacket {
  readonly direction: 'in' | 'out';
  /** What carried it: UDP, IP itself, or WebRTC's DTLS, whose protection it no longer has. */
  readonly layer: 'udp' | 'raw' | 'decrypted';
  /** The ports are UDP's, except on `raw`, where they are SCTP's. */
  readonly local: { readonly host: string; readonly port: number };
  readonly remote: { readonly host: string; readonly port: number };
  /** From SCTP's common header on. It is lent until the call returns: copy it, and never change it. */
  readonly sctp: Uint8Array;
}
