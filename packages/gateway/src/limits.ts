import { LANES } from '@sealane/envelope';
import type { HistoryLimits } from '@sealane/rooms';
import {
  boundsOf,
  integer,
  LISTEN_RULES,
  MEBIBYTE,
  type Rules,
  size,
  time,
  withDefaults,
} from '@sealane/runtime/declarations';

/** Sizes are bytes and times are milliseconds. Each limit but `history` holds for one node. */
export interface Limits {
  /**
   * The largest message. Beyond it comes `ERR_MESSAGE_TOO_LARGE`. NATS has its own limit too. Only
   * the rate bounds a handler's `messageStreams()`. Default 16 MiB.
   */
  readonly maxMessageSize: number;
  /**
   * What one peer, or the HTTP requests of one identity, may send. Beyond it comes
   * `ERR_RATE_LIMITED`. Default 10,000.
   */
  readonly messagesPerSecond: number;
  /** The same, in bytes. Default 256 MiB. */
  readonly bytesPerSecond: number;
  /**
   * Missing or invalid tokens from one address, before its new ones must queue. Connected peers
   * stay. Default 100.
   */
  readonly authFailuresPerSecond: number;
  /**
   * The channels of one peer. A further one closes, with `ERR_TOO_MANY_CHANNELS` on
   * `sealane/refusals`, which does not count itself. It also bounds the rooms of one SDK client,
   * with `ERR_TOO_MANY_ROOMS`. Default 256.
   */
  readonly maxChannels: number;
  /** The longest room name, as UTF-8. Beyond it comes `ERR_ROOM_NAME_INVALID`. Default 4 KiB. */
  readonly maxRoomNameSize: number;
  /**
   * Peers of both stacks, WebSockets and event streams together. Beyond it comes
   * `ERR_TOO_MANY_PEERS`. Default 16,384.
   */
  readonly maxPeers: number;
  /**
   * Those of one identity. Anonymous callers are exempt. Beyond it comes
   * `ERR_TOO_MANY_PEERS_FOR_IDENTITY`. Default 256.
   */
  readonly maxPeersPerIdentity: number;
  /**
   * Those from one IPv4 address or IPv6 /64. Beyond it comes `ERR_TOO_MANY_PEERS_FROM_ADDRESS`.
   * Default 1024.
   */
  readonly maxPeersPerAddress: number;
  /**
   * Unfinished handshakes on each listener. Beyond it comes `ERR_TOO_MANY_PENDING_PEERS`.
   * Default 1024.
   */
  readonly maxPendingPeers: number;
  /**
   * What may wait for one member of a room. Beyond it, `ERR_TOO_SLOW` ends a stock channel or an
   * event stream. An SDK member stays, and goes on from the history. Default 32 MiB.
   */
  readonly maxQueuedBytes: number;
  /** The same, for all members together. Default 512 MiB. */
  readonly maxQueuedBytesInAll: number;
  /** Beyond one of these the oldest messages go, and whoever asks for them gets a gap. */
  readonly history: HistoryLimits;
}

/** @internal */
export const HISTORY_RULES = {
  messagesPerRoom: { ...integer(), default: 10_000 },
  bytes: { ...size(), default: 128 * MEBIBYTE },
  maxAge: { ...time(), default: 3_600_000 },
} satisfies Rules<HistoryLimits>;

/** @internal */
export const LIMIT_RULES = {
  maxMessageSize: LISTEN_RULES.maxMessageSize,
  messagesPerSecond: { ...integer(), default: 10_000 },
  bytesPerSecond: { ...size(), default: 256 * MEBIBYTE },
  authFailuresPerSecond: { ...integer(), default: 100 },
  // The SDK opens one for each lane, and the channel for refusals needs a stream too.
  maxChannels: {
    ...integer(LANES.length, boundsOf(LISTEN_RULES.maxChannels)[1] - 1),
    default: 256,
  },
  maxRoomNameSize: { ...size(), default: 4096 },
  maxPeers: LISTEN_RULES.maxPeers,
  maxPeersPerIdentity: { ...integer(), default: 256 },
  maxPeersPerAddress: { ...integer(), default: 1024 },
  maxPendingPeers: LISTEN_RULES.maxPendingPeers,
  maxQueuedBytes: { ...size(), default: 32 * MEBIBYTE },
  maxQueuedBytesInAll: { ...size(), default: 512 * MEBIBYTE },
} satisfies Rules<Omit<Limits, 'history'>>;

/** @internal */
export const DEFAULT_LIMITS: Limits = {
  ...withDefaults({} as Limits, LIMIT_RULES),
  history: withDefaults({} as HistoryLimits, HISTORY_RULES),
};

/**
 * What the gateway sets on both listeners.
 *
 * @internal
 */
export const LISTENER_LIMITS = [
  'maxMessageSize',
  'maxChannels',
  'maxPeers',
  'maxPeersPerAddress',
  'maxPendingPeers',
] as const;

/** Counts a refusal for the metrics. `code` is one of ours, and never a peer's text. */
export type Refused = (code: SealaneErrorCode) => void;
