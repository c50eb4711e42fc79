import { type DataChannel, kindOf, type MessageKind } from '@sealane/session';
import { SealaneError, type Waiter } from '@sealane/wire';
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
import { InboxReader, type Presentation } from './receiving.ts';
import { send, sendFailure, toPayload } from './sending.ts';

/** As in browsers, bytes that are not UTF-8 become U+FFFD, and a byte-order mark is kept. */
const textDecoder = new TextDecoder('utf-8', { ignoreBOM: true });

const PRESENTATION: Presentation<string | Uint8Array, { kind: MessageKind }> = {
  whole: ({ ppid, bytes }) => (kindOf(ppid) === 'text' ? textDecoder.decode(bytes) : bytes),
  header: ({ ppid }) => ({ kind: kindOf(ppid) as MessageKind }),
};

/** The asynchronous face of a data channel. Its promises and its reader are made when first used. */
export class RuntimeChannel implements Channel {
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
  #reader: InboxReader<string | Uint8Array, { kind: MessageKind }> | undefined;
  #opened: Deferred<boolean> | undefined;
  #closed: Deferred<SealaneError | undefined> | undefined;
  #drainWaiter: Waiter | undefined;

  constructor(channel: DataChannel, peer: Peer) {
    this.id = channel.id;
    this.label = channel.label;
    this.protocol = channel.protocol;
    this.ordered = channel.ordered;
    this.maxRetransmits = channel.maxRetransmits;
    this.maxPacketLifeTime = channel.maxPacketLifeTime;
    this.priority = channel.priority;
    this.maxMessageSize = peer.maxMessageSize;
    this.peer = peer;
    this.#channel = channel;
  }

  get state(): Channel['state'] {
    return this.#channel.state;
  }

  get bufferedAmount(): number {
    return this.#channel.stream?.buffered ?? 0;
  }

  get opened(): Promise<boolean> {
    this.#opened ??= defer();
    this.#settlePromises();
    return this.#opened.promise;
  }

  get closed(): Promise<SealaneError | undefined> {
    this.#closed ??= defer();
    this.#settlePromises();
    return this.#closed.promise;
  }

  send(data: Sendable, options?: SendOptions): Promise<void> {
    try {
      const payload = toPayload(data);
      signalOf(options, SEND_RULES);
      return send(this.#channel.outbox(), payload, options, timeOfSending(this.maxPacketLifeTime));
    } catch (reason) {
      return sendFailure(reason);
    }
  }

  writeShared(bytes: Uint8Array, text: boolean): void {
    try {
      const outbox = this.#channel.outbox();
      outbox.writeShared(bytes, text, timeOfSending(this.maxPacketLifeTime));
      this.#drainWaiter ??= { type: 'ready', wake: () => this.#tellDrained() };
      outbox.stream.notifyWhenEmpty(this.#drainWaiter);
    } catch (error) {
      // Any other refusal means that the channel or its peer is closing.
      if (!(error instanceof SealaneError) || error.code === 'ERR_MESSAGE_TOO_LARGE') throw error;
    }
  }

  receive(options?: Abortable): Promise<string | Uint8Array | undefined> {
    try {
      return this.#read().receive(signalOf(options));
    } catch (reason) {
      return Promise.reject(reason);
    }
  }

  [Symbol.asyncIterator](): AsyncIterator<string | Uint8Array> {
    return this.#read().messages(undefined);
  }

  messageStreams(options?: Abortable): AsyncIterableIterator<ChannelMessageStream> {
    return this.#read().streams(signalOf(options));
  }

  async close(): Promise<void> {
    this.#channel.close();
    await this.closed;
  }

  stats(): ChannelStats {
    const { stream, inbox } = this.#channel;
    return {
      messagesSent: stream?.messagesSent ?? 0,
      bytesSent: stream?.bytesSent ?? 0,
      messagesReceived: inbox.messagesReceived,
      bytesReceived: inbox.bytesReceived,
    };
  }

  handleOpen(): void {
    this.#settlePromises();
  }

  handleClose(): void {
    this.#settlePromises();
    // The peer may be in the middle of its own close, which a throw from here must not interrupt.
    if (this.onWritable) queueMicrotask(() => this.onWritable?.());
  }

  #settlePromises(): void {
    const { state, hasOpened, error } = this.#channel;
    if (hasOpened || state === 'closed') this.#opened?.resolve(hasOpened);
    if (state === 'closed') this.#closed?.resolve(error);
  }

  #tellDrained(): void {
    if (this.state !== 'closed') this.onWritable?.();
  }

  #read(): InboxReader<string | Uint8Array, { kind: MessageKind }> {
    this.#reader ??= new InboxReader(this.#channel.inbox, PRESENTATION);
    return this.#reader;
  }
}
