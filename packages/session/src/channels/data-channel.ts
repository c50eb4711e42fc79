import {
  type DataEvent,
  EMPTY_BYTES,
  SealaneError,
  type SendStream,
  type StreamOptions,
} from '@sealane/wire';
import type { Host } from '../host.ts';
import { Inbox } from '../receive/inbox.ts';
import { Outbox } from '../send/outbox.ts';
import { marksEmptyMessage } from './ppid.ts';
import { type ChannelProperties, streamPriority } from './properties.ts';

export type ChannelState = 'connecting' | 'open' | 'closing' | 'closed';
export type ChannelOrigin = 'local' | 'remote' | 'negotiated';

/** The pair of streams under a channel. */
export interface Carrier {
  readonly id: number;
  close(): void;
}

/** A channel as the application sees it: an inbox, an outbox and a state. Its streams drive it. */
export class DataChannel implements ChannelProperties {
  /** The stream that carries it, both ways. */
  readonly id: number;
  readonly label: string;
  readonly protocol: string;
  readonly ordered: boolean;
  readonly maxRetransmits: number | undefined;
  readonly maxPacketLifeTime: number | undefined;
  readonly priority: number;
  readonly negotiated: boolean;
  /** `kindOf` a message's PPID tells text from bytes. */
  readonly inbox: Inbox;
  state: ChannelState;
  /** Whether it has ever been open. */
  hasOpened: boolean;
  /** What closed it, if it did not close cleanly. */
  error: SealaneError | undefined;
  readonly #carrier: Carrier;
  readonly #host: Host;
  #outbox: Outbox | undefined;
  /** The peer is known to have the channel, or has no need to be told of it. */
  #isKnown: boolean;

  constructor(properties: ChannelProperties, origin: ChannelOrigin, carrier: Carrier, host: Host) {
    this.id = carrier.id;
    this.label = properties.label;
    this.protocol = properties.protocol;
    this.ordered = properties.ordered;
    this.maxRetransmits = properties.maxRetransmits;
    this.maxPacketLifeTime = properties.maxPacketLifeTime;
    this.priority = properties.priority;
    this.negotiated = origin === 'negotiated';
    this.inbox = new Inbox(host);
    this.hasOpened = origin === 'remote';
    this.state = this.hasOpened ? 'open' : 'connecting';
    this.#carrier = carrier;
    this.#host = host;
    this.#isKnown = origin !== 'local';
  }

  /** Holds and counts its outgoing messages. Unset until the first. */
  get stream(): SendStream | undefined {
    return this.#outbox?.stream;
  }

  /** Once it has closed: why nothing more can be sent. */
  get closeReason(): SealaneError | undefined {
    return this.state === 'closed' ? (this.error ?? channelClosedError('closed')) : undefined;
  }

  /**
   * Whether a reset by the peer would be a refusal. Once a closing channel has sent all that it
   * had, the reset may as well be the answer to our own.
   */
  get awaitsAck(): boolean {
    return !this.#isKnown && (this.state === 'connecting' || this.stream?.isEmpty === false);
  }

  /** Where to write the next message, also while connecting. Throws once a close has begun. */
  outbox(): Outbox {
    const host = this.#host;
    if (!this.#isUsable()) throw this.closeReason ?? channelClosedError('closing');
    host.checkUsable();
    this.#outbox ??= new Outbox(host, this, host.transport.openStream(this.#options(), host));
    return this.#outbox;
  }

  /** Closes after what is queued. The peer's messages arrive until it has closed its side too. */
  close(): void {
    this.inbox.close();
    if (!this.#isUsable()) return;
    this.state = 'closing';
    this.#carrier.close();
    this.#host.wake();
  }

  /** The peer has answered, or a pre-negotiated channel has its transport. */
  confirm(): void {
    this.#isKnown = true;
    if (this.state !== 'connecting') return;
    this.state = 'open';
    this.hasOpened = true;
    this.stream?.configure(this.#options());
    this.#host.emit({ type: 'channel-open', channel: this });
  }

  deliver(part: DataEvent): void {
    if (!marksEmptyMessage(part.ppid)) this.inbox.add(part);
    else if (part.last) this.inbox.add({ ...part, bytes: EMPTY_BYTES, first: true });
    else this.#host.transport.release(part.cost);
  }

  closeByPeer(): void {
    this.state = 'closing';
    this.#host.emit({ type: 'channel-closing', channel: this });
  }

  finish(error: SealaneError | undefined): void {
    const { stream } = this;
    this.state = 'closed';
    this.error = error;
    // SCTP acknowledges the messages of a refused channel, but nobody gets them.
    const mayHaveLost = error && error.code !== 'ERR_CHANNEL_CLOSE_TIMEOUT';
    const isReliable = this.maxRetransmits === undefined && this.maxPacketLifeTime === undefined;
    if (mayHaveLost && isReliable && stream?.messagesSent) this.#host.noteLostMessage();
    stream?.cancelAll();
    this.inbox.end(error);
    this.#host.emit({ type: 'channel-closed', channel: this });
  }

  #options(): StreamOptions {
    return {
      streamId: this.id,
      // RFC 8832 §6: until the peer is heard from, nothing may overtake the OPEN.
      unordered: !this.ordered && this.#isKnown,
      maxRetransmissions: this.maxRetransmits,
      lifetime: this.maxPacketLifeTime,
      priority: streamPriority(this),
    };
  }

  #isUsable(): boolean {
    return this.state === 'open' || this.state === 'connecting';
  }
}

function channelClosedError(state: 'closing' | 'closed'): SealaneError {
  return new SealaneError('ERR_CHANNEL_CLOSED', `cannot send: the channel is ${state}`);
}
