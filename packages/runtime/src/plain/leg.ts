import type { MessageHeader, MessageStream, Peer } from '../api/peer.ts';

export type MessageTerms = Pick<MessageHeader, 'stream' | 'ppid' | 'ordered'>;

/** One of the two associations that a tunnel joins. A `Peer` is one. */
export interface Leg extends Pick<Peer, 'state' | 'remote' | 'closed' | 'flush' | 'abort'> {
  messageStreams(): AsyncIterable<MessageStream>;
  /** Takes one message at a time: wait for each before sending the next. */
  send(parts: AsyncIterable<Uint8Array>, terms: MessageTerms): Promise<void>;
  close(): Peer['closed'];
}

/** A listener of either kind. */
export interface Entrance {
  readonly port: number;
  close(): Promise<void>;
}
