const MIB = 1024 * 1024;

/** Sizes are bytes and times are milliseconds. Each limit but `history` holds for one node. */
export interface Limits {
  /** The largest message. Default 16 MiB. */
  readonly maxMessageSize: number;
  /** What one peer, or the HTTP requests of one identity, may send. Default 10,000. */
  readonly messagesPerSecond: number;
  /** The same, in bytes. Default 256 MiB. */
  readonly bytesPerSecond: number;
  /** Tokens of one address that may be refused, before its new ones must queue. Default 100. */
  readonly authFailuresPerSecond: number;
  /** The channels of one peer, and the rooms of one SDK client. Default 256; 3 at least. */
  readonly maxChannels: number;
  /** The longest room name, as UTF-8. Default 4096. */
  readonly maxRoomNameSize: number;
  /** Peers of both stacks, WebSockets and event streams together. Default 16,384. */
  readonly maxPeers: number;
  /** Those of one identity. Anonymous callers have none. Default 256. */
  readonly maxPeersPerIdentity: number;
  /** Those from one IPv4 address or IPv6 /64. Default 1024. */
  readonly maxPeersPerAddress: number;
  /** Unfinished handshakes on each listener. Default 1024. */
  readonly maxPendingPeers: number;
  /** What may wait for one member of a room. Default 32 MiB. */
  readonly maxQueuedBytes: number;
  /** What may wait for all members together. Default 512 MiB. */
  readonly maxQueuedBytesInAll: number;
  readonly history: HistoryLimits;
}

export interface HistoryLimits {
  /** Default 10,000. */
  readonly messagesPerRoom: number;
  /** Of all rooms together. Default 128 MiB. */
  readonly bytes: number;
  /** Default one hour. */
  readonly maxAge: number;
}

export const DEFAULT_LIMITS: Limits = {
  maxMessageSize: 16 * MIB,
  messagesPerSecond: 10_000,
  bytesPerSecond: 256 * MIB,
  authFailuresPerSecond: 100,
  maxChannels: 256,
  maxRoomNameSize: 4096,
  maxPeers: 16_384,
  maxPeersPerIdentity: 256,
  maxPeersPerAddress: 1024,
  maxPendingPeers: 1024,
  maxQueuedBytes: 32 * MIB,
  maxQueuedBytesInAll: 512 * MIB,
  history: { messagesPerRoom: 10_000, bytes: 128 * MIB, maxAge: 3_600_000 },
};

/** Counts a refusal for the metrics. `code` is one of ours, and never a peer's text. */
export type Refused = (code: SealaneErrorCode) => void;
