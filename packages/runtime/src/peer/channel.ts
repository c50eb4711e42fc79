import type { ChannelEvent, DataChannel, MessageKind } from '@sealane/channels';
import { SealaneError } from '@sealane/wire';
import type {
  Channel,
  ChannelMessageStream,
  ChannelStats,
  Sendable,
  SendOptions,
} from '../api/channel.ts';
import type { Abortable } from '../api/options.ts';
import type { Peer } from '../api/peer.ts';
import { type Deferred, defer } from '../async/promises.ts';
import { timeOfSending } from '../clock.ts';
import { SEND_RULES, signalOf } from '../option-rules.ts';
import { Inbox } from '../receiving/inbox.ts';
import { Outbox, sendFailure, toPayload } from '../sending/outbox.ts';
import {
  type Destination,
  type OutgoingMessage,
  tooLargeError,
} from '../sending/outgoing-message.ts';
import type { Link } from './link.ts';

interface Header {
  readonly kind: MessageKind;
}

const HEADERS: Record<MessageKind, Header> = { text: { kind: 'text' }, binary: { kind: 'binary' } };

/** As in browsers, bytes that are not UTF-8 become U+FFFD, and a byte-order mark is kept. */
const textDecoder = new TextDecoder('utf-8', { ignoreBOM: true });

function present({ kind }: Header, bytes: Uint8Array): string | Uint8Array {
  return kind === 'text' ? textDecoder.decode(bytes) : bytes;
}

/** The asynchronous face of a data channel. */
export class PeerChannel implements Channel {
  readonly id: number;
  readonly label: string;
  readonly protocol: string;
  readonly ordered: boolean;
  readonly maxRetransmits: number | undefined;
  readonly maxPacketLifeTime: number | undefined;
  readonly priority: number;
  readonly maxMessageSize: number;
  readonly peer: Peer;
  onWritable: (() => void) | undefined;
  readonly #channel: DataChannel;
  readonly #link: Link;
  readonly #inbox: Inbox<Header, string | Uint8Array>;
  readonly #outbox: Outbox;
  readonly #destination: Destination;
  readonly #closed = defer<SealaneError | undefined>();
  #opened: Deferred<boolean> | undefined;
  #hasOpened: boolean;
  #end: 'closing' | { readonly error: SealaneError | undefined } | undefined;
  #messagesReceived = 0;
  #bytesReceived = 0;
  #awaitsDrain = false;

  constructor(channel: DataChannel, peer: Peer, link: Link) {
    const { maxMessageSize } = peer;
    this.id = channel.id;
    this.label = channel.label;
    this.protocol = channel.protocol;
    this.ordered = channel.ordered;
    this.maxRetransmits = channel.maxRetransmits;
    this.maxPacketLifeTime = channel.maxPacketLifeTime;
    this.priority = channel.priority;
    this.maxMessageSize = maxMessageSize;
    this.peer = peer;
    this.#channel = channel;
    this.#hasOpened = channel.state === 'open';
    this.#link = link;
    this.#inbox = new Inbox(link.window, link.settings.maxMessageSize, present);
    this.#outbox = new Outbox(link.outboxHost(channel.id));
    this.#destination = {
      isReliable: this.maxRetransmits === undefined && this.maxPacketLifeTime === undefined,
      maxMessageSize,
      takesOnlyWholeMessages: peer.mode === 'rfc6083',
      marksEmptyMessages: true,
      submit: (message) => this.#submit(message),
    };
  }

  get state(): Channel['state'] {
    if (this.#end === undefined) return this.#channel.state;
    return this.#end === 'closing' ? 'closing' : 'closed';
  }

  get bufferedAmount(): number {
    return this.#outbox.bufferedAmount;
  }

  get opened(): Promise<boolean> {
    this.#opened ??= defer();
    if (this.#hasOpened || this.state === 'closed') this.#opened.resolve(this.#hasOpened);
    return this.#opened.promise;
  }

  get closed(): Promise<SealaneError | undefined> {
    return this.#closed.promise;
  }

  send(data: Sendable, options?: SendOptions): Promise<void> {
    try {
      const payload = toPayload(data);
      const signal = signalOf(options, SEND_RULES);
      const context = options?.context;
      const destination =
        context === undefined ? this.#destination : { ...this.#destination, context };
      this.#checkUsable();
      return this.#outbox.send(payload, destination, signal);
    } catch (reason) {
      return sendFailure(reason);
    }
  }

  writeShared(bytes: Uint8Array, text: boolean): void {
    if (bytes.length > this.maxMessageSize) throw tooLargeError(this.#destination);
    try {
      this.#checkUsable();
      const shared = text ? 'text' : 'binary';
      void this.#outbox.send(bytes, { ...this.#destination, shared }, undefined);
    } catch (refusal) {
      if (!(refusal instanceof SealaneError)) throw refusal;
      return;
    }
    if (this.#awaitsDrain) return;
    this.#awaitsDrain = true;
    void this.#outbox.drained().then(() => {
      this.#awaitsDrain = false;
      this.onWritable?.();
    });
  }

  async receive(options?: Abortable): Promise<string | Uint8Array | undefined> {
    return (await this.#inbox.read(signalOf(options))).value;
  }

  [Symbol.asyncIterator](): AsyncIterator<string | Uint8Array> {
    return this.#inbox.messages(undefined);
  }

  messageStreams(options?: Abortable): AsyncIterableIterator<ChannelMessageStream> {
    return this.#inbox.streams(signalOf(options));
  }

  async close(): Promise<void> {
    this.#inbox.close();
    if (this.#end === undefined) {
      this.#end = 'closing';
      await this.#outbox.drained();
      this.#link.control.run((now) => this.#channel.close(now));
    }
    await this.closed;
  }

  stats(): ChannelStats {
    return {
      messagesSent: this.#outbox.messagesSent,
      bytesSent: this.#outbox.bytesSent,
      messagesReceived: this.#messagesReceived,
      bytesReceived: this.#bytesReceived,
    };
  }

  handleOpen(): void {
    this.#hasOpened = true;
    this.#opened?.resolve(true);
  }

  handleData(part: Extract<ChannelEvent, { type: 'data' }>): void {
    this.#bytesReceived += part.bytes.length;
    if (part.last) this.#messagesReceived++;
    this.#inbox.add(part, HEADERS[part.kind]);
  }

  handleAbandoned(messageId: number): void {
    this.#inbox.abandon(messageId);
  }

  /** The other side will send no more. */
  endReceiving(): void {
    this.#inbox.end(undefined);
  }

  handleClose(error: SealaneError | undefined): void {
    this.#end = { error };
    // SCTP acknowledges the messages of a refused channel, but nobody gets them.
    const mayHaveLost = error && error.code !== 'ERR_CHANNEL_CLOSE_TIMEOUT';
    if (mayHaveLost && this.#destination.isReliable && this.#outbox.messagesSent > 0) {
      this.#link.noteLostMessage();
    }
    if (!this.#outbox.isEmpty) this.#outbox.fail(error ?? channelClosedError('closed'));
    this.#inbox.end(error);
    this.#opened?.resolve(false);
    this.#closed.resolve(error);
    if (!this.#awaitsDrain) queueMicrotask(() => this.onWritable?.());
  }

  drained(): Promise<void> {
    return this.#outbox.drained();
  }

  #checkUsable(): void {
    if (typeof this.#end === 'object') throw this.#end.error ?? channelClosedError('closed');
    if (this.state === 'closing') throw channelClosedError('closing');
    this.#link.checkUsable();
  }

  #submit(message: OutgoingMessage): void {
    const kind = message.isText ? 'text' : 'binary';
    const { context } = message.destination;
    const now = timeOfSending(this.maxPacketLifeTime);
    if (message.size === 0) this.#channel.sendEmpty(kind, message, now, context);
    else this.#channel.send(kind, message, now, context);
  }
}

function channelClosedError(state: 'closing' | 'closed'): SealaneError {
  return new SealaneError('ERR_CHANNEL_CLOSED', `cannot send: the channel is ${state}`);
}
