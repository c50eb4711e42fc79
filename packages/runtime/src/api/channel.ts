import type { SealaneError } from '@sealane/wire';
import type { Abortable } from './options.ts';
import type { Peer } from './peer.ts';

/** One message. An async iterable is one binary message of any size, read as it can be sent. */
export type Sendable = string | Uint8Array | ArrayBuffer | AsyncIterable<Uint8Array>;

/** How messages travel. They are ordered and reliable by default. Set at most one limit. */
export interface DeliveryOptions {
  /** Whether messages arrive in the order of sending. Default `true`. */
  ordered?: boolean;
  /** Give a message up after this many retransmissions. */
  maxRetransmits?: number;
  /** Give a message up after this many milliseconds. */
  maxPacketLifeTime?: number;
}

export interface SendOptions extends Abortable {
  /** Any value. If the message is never acknowledged, `onEvent` gets it back in a `send-failed`. */
  context?: unknown;
}

export interface ChannelOptions extends DeliveryOptions {
  /** Names the protocol that is spoken on the channel. */
  protocol?: string;
  /** Its weight in the `scheduler`, on both sides (RFC 8831 §6.4). Default 256. */
  priority?: number;
  /** Both sides open the channel with this id, and neither finds it in `channels()`. */
  negotiatedId?: number;
}

/**
 * A message that may still be arriving. Read it to its end, or `break` to drop the rest. One that
 * the sender gives up throws `ERR_MESSAGE_ABANDONED`.
 */
export interface ChannelMessageStream extends AsyncIterable<Uint8Array> {
  readonly kind: 'text' | 'binary';
}

export interface ChannelStats {
  /** Messages that have left the buffer. */
  readonly messagesSent: number;
  readonly bytesSent: number;
  /** Messages that have arrived, read or not. */
  readonly messagesReceived: number;
  readonly bytesReceived: number;
}

/**
 * A data channel, the same on both stacks. Iterating gives text as strings and the rest as bytes.
 * It ends after the last message of a clean close, and otherwise throws the peer's error there.
 * Leaving the loop neither closes the channel nor loses a message.
 *
 * @example
 * const channel = peer.openChannel('lobby');
 * await channel.send('hello');
 * for await (const message of channel) console.log(message);
 */
export interface Channel extends AsyncIterable<string | Uint8Array> {
  /** The SCTP stream. */
  readonly id: number;
  readonly label: string;
  readonly protocol: string;
  readonly ordered: boolean;
  readonly maxRetransmits: number | undefined;
  readonly maxPacketLifeTime: number | undefined;
  readonly priority: number;
  readonly peer: Peer;
  readonly state: 'connecting' | 'open' | 'closing' | 'closed';
  /** Bytes that `send` has queued and the network has not yet taken. */
  readonly bufferedAmount: number;
  /** The largest message that the other side takes. `Infinity` if it names no limit. */
  readonly maxMessageSize: number;
  /** True once the channel is open, and false if it closes first. `send` need not wait for it. */
  readonly opened: Promise<boolean>;
  /** Resolves when the channel has closed, with the error if one closed it. Never rejects. */
  readonly closed: Promise<SealaneError | undefined>;

  /**
   * Queues a copy of the message at once, in call order, also while connecting. Resolves when
   * there is room for more, which does not mean that it has arrived. If the signal aborts first,
   * or an iterable throws, the message is given up and never arrives whole.
   *
   * @example
   * for (const line of lines) await channel.send(line);
   * await channel.send(createReadStream('film.mkv'));
   */
  send(data: Sendable, options?: SendOptions): Promise<void>;

  /**
   * The next whole message, or `undefined` after the last one of a clean close. An abort takes no
   * message. One over the `maxMessageSize` option is dropped with `ERR_MESSAGE_TOO_LARGE`, and
   * the channel stays open.
   *
   * @example
   * const reply = await channel.receive({ signal: AbortSignal.timeout(1000) });
   */
  receive(options?: Abortable): Promise<string | Uint8Array | undefined>;

  /**
   * Gives each message as it begins, whatever its size.
   *
   * @example
   * for await (const message of channel.messageStreams()) {
   *   await pipeline(message, createWriteStream('film.mkv'));
   * }
   */
  messageStreams(options?: Abortable): AsyncIterableIterator<ChannelMessageStream>;

  /**
   * Sends what is queued, then closes both directions. What has arrived can still be read, but no
   * longer holds back the peer's other channels. Never rejects.
   */
  close(): Promise<void>;

  stats(): ChannelStats;

  /**
   * Queues bytes that will never change, with no copy and no promise. `text` says that they are
   * UTF-8. Does nothing once the channel or its peer is closing, and throws for a message above
   * `maxMessageSize`.
   * @internal
   */
  writeShared(bytes: Uint8Array, text: boolean): void;

  /**
   * Called once the queue has drained after a `writeShared`, or the channel has closed. It may write.
   * @internal
   */
  onWritable: (() => void) | undefined;
}
