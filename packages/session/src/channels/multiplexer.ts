import { type DataEvent, invalidArgument, SealaneError, type TransportEvent } from '@sealane/wire';
import { Countdown } from '../countdown.ts';
import type { Host } from '../host.ts';
import { STALL_TIMEOUT } from '../receive/receive-window.ts';
import { Allowance } from './allowance.ts';
import type { DataChannel } from './data-channel.ts';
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
import { type Arrival, PEER_RESET, type StreamHost, StreamPair, UNTIMED } from './stream-pair.ts';

/** With this many streams that have no channel, the reset of an unused one is not answered. */
const MAX_VACANT_STREAMS = 1024;

/** About what such a stream takes, here and in the transport, until both sides have reset it. */
const VACANT_STREAM_BYTES = 640;

/** How long the other side may be silent on a channel that we have closed and it has not. */
const CLOSE_SILENCE = 30_000;

export interface MultiplexerOptions {
  /** Of the streams that we choose. RFC 8832 §4: the DTLS client's are even. */
  readonly parity: 'even' | 'odd';
  /** 1 where the transport keeps stream 0 for itself. */
  readonly firstStreamId: 0 | 1;
  /** Open at one time, from both sides together. Default 16384. */
  readonly maxChannels?: number | undefined;
}

/** The data channels of a session: hands each event of the transport to the streams it concerns. */
export class ChannelMultiplexer implements StreamHost {
  readonly session: Host;
  readonly allowance: Allowance;
  readonly firstStreamId: number;
  /** Of our stream ids, when divided by two. */
  readonly #remainder: number;
  readonly #streams = new Map<number, StreamPair>();
  readonly #ids: StreamIds;
  readonly #closeTimer = new Countdown(CLOSE_SILENCE);
  readonly #unclaimedTimer = new Countdown(STALL_TIMEOUT);
  /** Once the peer has reset all its streams: those that have been used since. */
  #usedSinceReset: Set<number> | undefined;
  #isConnected = false;

  constructor(session: Host, { parity, firstStreamId, maxChannels }: MultiplexerOptions) {
    const remainder = parity === 'even' ? 0 : 1;
    this.session = session;
    this.allowance = new Allowance(maxChannels);
    this.firstStreamId = firstStreamId;
    this.#remainder = remainder;
    this.#ids = new StreamIds(remainder < firstStreamId ? remainder + 2 : remainder);
  }

  /** About the memory that the peer's OPENs, and its streams without a channel, take. */
  get heldBytes(): number {
    return this.#vacantStreams() * VACANT_STREAM_BYTES + this.allowance.openBytes;
  }

  get deadline(): number {
    return Math.min(this.#closeTimer.deadline, this.#unclaimedTimer.deadline);
  }

  open(options: ChannelOptions): DataChannel {
    const properties = resolveProperties(options);
    const { allowance } = this;
    if (options[EXEMPT]) return this.#openInBand(properties, true);
    if (!allowance.hasRoomForChannel) throw tooManyChannels(`${allowance.maxChannels} are open`);
    return options.negotiatedId === undefined
      ? this.#openInBand(properties, false)
      : this.#openNegotiated(options.negotiatedId, properties);
  }

  isOurs(id: number): boolean {
    return id % 2 === this.#remainder;
  }

  /** Whether a channel has this stream, or had it and the stream is not yet free again. */
  usesStream(id: number): boolean {
    return this.#streams.has(id);
  }

  handleConnected(): void {
    const { streamCount } = this.session.transport;
    this.#isConnected = true;
    for (const stream of this.#streams.values()) {
      if (this.#isChannelStream(stream.id)) stream.handleConnected();
      else stream.retire(tooManyChannels(`the peer has ${streamCount} streams`));
    }
  }

  /** Releases the cost of whatever data it does not pass on. */
  handleData(part: DataEvent): void {
    if (this.#isChannelStream(part.streamId)) this.#stream(part.streamId).handleArrival(part);
    else this.session.transport.release(part.cost);
  }

  handleAbandoned(event: Extract<TransportEvent, { type: 'message-abandoned' }>): void {
    this.#streams.get(event.streamId)?.handleArrival(event);
  }

  /** No streams means all of them. */
  handlePeerReset(streamIds: readonly number[]): void {
    if (streamIds.length === 0) this.#handleResetOfAll();
    for (const id of streamIds) this.#handleReset(id);
  }

  handleOurReset(streamIds: readonly number[], performed: boolean): void {
    for (const id of streamIds) this.#streams.get(id)?.handleOurReset(performed);
    if (!this.#closeTimer.isRunning) this.#closeTimer.start();
  }

  handleTimeout(now: number): void {
    if (this.#closeTimer.expire(now)) this.#endStalledCloses();
    if (!this.#unclaimedTimer.expire(now)) return;
    for (const stream of this.#streams.values()) stream.refuseIfUnclaimed();
    this.#unclaimedTimer.start();
  }

  /**
   * The session is closing. Data for a pre-negotiated channel that was never created could keep the
   * window shut and the peer waiting for ever, so from now on such data is dropped after a while.
   */
  beginClose(): void {
    this.#unclaimedTimer.start();
  }

  /** The other side will send no more. */
  endReceiving(): void {
    for (const { channel } of this.#streams.values()) channel?.inbox.end(undefined);
  }

  handleClosed(error: SealaneError | undefined): void {
    // The loop also visits the streams that are recycled while it runs.
    for (const stream of this.#streams.values()) stream.handleTransportClosed(error);
    this.#streams.clear();
  }

  recycle(id: number, next: readonly Arrival[]): void {
    this.#streams.delete(id);
    this.#ids.free(id);
    for (const arrival of next) this.#stream(id).handleArrival(arrival);
  }

  /**
   * Ends the channels whose peer performed our reset, but has neither sent on them nor made its
   * own (RFC 8831 §6.7) since the last call.
   */
  #endStalledCloses(): void {
    for (const stream of this.#streams.values()) {
      if (stream.endIfStalled()) this.#closeTimer.start();
    }
  }

  #openInBand(properties: ChannelProperties, isExempt: boolean): DataChannel {
    const id = this.#ids.take(this.session.transport.streamCount, this.#streams);
    if (id === undefined) throw tooManyChannels('every stream of ours is in use');
    const priority = streamPriority(properties);
    this.session.transport.send(
      { streamId: id, ppid: PPID_DCEP, priority },
      writeOpen(properties),
      UNTIMED,
    );
    return this.#stream(id).claim(properties, 'local', isExempt);
  }

  #openNegotiated(id: number, properties: ChannelProperties): DataChannel {
    if (!Number.isInteger(id) || !this.#isChannelStream(id)) {
      const range = `${this.firstStreamId} to ${this.session.transport.streamCount - 1}`;
      throw invalidArgument(`negotiatedId must be a whole number from ${range}`);
    }
    const stream = this.#stream(id);
    if (!stream.isUnclaimed) {
      throw new SealaneError(
        'ERR_CHANNEL_ID_IN_USE',
        `stream ${id} has a channel: choose another negotiatedId, or wait until it has closed`,
      );
    }
    const channel = stream.claim(properties, 'negotiated');
    if (this.#isConnected) stream.handleConnected();
    return channel;
  }

  /** An unused stream may have a pre-negotiated channel at the peer, which waits for our reset. */
  #handleReset(id: number): void {
    if (!this.#isChannelStream(id)) return;
    if (!this.#streams.has(id) && this.#vacantStreams() >= MAX_VACANT_STREAMS) return;
    this.#stream(id).handleArrival(PEER_RESET);
  }

  /** A second one visits only the streams for which it is news. */
  #handleResetOfAll(): void {
    const ids = [...(this.#usedSinceReset ?? this.#streams.keys())];
    for (const id of ids) if (this.#streams.has(id)) this.#handleReset(id);
    this.#usedSinceReset = new Set();
  }

  #vacantStreams(): number {
    return this.#streams.size - this.allowance.channels;
  }

  #stream(id: number): StreamPair {
    this.#usedSinceReset?.add(id);
    let stream = this.#streams.get(id);
    if (stream === undefined) {
      stream = new StreamPair(id, this);
      this.#streams.set(id, stream);
    }
    return stream;
  }

  #isChannelStream(id: number): boolean {
    return id >= this.firstStreamId && id < this.session.transport.streamCount;
  }
}

function tooManyChannels(reason: string): SealaneError {
  return new SealaneError('ERR_TOO_MANY_CHANNELS', `no room for the channel: ${reason}`);
}
