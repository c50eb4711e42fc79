import type { DtlsSctpEvent, DtlsSctpSession } from '@sealane/dtls-sctp';
import type { SealaneError } from '@sealane/wire';
import type { Sendable } from '../api/channel.ts';
import type { PeerEvent } from '../api/network.ts';
import type { Abortable, SecurityOptions } from '../api/options.ts';
import type {
  Message,
  MessageSendOptions,
  MessageStream,
  Peer,
  PeerIdentity,
} from '../api/peer.ts';
import { type Deferred, defer, quietRejection } from '../async/promises.ts';
import type { SessionControl, SessionOwner } from '../driver/session-runner.ts';
import type { DatagramSocket } from '../net/socket.ts';
import { signalOf } from '../option-rules.ts';
import { BasePeer, notSupported, type PeerObserver } from '../peer/base-peer.ts';
import { ChannelTable } from '../peer/channel-table.ts';
import { closedError } from '../peer/link.ts';
import { sendFailure } from '../sending/outbox.ts';
import { Authenticator } from './authenticator.ts';
import { BareMessages } from './bare-messages.ts';
import type { Configuration } from './configuration.ts';
import { checkAddress, Requests } from './requests.ts';
import type { Security } from './security.ts';

export interface DtlsSctpPeerOptions {
  readonly configuration: Configuration;
  readonly security: Security;
  readonly observer: PeerObserver<DtlsSctpPeer>;
  readonly socket: DatagramSocket;
  /** The name that a server's certificate must carry. */
  readonly servername?: string;
}

export class DtlsSctpPeer extends BasePeer implements SessionOwner<DtlsSctpEvent> {
  readonly #session: DtlsSctpSession;
  readonly #allowHalfOpen: boolean;
  readonly #observer: PeerObserver<DtlsSctpPeer>;
  readonly #authenticator: Authenticator;
  readonly #bare: BareMessages;
  readonly #channels: ChannelTable | undefined;
  readonly #socket: DatagramSocket;
  #requests: Requests | undefined;
  #rekeyed: Deferred<void> | undefined;

  constructor(session: DtlsSctpSession, control: SessionControl, options: DtlsSctpPeerOptions) {
    const { configuration, security, servername } = options;
    super(session, control, configuration.settings);
    this.#session = session;
    this.#allowHalfOpen = configuration.allowHalfOpen;
    this.#observer = options.observer;
    this.#socket = options.socket;
    this.#authenticator = new Authenticator(session, control, security, servername);
    if (configuration.hasChannels) {
      this.#channels = new ChannelTable(this, this.link, {
        parity: session.role === 'client' ? 'even' : 'odd',
        firstStreamId: 1,
      });
    }
    this.#bare = new BareMessages(this.link, session, this.#channels);
  }

  /** For its listener. The application holds the peer, and so must not find this on it. */
  static sessionOf(peer: DtlsSctpPeer): DtlsSctpSession {
    return peer.#session;
  }

  get mode(): Peer['mode'] {
    return this.#session.mode;
  }

  get maxMessageSize(): number {
    return this.#session.maxMessageSize;
  }

  get identity(): PeerIdentity {
    return this.#authenticator.identity;
  }

  send(data: Sendable, options: MessageSendOptions = {}): Promise<void> {
    try {
      return this.#bare.send(data, options);
    } catch (reason) {
      return sendFailure(reason);
    }
  }

  messages(options?: Abortable): AsyncIterableIterator<Message> {
    return this.#bare.inbox.messages(signalOf(options));
  }

  messageStreams(options?: Abortable): AsyncIterableIterator<MessageStream> {
    return this.#bare.inbox.streams(signalOf(options));
  }

  rekey(): Promise<void> {
    try {
      this.link.checkUsable();
    } catch (reason) {
      return quietRejection(reason);
    }
    this.#rekeyed ??= defer();
    const { promise } = this.#rekeyed;
    this.link.control.run((now) => this.#session.rekey(now));
    return promise;
  }

  updateCertificates(options: Partial<SecurityOptions>): void {
    this.setSecurity(this.#authenticator.security.with(options));
  }

  async resetStreams(...request: Parameters<Peer['resetStreams']>): Promise<void> {
    return this.#streamRequests().resetStreams(...request);
  }

  async addStreams(count: number): Promise<void> {
    return this.#streamRequests().addStreams(count);
  }

  setPrimaryPath(remoteHost: string): void {
    this.link.checkUsable();
    this.#session.setPrimaryPath(checkAddress('remoteHost', remoteHost));
    this.link.control.wake();
  }

  changeAddress(...change: Parameters<Peer['changeAddress']>): Promise<void> {
    return this.#ensureRequests().changeAddress(this.#socket, ...change);
  }

  setSecurity(security: Security): void {
    this.#authenticator.security = security;
  }

  handleTurn(): void {
    this.link.reviewMemory(this.#channels?.heldBytes ?? 0);
  }

  handleEvent(event: DtlsSctpEvent, now: number): void {
    switch (event.type) {
      case 'data':
        if (this.#bare.takes(event)) this.#bare.handleData(event);
        else this.#channels?.handleEvent(event, now);
        break;
      case 'message-abandoned':
        this.#bare.inbox.abandon(event.messageId);
        this.#channels?.handleEvent(event, now);
        break;
      case 'verify-certificate':
        void this.#authenticator.judge(event.handshakeId, event.chain);
        break;
      case 'connected':
        this.#authenticator.confirm();
        this.link.markConnected();
        this.#channels?.handleEvent(event, now);
        this.#observer.onConnected?.(this);
        break;
      case 'rekeyed':
        this.#handleRekeyed();
        break;
      case 'rekey-refused':
        this.#handleRekeyRefused(event.error);
        break;
      case 'warning':
        this.#warn(event.error);
        break;
      case 'peer-shutdown':
        this.#handlePeerShutdown();
        break;
      case 'sender-dry':
      case 'send-failed':
        this.handleSenderEvent(event);
        break;
      case 'path': {
        const { localHost, remoteHost, state } = event;
        this.#report({ type: 'path', localHost, remoteHost, state });
        break;
      }
      case 'incoming-reset':
        this.#handleIncomingReset(event.streamIds, now);
        break;
      case 'outgoing-reset':
        this.#channels?.handleEvent(event, now);
        this.#requests?.handleEvent(event);
        break;
      default:
        this.#requests?.handleEvent(event);
    }
  }

  handleClose(error: SealaneError | undefined): void {
    const refusal = error ?? closedError('closed');
    this.link.markClosed(error);
    this.#bare.failSending(refusal);
    this.#bare.inbox.end(error);
    this.#channels?.handleClose(error);
    this.#rekeyed?.reject(refusal);
    this.#requests?.handleClose(refusal);
    this.resolveClosed(error);
    this.#observer.onClosed(this, error);
  }

  protected channelTable(): ChannelTable {
    if (this.#channels) return this.#channels;
    throw notSupported('this peer has no channels, because its `channels` option is false');
  }

  protected submitted(): Promise<unknown> {
    return Promise.all([this.#bare.drained(), this.#channels?.drained()]);
  }

  protected drain(): Promise<unknown> {
    return Promise.all([this.#bare.drained(), this.#channels?.drain()]);
  }

  #ensureRequests(): Requests {
    this.#requests ??= new Requests(this.#session, this.link);
    return this.#requests;
  }

  #streamRequests(): Requests {
    if (!this.#channels) return this.#ensureRequests();
    throw notSupported('channels manage their streams themselves: this needs `channels: false`');
  }

  #handleRekeyed(): void {
    this.#authenticator.confirm();
    this.#report({ type: 'rekeyed' });
    if (this.#session.rekeyRequested) return;
    this.#rekeyed?.resolve();
    this.#rekeyed = undefined;
  }

  #handleRekeyRefused(error: SealaneError): void {
    if (this.#rekeyed) this.#rekeyed.reject(error);
    else this.#warn(error);
    this.#rekeyed = undefined;
  }

  /** No streams means all of them. */
  #handleIncomingReset(streamIds: readonly number[], now: number): void {
    const isBare = (id: number): boolean => this.#bare.hasStream(id);
    const streams = streamIds.filter(isBare);
    const ofChannels = streamIds.filter((id) => !isBare(id));
    const isAll = streamIds.length === 0;
    if (isAll || ofChannels.length > 0) {
      this.#channels?.handleEvent({ type: 'incoming-reset', streamIds: ofChannels }, now);
    }
    if (isAll ? isBare(0) : streams.length > 0) this.#report({ type: 'streams-reset', streams });
  }

  #handlePeerShutdown(): void {
    if (!this.#allowHalfOpen) {
      this.link.markClosing();
      return;
    }
    this.link.markHalfOpen();
    this.#bare.inbox.end(undefined);
    this.#channels?.endReceiving();
  }

  #report(event: PeerEvent): void {
    if (this.state !== 'connecting') this.link.settings.report(this, event);
  }

  /** The application never sees a peer that has not been authenticated. */
  #warn(error: SealaneError): void {
    if (this.state === 'connecting') this.link.settings.warn(error);
    else this.link.settings.warnOf(this, error);
  }
}
