import { ByteWriter, type DataEvent, SealaneError, type TransportEvent } from '@sealane/wire';
import type { Host } from '../host.ts';
import { type Allowance, ChannelOverflow } from './allowance.ts';
import { type Carrier, type ChannelOrigin, DataChannel } from './data-channel.ts';
import { ACK_MESSAGE, DCEP_ACK, DCEP_OPEN, tryReadOpen } from './dcep.ts';
import { kindOf, PPID_DCEP } from './ppid.ts';
import { type ChannelProperties, streamPriority } from './properties.ts';

/** What the peer can do on its stream. */
export type Arrival =
  Extract<TransportEvent, { type: 'data' | 'message-abandoned' }> | typeof PEER_RESET;

export const PEER_RESET = { type: 'reset' } as const;

/** DCEP's messages and resets have no lifetime, so the transport has no use for their time. */
export const UNTIMED = 0;

export interface StreamHost {
  readonly session: Host;
  readonly allowance: Allowance;
  /** Whether the id is one that we choose, and so one on which the peer may not open. */
  isOurs(id: number): boolean;
  /** Both directions are reset. `next` is what has already arrived for the id's next use. */
  recycle(id: number, next: readonly Arrival[]): void;
}

/** The closing states have no channel if we refused one, or have ended it for a fault. */
type State =
  /** Data came before its OPEN, or before the application created its pre-negotiated channel. */
  | { readonly name: 'unclaimed'; readonly held: Arrival[]; partialOpen?: PartialOpen }
  | { readonly name: 'claimed'; readonly channel: DataChannel }
  /** We asked for our reset, and the peer has yet to make its own. */
  | { readonly name: 'awaiting-peer'; channel: DataChannel | undefined; oursIsDone: boolean }
  /** The peer has reset. It may open the id again before we hear that our reset was performed. */
  | {
      readonly name: 'awaiting-ours';
      readonly channel: DataChannel | undefined;
      readonly next: Arrival[];
    }
  /** The id cannot be used again. */
  | { readonly name: 'retired' };

interface PartialOpen {
  readonly messageId: number;
  readonly writer: ByteWriter;
}

/**
 * The two streams of one id, from their first use until both are reset: the procedures of
 * RFC 8832 §6 and RFC 8831 §6.7.
 */
export class StreamPair implements Carrier {
  readonly id: number;
  readonly #host: StreamHost;
  #state: State = { name: 'unclaimed', held: [] };
  #openBytes = 0;
  #isExempt = false;
  /** Nothing has arrived since `endIfStalled` last found the channel waiting. */
  #isSilent = false;
  /** The peer's OPEN came when the transport was closing, and took no more messages. */
  #owesAck = false;

  constructor(id: number, host: StreamHost) {
    this.id = id;
    this.#host = host;
  }

  get isUnclaimed(): boolean {
    return this.#state.name === 'unclaimed';
  }

  get channel(): DataChannel | undefined {
    return 'channel' in this.#state ? this.#state.channel : undefined;
  }

  /** Puts a channel on the streams, and hands it what was waiting for it. */
  claim(properties: ChannelProperties, origin: ChannelOrigin, isExempt = false): DataChannel {
    const held = this.#state.name === 'unclaimed' ? this.#state.held : [];
    const channel = new DataChannel(properties, origin, this, this.#host.session);
    this.#isExempt = isExempt;
    this.#host.allowance.addChannel(isExempt);
    this.#state = { name: 'claimed', channel };
    if (origin === 'remote') this.#host.session.emit({ type: 'channel-incoming', channel });
    for (const arrival of held) this.handleArrival(arrival);
    return channel;
  }

  handleConnected(): void {
    if (this.#state.name === 'claimed' && this.#state.channel.negotiated) {
      this.#state.channel.confirm();
    }
  }

  handleArrival(arrival: Arrival): void {
    const state = this.#state;
    this.#isSilent = false;
    if (state.name === 'awaiting-ours') {
      // A reset costs no window, so a run of them is kept as one.
      if (arrival !== PEER_RESET || state.next.at(-1) !== PEER_RESET) state.next.push(arrival);
    } else if (arrival.type === 'reset') {
      this.#handlePeerReset();
    } else if (state.name === 'unclaimed') {
      this.#handleUnclaimed(state, arrival);
    } else if (state.name === 'retired' || state.channel === undefined) {
      this.#discard(arrival);
    } else if (arrival.type === 'data') {
      this.#handleData(state.channel, arrival);
    } else {
      state.channel.inbox.abandon(arrival.messageId);
    }
  }

  handleOurReset(performed: boolean): void {
    const state = this.#state;
    if (state.name !== 'awaiting-peer' && state.name !== 'awaiting-ours') return;
    if (!performed) {
      const message = 'the peer cannot reset streams, so it was not told that the channel closed';
      const peerKnows = state.name === 'awaiting-ours';
      this.retire(peerKnows ? undefined : new SealaneError('ERR_CHANNEL_RESET_REFUSED', message));
    } else if (state.name === 'awaiting-peer') {
      state.oursIsDone = true;
    } else {
      this.#finish(undefined);
      this.#host.recycle(this.id, state.next);
    }
  }

  handleTransportClosed(error: SealaneError | undefined): void {
    // A peer that has used the id again had performed our reset, and what it sent is delivered.
    const reused = this.#state.name === 'awaiting-ours' && this.#state.next.length > 0;
    if (reused) this.handleOurReset(true);
    else this.retire(error);
  }

  close(): void {
    // A reset in place of the ACK would tell the peer that its messages were refused (RFC 8832 §6).
    // The channel ends with the transport instead, or at the peer's own reset.
    if (!this.#owesAck) this.#resetFirst();
  }

  refuseIfUnclaimed(): void {
    if (this.#state.name === 'unclaimed') this.#refuse();
  }

  /** Returns whether the channel goes on waiting. The id stays taken until the peer resets. */
  endIfStalled(): boolean {
    const state = this.#state;
    if (state.name !== 'awaiting-peer' || !state.oursIsDone || !state.channel) return false;
    if (!this.#isSilent) {
      this.#isSilent = true;
      return true;
    }
    const message = 'the peer never closed its side of the channel: what it still sends is dropped';
    this.#finish(new SealaneError('ERR_CHANNEL_CLOSE_TIMEOUT', message));
    state.channel = undefined;
    return false;
  }

  /** Ends the channel without a word to the peer. */
  retire(error: SealaneError | undefined): void {
    this.#discardHeld();
    this.#finish(error);
    this.#state = { name: 'retired' };
  }

  #handleUnclaimed(
    state: Extract<State, { name: 'unclaimed' }>,
    arrival: Exclude<Arrival, typeof PEER_RESET>,
  ): void {
    if (arrival.type === 'message-abandoned') {
      if (arrival.messageId === state.partialOpen?.messageId) this.#refuse();
      else state.held.push(arrival);
      return;
    }
    if (kindOf(arrival.ppid) !== undefined) {
      state.held.push(arrival);
      return;
    }
    // An OPEN may be larger than what is left of the window, so it counts against the allowance.
    this.#discard(arrival);
    state.partialOpen ??= { messageId: arrival.messageId, writer: new ByteWriter() };
    const acceptable =
      arrival.ppid === PPID_DCEP &&
      arrival.messageId === state.partialOpen.messageId &&
      !this.#host.isOurs(this.id);
    if (!acceptable || !this.#host.allowance.reserveOpenBytes(arrival.bytes.length)) {
      if (acceptable) this.#warnOfOverflow('', 'the labels of those that are open are too long');
      this.#refuse();
      return;
    }
    this.#openBytes += arrival.bytes.length;
    state.partialOpen.writer.bytes(arrival.bytes);
    if (arrival.last) this.#handleOpen(state.partialOpen.writer.finish());
  }

  #handleOpen(message: Uint8Array): void {
    const properties = tryReadOpen(message);
    const { hasRoomForChannel, maxChannels } = this.#host.allowance;
    if (properties === undefined || !hasRoomForChannel) {
      if (properties) this.#warnOfOverflow(properties.label, `${maxChannels} are open`);
      this.#refuse();
      return;
    }
    const options = { streamId: this.id, ppid: PPID_DCEP, priority: streamPriority(properties) };
    this.#owesAck = !unlessClosing(() =>
      this.#host.session.transport.send(options, ACK_MESSAGE, UNTIMED),
    );
    this.claim(properties, 'remote');
  }

  #handleData(channel: DataChannel, part: DataEvent): void {
    if (kindOf(part.ppid) !== undefined) {
      channel.confirm();
      channel.deliver(part);
      return;
    }
    this.#discard(part);
    if (part.ppid !== PPID_DCEP) {
      this.#fail(`the peer sent a message with the unsupported PPID ${part.ppid}`);
    } else if (part.first && part.bytes[0] === DCEP_OPEN) {
      this.#fail(`the peer opened another channel on stream ${this.id}, which is in use`);
    } else if (part.first && part.bytes[0] === DCEP_ACK) {
      channel.confirm();
    }
  }

  #handlePeerReset(): void {
    const state = this.#state;
    if (state.name === 'retired') return;
    let { channel } = this;
    if (channel?.awaitsAck) {
      // RFC 8832 §6: a reset in place of the ACK.
      const message =
        'the peer refused the channel: it may have as many as it allows, or be closing';
      this.#finish(new SealaneError('ERR_CHANNEL_REFUSED', message));
      channel = undefined;
    }
    if (state.name === 'awaiting-peer') {
      this.#state = { name: 'awaiting-ours', channel, next: [] };
      if (state.oursIsDone) this.handleOurReset(true);
      return;
    }
    channel?.closeByPeer();
    this.#discardHeld();
    this.#state = { name: 'awaiting-ours', channel, next: [] };
    this.#resetOurs();
  }

  #warnOfOverflow(label: string, reason: string): void {
    this.#host.session.emit({ type: 'warning', error: new ChannelOverflow(label, reason) });
  }

  #refuse(): void {
    this.#discardHeld();
    this.#finish(undefined);
    this.#resetFirst();
  }

  #fail(reason: string): void {
    if (this.#state.name === 'claimed') this.#resetFirst();
    this.#finish(new SealaneError('ERR_CHANNEL_PROTOCOL', reason));
    if (this.#state.name === 'awaiting-peer') this.#state.channel = undefined;
  }

  /** Closes the channel, if there is one, and gives back what it took of the allowance. */
  #finish(error: SealaneError | undefined): void {
    this.#host.allowance.refundOpenBytes(this.#openBytes);
    this.#openBytes = 0;
    const { channel } = this;
    if (!channel) return;
    this.#host.allowance.removeChannel(this.#isExempt);
    channel.finish(error);
  }

  #resetFirst(): void {
    const channel = this.#state.name === 'claimed' ? this.#state.channel : undefined;
    this.#state = { name: 'awaiting-peer', channel, oursIsDone: false };
    this.#resetOurs();
  }

  #resetOurs(): void {
    unlessClosing(() => this.#host.session.transport.resetStream(this.id, UNTIMED));
  }

  #discardHeld(): void {
    const state = this.#state;
    if (state.name !== 'unclaimed' && state.name !== 'awaiting-ours') return;
    for (const arrival of 'held' in state ? state.held : state.next) this.#discard(arrival);
  }

  #discard(arrival: Arrival): void {
    if (arrival.type === 'data') this.#host.session.transport.release(arrival.cost);
  }
}

/**
 * A transport that has begun to close refuses commands while its last events are still to be
 * read. Nothing is lost by that: its `closed` event ends every channel. Returns whether it ran.
 */
function unlessClosing(command: () => void): boolean {
  try {
    command();
    return true;
  } catch (error) {
    if (!(error instanceof SealaneError)) throw error;
    return false;
  }
}
