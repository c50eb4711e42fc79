import {
  invalidArgument,
  type MessageTransport,
  Queue,
  SealaneError,
  type TransportEvent,
} from '@sealane/wire';
import { Allowance, ChannelOverflow } from './allowance.ts';
import type { ChannelEvent, DataChannel } from './data-channel.ts';
import { writeOpen } from './dcep.ts';
import { PPID_DCEP } from './ppid.ts';
import {
  type ChannelOptions,
  type ChannelProperties,
  EXEMPT,
  resolveProperties,
  streamPriority,
} from './properties.ts';
import { StreamIds } from './stream-ids.ts';
import { type Arrival, PEER_RESET, type StreamHost, StreamPair } from './stream-pair.ts';

/** With this many streams that have no channel, the reset of an unused one is not answered. */
const MAX_VACANT_STREAMS = 1024;

/** About what such a stream takes, here and in the transport, until both sides have reset it. */
const VACANT_STREAM_BYTES = 640;

export interface MultiplexerOptions {
  /** Of the streams that we choose. RFC 8832 §4: the DTLS client's are even. */
  readonly parity: 'even' | 'odd';
  /** 1 where the transport keeps stream 0 for itself. */
  readonly firstStreamId: 0 | 1;
  /** Open at one time, from both sides together. Default 16384. */
  readonly maxChannels?: number | undefined;
}

/**
 * The data channels of one transport. Give it the transport's events, in order, and empty
 * `pollEvent` after each of them and after each command.
 */
export class ChannelMultiplexer {
  readonly #transport: MessageTransport;
  readonly #firstStreamId: number;
  readonly #streams = new Map<number, StreamPair>();
  readonly #ids: StreamIds;
  readonly #events = new Queue<ChannelEvent>();
  readonly #host: StreamHost;
  #overflows: ChannelOverflow[] | undefined;
  /** Once the peer has reset all its streams: those that have been used since. */
  #usedSinceReset: Set<number> | undefined;
  #state: 'connecting' | 'connected' | 'closed' = 'connecting';

  constructor(transport: MessageTransport, options: MultiplexerOptions) {
    const remainder = options.parity === 'even' ? 0 : 1;
    this.#transport = transport;
    this.#firstStreamId = options.firstStreamId;
    this.#ids = new StreamIds(remainder < options.firstStreamId ? remainder + 2 : remainder);
    this.#host = {
      transport,
      allowance: new Allowance(options.maxChannels),
      emit: (event) => this.#events.push(event),
      isOurs: (id) => id % 2 === remainder,
      noteOverflow: (label, reason) => {
        this.#overflows ??= [];
        this.#overflows.push(new ChannelOverflow(label, reason));
      },
      recycle: (id, next, now) => this.#recycle(id, next, now),
    };
  }

  /** About the memory that the peer's OPENs, and its streams without a channel, take. */
  get heldBytes(): number {
    return this.#vacantStreams() * VACANT_STREAM_BYTES + this.#host.allowance.openBytes;
  }

  /** Also before the transport has connected. The channel can send at once. */
  open(options: ChannelOptions, now: number): DataChannel {
    const properties = resolveProperties(options);
    if (this.#state === 'closed') {
      throw new SealaneError('ERR_CLOSED', 'cannot open a channel: the connection has closed');
    }
    const { allowance } = this.#host;
    if (options[EXEMPT]) return this.#openInBand(properties, now, true);
    if (!allowance.hasRoomForChannel) throw tooManyChannels(`${allowance.maxChannels} are open`);
    return options.negotiatedId === undefined
      ? this.#openInBand(properties, now, false)
      : this.#openNegotiated(options.negotiatedId, properties, now);
  }

  /** Releases the cost of whatever data it does not pass on. */
  handleEvent(event: TransportEvent, now: number): void {
    switch (event.type) {
      case 'connected':
        this.#handleConnected();
        break;
      case 'data':
        if (this.#isChannelStream(event.streamId)) {
          this.#stream(event.streamId).handleArrival(event, now);
        } else {
          this.#transport.release(event.cost);
        }
        break;
      case 'message-abandoned':
        this.#streams.get(event.streamId)?.handleArrival(event, now);
        break;
      case 'incoming-reset':
        if (event.streamIds.length === 0) this.#handleResetOfAll(now);
        for (const id of event.streamIds) this.#handleReset(id, now);
        break;
      case 'outgoing-reset':
        for (const id of event.streamIds) {
          this.#streams.get(id)?.handleOurReset(event.performed, now);
        }
        break;
      case 'closed':
        this.#state = 'closed';
        // The loop also visits the streams that are recycled while it runs.
        for (const stream of this.#streams.values()) stream.handleTransportClosed(event.error, now);
        this.#streams.clear();
        break;
    }
  }

  /**
   * Drops the data that waits for a channel to be created, and resets its streams. For a transport
   * that is closing, whose peer could otherwise wait for ever on a window that this data holds.
   */
  refuseUnclaimed(now: number): void {
    for (const stream of this.#streams.values()) stream.refuseIfUnclaimed(now);
  }

  /**
   * Ends the channels whose peer performed our reset, but has neither sent on them nor made its
   * own (RFC 8831 §6.7) since the last call. Returns whether to call again after a while.
   */
  endStalledCloses(): boolean {
    let someWait = false;
    for (const stream of this.#streams.values()) someWait = stream.endIfStalled() || someWait;
    return someWait;
  }

  /** The next of the peer's channels that was refused for want of room. Empty it after each event. */
  pollRefusal(): ChannelOverflow | undefined {
    return this.#overflows?.shift();
  }

  /** Whether a channel has this stream, or had it and the stream is not yet free again. */
  usesStream(id: number): boolean {
    return this.#streams.has(id);
  }

  pollEvent(): ChannelEvent | undefined {
    return this.#events.shift();
  }

  #openInBand(properties: ChannelProperties, now: number, isExempt: boolean): DataChannel {
    const id = this.#ids.take(this.#transport.streamCount, this.#streams);
    if (id === undefined) throw tooManyChannels('every stream of ours is in use');
    const priority = streamPriority(properties);
    this.#transport.send({ streamId: id, ppid: PPID_DCEP, priority }, writeOpen(properties), now);
    return this.#stream(id).claim(properties, 'local', now, isExempt);
  }

  #openNegotiated(id: number, properties: ChannelProperties, now: number): DataChannel {
    if (!Number.isInteger(id) || !this.#isChannelStream(id)) {
      const range = `${this.#firstStreamId} to ${this.#transport.streamCount - 1}`;
      throw invalidArgument(`negotiatedId must be a whole number from ${range}`);
    }
    const stream = this.#stream(id);
    if (!stream.isUnclaimed) {
      throw new SealaneError(
        'ERR_CHANNEL_ID_IN_USE',
        `stream ${id} has a channel: choose another negotiatedId, or wait until it has closed`,
      );
    }
    const channel = stream.claim(properties, 'negotiated', now);
    if (this.#state === 'connected') stream.handleConnected();
    return channel;
  }

  #handleConnected(): void {
    this.#state = 'connected';
    for (const stream of this.#streams.values()) {
      if (this.#isChannelStream(stream.id)) stream.handleConnected();
      else stream.retire(tooManyChannels(`the peer has ${this.#transport.streamCount} streams`));
    }
  }

  /** An unused stream may have a pre-negotiated channel at the peer, which waits for our reset. */
  #handleReset(id: number, now: number): void {
    if (!this.#isChannelStream(id)) return;
    if (!this.#streams.has(id) && this.#vacantStreams() >= MAX_VACANT_STREAMS) return;
    this.#stream(id).handleArrival(PEER_RESET, now);
  }

  /** A second one visits only the streams for which it is news. */
  #handleResetOfAll(now: number): void {
    const ids = [...(this.#usedSinceReset ?? this.#streams.keys())];
    for (const id of ids) if (this.#streams.has(id)) this.#handleReset(id, now);
    this.#usedSinceReset = new Set();
  }

  #vacantStreams(): number {
    return this.#streams.size - this.#host.allowance.channels;
  }

  #recycle(id: number, next: readonly Arrival[], now: number): void {
    this.#streams.delete(id);
    this.#ids.free(id);
    for (const arrival of next) this.#stream(id).handleArrival(arrival, now);
  }

  #stream(id: number): StreamPair {
    this.#usedSinceReset?.add(id);
    let stream = this.#streams.get(id);
    if (stream === undefined) {
      stream = new StreamPair(id, this.#host);
      this.#streams.set(id, stream);
    }
    return stream;
  }

  #isChannelStream(id: number): boolean {
    return id >= this.#firstStreamId && id < this.#transport.streamCount;
  }
}

function tooManyChannels(reason: string): SealaneError {
  return new SealaneError('ERR_TOO_MANY_CHANNELS', `no room for the channel: ${reason}`);
}
