import { setTimeout as delay } from 'node:timers/promises';
import type { Caller } from '@sealane/rooms';
import { tooLarge } from '@sealane/rooms';
import type {
  Channel,
  ChannelMessageStream,
  ChannelStats,
  Peer,
  SealaneError,
  Sendable,
  SendOptions,
} from '@sealane/runtime';
import { forbidden } from '../access/errors.ts';

type ReadOptions = Parameters<Channel['receive']>[0];

/**
 * A channel as a handler gets it. Reading keeps to the caller's rate, so that the receive window
 * slows a fast sender and nothing is lost. It ends when the caller has lost its rights.
 */
export class GuardedChannel implements Channel {
  readonly id: number;
  readonly label: string;
  readonly protocol: string;
  readonly ordered: boolean;
  readonly maxRetransmits: number | undefined;
  readonly maxPacketLifeTime: number | undefined;
  readonly priority: number;
  readonly maxMessageSize: number;
  readonly peer: Peer;
  readonly #channel: Channel;
  readonly #caller: Caller;
  readonly #sizeLimit: number;
  readonly #isAllowed: () => boolean;
  #delay = 0;

  constructor(channel: Channel, caller: Caller, sizeLimit: number, isAllowed: () => boolean) {
    this.id = channel.id;
    this.label = channel.label;
    this.protocol = channel.protocol;
    this.ordered = channel.ordered;
    this.maxRetransmits = channel.maxRetransmits;
    this.maxPacketLifeTime = channel.maxPacketLifeTime;
    this.priority = channel.priority;
    this.maxMessageSize = channel.maxMessageSize;
    this.peer = channel.peer;
    this.#channel = channel;
    this.#caller = caller;
    this.#sizeLimit = sizeLimit;
    this.#isAllowed = isAllowed;
  }

  get state(): Channel['state'] {
    return this.#channel.state;
  }

  get bufferedAmount(): number {
    return this.#channel.bufferedAmount;
  }

  get opened(): Promise<boolean> {
    return this.#channel.opened;
  }

  get closed(): Promise<SealaneError | undefined> {
    return this.#channel.closed;
  }

  send(data: Sendable, options?: SendOptions): Promise<void> {
    return this.#channel.send(data, options);
  }

  writeShared(bytes: Uint8Array, text: boolean): void {
    this.#channel.writeShared(bytes, text);
  }

  get onWritable(): Channel['onWritable'] {
    return this.#channel.onWritable;
  }

  set onWritable(callback: Channel['onWritable']) {
    this.#channel.onWritable = callback;
  }

  async receive(options?: ReadOptions): Promise<string | Uint8Array | undefined> {
    if (this.#delay > 0) await this.#wait(options);
    const message = await this.#channel.receive(options);
    if (message === undefined || !this.#isAllowed()) return undefined;
    const size = Buffer.byteLength(message);
    this.#delay = this.#caller.paceMessage(size);
    if (size > this.#sizeLimit) throw tooLarge(size, this.#sizeLimit);
    return message;
  }

  async *[Symbol.asyncIterator](): AsyncIterator<string | Uint8Array> {
    for (let next = await this.receive(); next !== undefined; next = await this.receive()) {
      yield next;
    }
  }

  async *messageStreams(options?: ReadOptions): AsyncIterableIterator<ChannelMessageStream> {
    for await (const message of this.#channel.messageStreams(options)) {
      if (!this.#isAllowed()) return;
      this.#delay = this.#caller.paceMessage(0);
      yield { kind: message.kind, [Symbol.asyncIterator]: () => this.#parts(message, options) };
      if (this.#delay > 0) await this.#wait(options);
    }
  }

  close(): Promise<void> {
    return this.#channel.close();
  }

  stats(): ChannelStats {
    return this.#channel.stats();
  }

  /** A message may never end, so the rate and the rights hold for each part. */
  async *#parts(message: ChannelMessageStream, options: ReadOptions): AsyncIterator<Uint8Array> {
    for await (const part of message) {
      if (!this.#isAllowed()) throw forbidden('the sender lost its rights during the message');
      this.#delay = this.#caller.paceMessage(part.length, 0);
      yield part;
      if (this.#delay > 0) await this.#wait(options);
    }
  }

  async #wait(options: ReadOptions): Promise<void> {
    await delay(this.#delay, undefined, options).catch(() => options?.signal?.throwIfAborted());
    this.#delay = 0;
  }
}
