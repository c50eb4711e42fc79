import type { SealaneError, Waiter } from '@sealane/wire';
import type { DataChannel } from './channels/data-channel.ts';

export interface ChannelEvent {
  /**
   * - `channel-incoming`: the peer opened it. It is open already, and no `channel-open` follows.
   * - `channel-open`: one of ours was answered or, if pre-negotiated, has its transport.
   * - `channel-closing`: the peer began to close it.
   * - `channel-closed`: its last event. Its `error` says why, and its inbox can still be read.
   */
  readonly type: 'channel-incoming' | 'channel-open' | 'channel-closing' | 'channel-closed';
  readonly channel: DataChannel;
}

export type OwnEvent =
  | Waiter
  | ChannelEvent
  /** The peer reset these streams of bare messages. An empty list means all of them. */
  | { readonly type: 'streams-reset'; readonly streams: readonly number[] }
  | { readonly type: 'warning'; readonly error: SealaneError };

/** A session's own events, and those of its transport that are not about incoming messages. */
export type SessionEvent<TransportEvent> =
  OwnEvent | Exclude<TransportEvent, { type: 'data' | 'message-abandoned' | 'incoming-reset' }>;
