import {
  type Machine,
  NEVER,
  Queue,
  type Route,
  SealaneError,
  type StreamTransport,
  type TransportEvent,
} from '@sealane/wire';
import { BareMessages } from './bare-messages.ts';
import type { DataChannel } from './channels/data-channel.ts';
import { isChannelOpen } from './channels/dcep.ts';
import { ChannelMultiplexer, type MultiplexerOptions } from './channels/multiplexer.ts';
import { isChannelPpid } from './channels/ppid.ts';
import type { ChannelOptions } from './channels/properties.ts';
import { AT_ONCE } from './countdown.ts';
import type { OwnEvent, SessionEvent } from './events.ts';
import type { Host } from './host.ts';
import type { MessagePart } from './receive/incoming-message.ts';
import { ReceiveWindow } from './receive/receive-window.ts';

export interface SessionOptions {
  /** Without it, every message is bare. */
  readonly channels?: MultiplexerOptions | undefined;
  /** Of an incoming message that is read whole. */
  readonly maxMessageSize: number;
  /** The most unread data that may be kept outside the receive window. */
  readonly reassemblyLimit: number;
  /** This side may go on sending after the peer has finished. */
  readonly allowHalfOpen?: boolean | undefined;
}

type State =
  | { readonly name: 'connecting' | 'connected' }
  /** It is half open while the other side has finished and this one may still send. */
  | { readonly name: 'closing'; readonly isHalfOpen: boolean }
  | { readonly name: 'closed'; readonly error: SealaneError | undefined };

/**
 * The channels and bare messages of one transport. Drive it as any `Machine`, in the transport's
 * place; only packets may still go to the transport directly, as they do from an endpoint.
 */
export class Session<Event extends { readonly type: string } = TransportEvent>
  implements Machine<SessionEvent<Event>>, Host
{
  readonly transport: StreamTransport<Event>;
  readonly window: ReceiveWindow;
  readonly maxMessageSize: number;
  /** Is told when a read, a write or a command has left something to poll for. */
  driver: { wake(): void } | undefined;
  /** Whether a reliable message was given up before the transport had all of it, or was refused. */
  hasLostMessage = false;
  readonly #allowHalfOpen: boolean;
  readonly #channels: ChannelMultiplexer | undefined;
  readonly #events = new Queue<OwnEvent | TransportEvent>();
  #bare: BareMessages | undefined;
  #state: State = { name: 'connecting' };
  #receivingEnd: { readonly error: SealaneError | undefined } | undefined;
  #isShuttingDown = false;
  /** An event of the transport's has been handled, and what that gave it to send is not yet polled. */
  #owesTransmit = false;

  constructor(transport: StreamTransport<Event>, options: SessionOptions) {
    this.transport = transport;
    this.window = new ReceiveWindow(this, options.reassemblyLimit);
    this.maxMessageSize = options.maxMessageSize;
    this.#allowHalfOpen = options.allowHalfOpen ?? false;
    this.#channels = options.channels && new ChannelMultiplexer(this, options.channels);
  }

  get state(): State['name'] {
    return this.#state.name;
  }

  /** Once it has closed: why nothing more can be sent. */
  get closeReason(): SealaneError | undefined {
    const state = this.#state;
    return state.name === 'closed' ? (state.error ?? closedError('closed')) : undefined;
  }

  /** Once it has closed: the error with which its channels ended, if any. */
  get channelError(): SealaneError | undefined {
    const error = this.#state.name === 'closed' ? this.#state.error : undefined;
    // A browser has no other way to close, so its channels end as they would after a shutdown.
    const isUsual = this.transport.mode === 'webrtc' && error?.code === 'ERR_PEER_CLOSED';
    return isUsual ? undefined : error;
  }

  get hasChannels(): boolean {
    return this.#channels !== undefined;
  }

  /** Whether no more messages or channels can come. */
  get hasPeerFinished(): boolean {
    return this.#receivingEnd !== undefined;
  }

  /** The messages outside any channel. WebRTC has none. */
  get bare(): BareMessages {
    if (this.#bare) return this.#bare;
    this.#bare = new BareMessages(this);
    if (this.#receivingEnd) this.#bare.inbox.end(this.#receivingEnd.error);
    return this.#bare;
  }

  /** What the peer makes us hold, less what only waits in its window for the application to read. */
  get heldBytes(): number {
    return this.transport.heldBytes + this.window.burden + (this.#channels?.heldBytes ?? 0);
  }

  get transmitRoute(): Route | undefined {
    return this.transport.transmitRoute;
  }

  /** Also before the transport has connected. The channel can send at once. */
  openChannel(options: ChannelOptions): DataChannel {
    this.checkUsable();
    this.checkHasChannels();
    this.wake();
    return (this.#channels as ChannelMultiplexer).open(options);
  }

  checkHasChannels(): void {
    if (this.#channels) return;
    const message = 'this peer has no channels, because its `channels` option is false';
    throw new SealaneError('ERR_NOT_SUPPORTED', message);
  }

  /** Whether a channel has this stream, or had it and the stream is not yet free again. */
  isChannelStream(streamId: number): boolean {
    return this.#channels?.usesStream(streamId) ?? false;
  }

  /**
   * Whether every PPID on this stream is bare. An RFC 6083 node may know nothing of channels and
   * use their PPIDs for its own ends, so there a stream is bare until a channel is opened on it.
   */
  isBareStream(streamId: number): boolean {
    if (!this.#channels) return true;
    return this.transport.mode === 'rfc6083' && !this.isChannelStream(streamId);
  }

  checkUsable(): void {
    const state = this.#state;
    if (state.name === 'closed') throw this.closeReason;
    if (state.name === 'closing' && !state.isHalfOpen) throw closedError('closing');
  }

  /** Sends what is queued, then closes. What is unread no longer stands in the peer's way. */
  shutdown(now: number): void {
    if (this.#isShuttingDown || this.state === 'closed') return;
    this.#isShuttingDown = true;
    this.#state = { name: 'closing', isHalfOpen: false };
    this.window.beginClose();
    this.#channels?.beginClose();
    this.transport.shutdown(now);
  }

  abort(error: SealaneError, now: number): void {
    this.transport.abort(error, now);
  }

  /**
   * For a driver that has stopped polling, perhaps because the transport broke: ends every channel
   * and message, unless that has happened, and gives the events that are left.
   */
  abandon(error: SealaneError | undefined): SessionEvent<Event>[] {
    if (this.state !== 'closed') this.#end(error);
    const events = [...this.#events];
    this.#events.clear();
    return events as SessionEvent<Event>[];
  }

  handlePacket(packet: Uint8Array, now: number, route?: Route): void {
    this.transport.handlePacket(packet, now, route);
  }

  handleTimeout(now: number): void {
    if (this.transport.nextDeadline() <= now) this.transport.handleTimeout(now);
    if (this.state === 'closed') return;
    this.#channels?.handleTimeout(now);
    this.window.handleTimeout(now);
  }

  /** The transport's events are taken one by one, so a waiting reader gets each message as it comes. */
  pollEvent(): SessionEvent<Event> | undefined {
    while (this.#events.length === 0 && this.#state.name !== 'closed') {
      const event = this.transport.pollEvent();
      if (event === undefined) break;
      this.#owesTransmit = true;
      this.wake();
      this.#handleEvent(event as { type: string } as TransportEvent);
    }
    return this.#events.shift() as SessionEvent<Event> | undefined;
  }

  pollTransmit(buffer: Uint8Array, now: number, offset?: number): number {
    this.#owesTransmit = false;
    return this.transport.pollTransmit(buffer, now, offset);
  }

  nextDeadline(): number {
    if (this.#events.length > 0) return AT_ONCE;
    if (this.#state.name === 'closed') return NEVER;
    if (this.#owesTransmit) return AT_ONCE;
    const ownDeadline = Math.min(this.window.deadline, this.#channels?.deadline ?? NEVER);
    return Math.min(this.transport.nextDeadline(), ownDeadline);
  }

  emit(event: OwnEvent): void {
    this.#events.push(event);
    this.wake();
  }

  wake(): void {
    this.driver?.wake();
  }

  noteLostMessage(): void {
    this.hasLostMessage = true;
  }

  #handleEvent(event: TransportEvent): void {
    switch (event.type) {
      case 'data':
        if (this.#isBare(event)) this.bare.inbox.add(event);
        else this.#channels?.handleData(event);
        return;
      case 'message-abandoned':
        this.#bare?.inbox.abandon(event.messageId);
        this.#channels?.handleAbandoned(event);
        return;
      case 'incoming-reset':
        this.#handleIncomingReset(event.streamIds);
        return;
      case 'closed':
        this.#end(event.error);
        return;
    }
    this.#events.push(event);
    if (event.type === 'connected') {
      if (this.state === 'connecting') this.#state = { name: 'connected' };
      this.#channels?.handleConnected();
    } else if (event.type === 'outgoing-reset') {
      this.#channels?.handleOurReset(event.streamIds, event.performed);
    } else if (event.type === 'peer-shutdown') {
      this.#handlePeerShutdown();
    }
  }

  /** Where there are bare messages, channels never use stream 0, and cannot mark a plain message. */
  #isBare(part: MessagePart): boolean {
    if (this.transport.mode === 'webrtc') return false;
    const channels = this.#channels;
    if (!channels || part.streamId < channels.firstStreamId || !isChannelPpid(part.ppid))
      return true;
    return part.encrypted === false || (this.isBareStream(part.streamId) && !isChannelOpen(part));
  }

  /** No streams means all of them. */
  #handleIncomingReset(streamIds: readonly number[]): void {
    const streams = streamIds.filter((id) => this.isBareStream(id));
    const ofChannels = streamIds.filter((id) => !this.isBareStream(id));
    const isAll = streamIds.length === 0;
    if (isAll || ofChannels.length > 0) this.#channels?.handlePeerReset(ofChannels);
    if (isAll ? this.isBareStream(0) : streams.length > 0) {
      this.emit({ type: 'streams-reset', streams });
    }
  }

  #handlePeerShutdown(): void {
    const isHalfOpen = this.#allowHalfOpen && this.state === 'connected';
    this.#state = { name: 'closing', isHalfOpen };
    if (!this.#allowHalfOpen) return;
    this.#endBareMessages(undefined);
    this.#channels?.endReceiving();
  }

  #end(error: SealaneError | undefined): void {
    this.#state = { name: 'closed', error };
    this.window.stop();
    this.#endBareMessages(error);
    this.#bare?.cancelAll();
    this.#channels?.handleClosed(this.channelError);
    this.#events.push({ type: 'closed', error });
  }

  #endBareMessages(error: SealaneError | undefined): void {
    this.#receivingEnd ??= { error };
    this.#bare?.inbox.end(error);
  }
}

export function closedError(state: 'closing' | 'closed'): SealaneError {
  return new SealaneError('ERR_CLOSED', `the peer is ${state}`);
}
