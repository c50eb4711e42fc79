import {
  type DataEvent,
  EMPTY_BYTES,
  type MessageSource,
  type MessageTransport,
  SealaneError,
} from '@sealane/wire';
import { type MessageKind, marksEmptyMessage, ppidOf } from './ppid.ts';
import { type ChannelProperties, streamPriority } from './properties.ts';

export type ChannelState = 'connecting' | 'open' | 'closing' | 'closed';

export interface DataChannel extends ChannelProperties {
  /** The stream that carries it, both ways. */
  readonly id: number;
  readonly negotiated: boolean;
  readonly state: ChannelState;
  /**
   * Queues a message, also while connecting. An empty Uint8Array is an empty message; a source is
   * never empty. Throws ERR_CHANNEL_CLOSED once either side has begun to close. `context` is the
   * transport's, for its 'send-failed'.
   */
  send(
    kind: MessageKind,
    payload: Uint8Array | MessageSource,
    now: number,
    context?: unknown,
  ): void;
  /** An empty message whose progress the caller watches: its source gives the one ignored byte. */
  sendEmpty(kind: MessageKind, placeholder: MessageSource, now: number, context?: unknown): void;
  /** Closes after what is queued. The peer's messages arrive until it has closed its side too. */
  close(now: number): void;
}

export type ChannelEvent =
  /** The peer opened a channel. It is open already, and no `open` follows. */
  | { readonly type: 'incoming'; readonly channel: DataChannel }
  /** A channel of ours was answered or, if pre-negotiated, has its transport. */
  | { readonly type: 'open'; readonly channel: DataChannel }
  /** A whole message or the next run of one. The consumer releases `cost` on the transport. */
  | ({ readonly channel: DataChannel; readonly kind: MessageKind } & MessagePart)
  | {
      readonly type: 'message-abandoned';
      readonly channel: DataChannel;
      readonly messageId: number;
    }
  /** The peer began to close. */
  | { readonly type: 'closing'; readonly channel: DataChannel }
  /** The last event of a channel. */
  | {
      readonly type: 'closed';
      readonly channel: DataChannel;
      readonly error?: SealaneError | undefined;
    };

type MessagePart = Pick<DataEvent, 'type' | 'messageId' | 'bytes' | 'first' | 'last' | 'cost'>;

/** What a channel needs from its surroundings. */
export interface ChannelHost {
  readonly transport: MessageTransport;
  emit(event: ChannelEvent): void;
}

/** The pair of streams under a channel. */
export interface Carrier {
  readonly id: number;
  close(now: number): void;
}

export type ChannelOrigin = 'local' | 'remote' | 'negotiated';

/** RFC 8831 §6.6: SCTP cannot carry an empty message, so one ignored byte stands for it. */
const PLACEHOLDER = new Uint8Array(1);

/** A channel's messages and its state as the application sees it. Its stream drives it. */
export class Channel implements DataChannel {
  readonly label: string;
  readonly protocol: string;
  readonly ordered: boolean;
  readonly maxRetransmits: number | undefined;
  readonly maxPacketLifeTime: number | undefined;
  readonly priority: number;
  readonly negotiated: boolean;
  readonly #carrier: Carrier;
  readonly #host: ChannelHost;
  #state: ChannelState;

  constructor(
    properties: ChannelProperties,
    origin: ChannelOrigin,
    carrier: Carrier,
    host: ChannelHost,
  ) {
    this.label = properties.label;
    this.protocol = properties.protocol;
    this.ordered = properties.ordered;
    this.maxRetransmits = properties.maxRetransmits;
    this.maxPacketLifeTime = properties.maxPacketLifeTime;
    this.priority = properties.priority;
    this.negotiated = origin === 'negotiated';
    this.#carrier = carrier;
    this.#host = host;
    this.#state = origin === 'remote' ? 'open' : 'connecting';
  }

  get id(): number {
    return this.#carrier.id;
  }

  get state(): ChannelState {
    return this.#state;
  }

  send(
    kind: MessageKind,
    payload: Uint8Array | MessageSource,
    now: number,
    context?: unknown,
  ): void {
    const empty = payload instanceof Uint8Array && payload.length === 0;
    this.#send(ppidOf(kind, empty), empty ? PLACEHOLDER : payload, now, context);
  }

  sendEmpty(kind: MessageKind, placeholder: MessageSource, now: number, context?: unknown): void {
    this.#send(ppidOf(kind, true), placeholder, now, context);
  }

  close(now: number): void {
    if (!this.#isUsable()) return;
    this.#state = 'closing';
    this.#carrier.close(now);
  }

  /** The peer is known to have the channel. */
  confirm(): void {
    if (this.#state !== 'connecting') return;
    this.#state = 'open';
    this.#host.emit({ type: 'open', channel: this });
  }

  deliver(kind: MessageKind, part: DataEvent): void {
    const empty = marksEmptyMessage(part.ppid);
    if (empty && !part.last) {
      this.#host.transport.release(part.cost);
      return;
    }
    this.#host.emit({
      type: 'data',
      channel: this,
      kind,
      messageId: part.messageId,
      bytes: empty ? EMPTY_BYTES : part.bytes,
      first: empty || part.first,
      last: part.last,
      cost: part.cost,
    });
  }

  abandon(messageId: number): void {
    this.#host.emit({ type: 'message-abandoned', channel: this, messageId });
  }

  closeByPeer(): void {
    this.#state = 'closing';
    this.#host.emit({ type: 'closing', channel: this });
  }

  finish(error: SealaneError | undefined): void {
    this.#state = 'closed';
    this.#host.emit({ type: 'closed', channel: this, error });
  }

  #send(ppid: number, payload: Uint8Array | MessageSource, now: number, context: unknown): void {
    if (!this.#isUsable()) {
      throw new SealaneError('ERR_CHANNEL_CLOSED', `cannot send: the channel is ${this.#state}`);
    }
    // RFC 8832 §6: until the peer is heard from, nothing may overtake the OPEN.
    const followsOpen = this.#state === 'connecting' && !this.negotiated;
    const options = {
      streamId: this.#carrier.id,
      ppid,
      unordered: !this.ordered && !followsOpen,
      maxRetransmissions: this.maxRetransmits,
      lifetime: this.maxPacketLifeTime,
      priority: streamPriority(this),
      context,
    };
    this.#host.transport.send(options, payload, now);
  }

  #isUsable(): boolean {
    return this.#state === 'open' || this.#state === 'connecting';
  }
}
