import { randomUUID } from 'node:crypto';
import type { DtlsSctpEvent, DtlsSctpSession } from '@sealane/dtls-sctp';
import {
  type ChannelEvent,
  ChannelOverflow,
  closedError,
  type DataChannel,
  Session,
  type SessionEvent,
} from '@sealane/session';
import type { WebRtcSession } from '@sealane/webrtc';
import { SealaneError } from '@sealane/wire';
import type { Channel, ChannelOptions, Sendable } from '../api/channel.ts';
import type { PeerEvent } from '../api/network.ts';
import type { Abortable, SecurityOptions } from '../api/options.ts';
import type {
  CloseResult,
  Message,
  MessageHeader,
  MessageSendOptions,
  MessageStream,
  Peer,
  PeerIdentity,
  PeerSecurity,
  PeerStats,
} from '../api/peer.ts';
import { Backlog } from '../async/backlog.ts';
import { type Deferred, defer, onAbort, quietly, quietRejection } from '../async/promises.ts';
import type { Driver } from '../driver/driver.ts';
import type { SessionControl, SessionOwner } from '../driver/session-runner.ts';
import { Authenticator } from '../dtls-sctp/authenticator.ts';
import type { Configuration } from '../dtls-sctp/configuration.ts';
import { Requests } from '../dtls-sctp/requests.ts';
import type { Security } from '../dtls-sctp/security.ts';
import type { DatagramSocket } from '../net/socket.ts';
import { CHANNEL_RULES, signalOf } from '../option-rules.ts';
import type { Settings } from '../settings.ts';
import { check, checkOptions, string } from '../validation.ts';
import { BARE_PRESENTATION, sendBare } from './bare-messages.ts';
import { RuntimeChannel } from './channel.ts';
import type { Holder } from './memory-budget.ts';
import { InboxReader } from './receiving.ts';
import { sendFailure } from './sending.ts';
import { describeStats } from './stats.ts';

/** A waiting channel weighs this much, and its label and protocol besides. */
const CHANNEL_WEIGHT = 256;
const BACKLOG_CAPACITY = 16_384 * CHANNEL_WEIGHT;

const NO_BARE_MESSAGES = 'WebRTC carries no bare messages: use openChannel() and channels()';
const NO_MULTIHOMING = 'on WebRTC, ICE chooses the path, and SCTP has one (RFC 8261 §6.1)';

/** A WebRTC one has both descriptions, which settle the DTLS role and the size of messages. */
export type Transport = DtlsSctpSession | WebRtcSession;

/** Whoever made the peer: a listener, or a call of `connect`. */
export interface PeerObserver {
  /** A throw ends the peer. */
  onConnected(peer: RuntimePeer): void;
  onClosed(peer: RuntimePeer, error: SealaneError | undefined): void;
}

/** What only a peer on DTLS over SCTP is given. */
export interface DtlsSctpPeerOptions {
  readonly configuration: Configuration;
  readonly security: Security;
  /** The name that a server's certificate must carry. */
  readonly servername?: string;
}

/** The asynchronous face of a session, on either stack. */
export class RuntimePeer implements Peer, SessionOwner<SessionEvent<DtlsSctpEvent>>, Holder {
  /** Node gives a chain of fifteen strings, and this copy is one. */
  readonly id: string = randomUUID().toLowerCase();
  readonly #transport: Transport;
  readonly #session: Session<DtlsSctpEvent>;
  readonly #control: SessionControl;
  readonly #socket: DatagramSocket;
  readonly #settings: Settings;
  readonly #observer: PeerObserver;
  readonly #authenticator: Authenticator | undefined;
  readonly #channels = new Map<DataChannel, RuntimeChannel>();
  readonly #backlog = new Backlog<Channel>(BACKLOG_CAPACITY);
  readonly #closed = defer<CloseResult>();
  #bareReader: InboxReader<Message, MessageHeader> | undefined;
  #requests: Requests | undefined;
  #dry: Deferred<void> | undefined;

  constructor(
    transport: Transport,
    driver: Driver<Transport>,
    settings: Settings,
    observer: PeerObserver,
    dtlsSctp?: DtlsSctpPeerOptions,
  ) {
    const isWebRtc = transport.mode === 'webrtc';
    const channels = {
      parity: (isWebRtc ? transport.dtlsRole : transport.role) === 'client' ? 'even' : 'odd',
      firstStreamId: isWebRtc ? 0 : 1,
      maxChannels: settings.maxChannels,
    } as const;
    this.#transport = transport;
    this.#socket = driver.socket;
    this.#settings = settings;
    this.#observer = observer;
    this.#session = new Session<DtlsSctpEvent>(transport, {
      channels: dtlsSctp?.configuration.hasChannels === false ? undefined : channels,
      maxMessageSize: settings.maxMessageSize,
      reassemblyLimit: settings.reassemblyLimit,
      allowHalfOpen: dtlsSctp?.configuration.allowHalfOpen,
    });
    this.#control = this.#session.driver = driver.add(transport, this.#session, this);
    if (isWebRtc || !dtlsSctp) return;
    const { security, servername } = dtlsSctp;
    this.#authenticator = new Authenticator(transport, this.#control, security, servername);
  }

  get mode(): Peer['mode'] {
    return this.#transport.mode;
  }

  get maxMessageSize(): number {
    return this.#transport.peerMaxMessageSize;
  }

  get state(): Peer['state'] {
    return this.#session.state;
  }

  get identity(): PeerIdentity {
    if (this.#authenticator) return this.#authenticator.identity;
    const fingerprint = (this.#transport as WebRtcSession).peerFingerprint;
    return { kind: 'fingerprint', name: fingerprint, fingerprint };
  }

  get remote(): Peer['remote'] {
    const { route } = this.#transport;
    return route && { host: route.remoteHost, port: route.remotePort };
  }

  get security(): PeerSecurity | undefined {
    const { security } = this.#transport;
    if (!security) return undefined;
    return { version: security.version, cipherSuite: security.cipherSuite, group: security.group };
  }

  get streamCount(): number {
    return this.#transport.streamCount;
  }

  get closed(): Promise<CloseResult> {
    return this.#closed.promise;
  }

  openChannel(label: string, options: ChannelOptions = {}): Channel {
    checkOptions(options, CHANNEL_RULES);
    return this.#adopt(this.#session.openChannel({ ...options, label }));
  }

  channels(options?: Abortable): AsyncIterableIterator<Channel> {
    this.#session.checkHasChannels();
    return this.#backlog.iterate(signalOf(options));
  }

  send(data: Sendable, options: MessageSendOptions = {}): Promise<void> {
    if (this.mode === 'webrtc') return Promise.reject(notSupported(NO_BARE_MESSAGES));
    try {
      return sendBare(this.#session, data, options);
    } catch (reason) {
      return sendFailure(reason);
    }
  }

  messages(options?: Abortable): AsyncIterableIterator<Message> {
    return this.#readBare().messages(signalOf(options));
  }

  messageStreams(options?: Abortable): AsyncIterableIterator<MessageStream> {
    return this.#readBare().streams(signalOf(options));
  }

  flush(): Promise<void> {
    if (this.state === 'closed') {
      return quietly(this.closed.then(({ error }) => error && Promise.reject(error)));
    }
    this.#dry ??= defer();
    const { promise } = this.#dry;
    this.#control.run(() => this.#transport.notifyWhenDry());
    return promise;
  }

  rekey(): Promise<void> {
    if (this.mode === 'webrtc') {
      const message = 'a WebRTC peer keeps one DTLS connection, and cannot rekey';
      return Promise.reject(notSupported(message));
    }
    try {
      return this.#request().rekey();
    } catch (reason) {
      return quietRejection(reason);
    }
  }

  updateCertificates(options: Partial<SecurityOptions>): void {
    if (!this.#authenticator) throw notSupported("a WebRTC peer's certificate is fixed by its SDP");
    this.setSecurity(this.#authenticator.security.with(options));
  }

  async resetStreams(...request: Parameters<Peer['resetStreams']>): Promise<void> {
    return this.#request(NO_BARE_MESSAGES).resetStreams(...request);
  }

  async addStreams(count: number): Promise<void> {
    return this.#request(NO_BARE_MESSAGES).addStreams(count);
  }

  setPrimaryPath(remoteHost: string): void {
    this.#request(NO_MULTIHOMING).setPrimaryPath(remoteHost);
  }

  async changeAddress(...change: Parameters<Peer['changeAddress']>): Promise<void> {
    return this.#request(NO_MULTIHOMING).changeAddress(this.#socket, ...change);
  }

  async close(options?: Abortable): Promise<CloseResult> {
    const stopListening = onAbort(signalOf(options), (cause) => {
      // The message travels in the ABORT, so the signal's reason stays out of it.
      this.refuse(new SealaneError('ERR_ABORTED', 'the close was cut short', { cause }));
    });
    this.#control.run((now) => this.#session.shutdown(now));
    const result = await this.closed;
    stopListening();
    return result;
  }

  abort(reason = 'the application aborted the connection'): void {
    check('reason', reason, string);
    const transport = this.#transport;
    // A WebRTC peer that has not yet connected knows what held it up.
    const isHeldUp = transport.mode === 'webrtc' && this.state === 'connecting';
    const details = isHeldUp ? { cause: new Error(transport.explainDelay()) } : undefined;
    this.refuse(new SealaneError('ERR_ABORTED', reason, details));
  }

  stats(): PeerStats {
    return describeStats(this.#transport.stats(), this.#transport.route);
  }

  // The rest is for the peer's listener, its driver and its memory budget.

  get heldBytes(): number {
    return this.#session.heldBytes;
  }

  /** Aborts with this error, whose message may travel unencrypted. */
  refuse(error: SealaneError): void {
    this.#control.run((now) => this.#session.abort(error, now));
  }

  evict(): void {
    const message =
      'all peers together held too much unfinished data, and this one most: send less at once, or raise reassemblyBudget';
    this.refuse(new SealaneError('ERR_REASSEMBLY_BUDGET', message));
  }

  setSecurity(security: Security): void {
    if (this.#authenticator) this.#authenticator.security = security;
  }

  handleInput(): void {
    const { state } = this.#session;
    if (state === 'connected' || state === 'closing') this.#settings.reassemblyBudget.review(this);
  }

  handleEvent(event: SessionEvent<DtlsSctpEvent>): void {
    switch (event.type) {
      case 'ready':
        event.wake();
        break;
      case 'channel-incoming':
      case 'channel-open':
      case 'channel-closing':
      case 'channel-closed':
        this.#handleChannelEvent(event);
        break;
      case 'verify-certificate':
        void this.#authenticator?.judge(event.handshakeId, event.chain);
        break;
      case 'connected':
        this.#authenticator?.confirm();
        this.#observer.onConnected(this);
        break;
      case 'rekeyed':
        this.#authenticator?.confirm();
        this.#report({ type: 'rekeyed' });
        this.#requests?.handleEvent(event);
        break;
      case 'rekey-refused':
        if (!this.#requests?.handleRekeyRefused(event.error)) this.#warn(event.error);
        break;
      case 'warning':
        this.#warn(event.error);
        break;
      case 'peer-shutdown':
        if (this.#session.hasPeerFinished) this.#backlog.end();
        break;
      case 'sender-dry':
        this.#dry?.resolve();
        this.#dry = undefined;
        break;
      case 'send-failed': {
        const { streamId: stream, context, sent } = event;
        this.#settings.report(this, { type: 'send-failed', stream, context, sent });
        break;
      }
      case 'path': {
        const { localHost, remoteHost, state } = event;
        this.#report({ type: 'path', localHost, remoteHost, state });
        break;
      }
      case 'streams-reset':
        this.#report(event);
        break;
      default:
        this.#requests?.handleEvent(event);
    }
  }

  handleClose(error: SealaneError | undefined): void {
    const session = this.#session;
    for (const event of session.abandon(error)) {
      if (event.type === 'ready' || event.type === 'channel-closed') this.handleEvent(event);
    }
    this.#settings.reassemblyBudget.remove(this);
    this.#backlog.end(session.channelError);
    this.#requests?.handleClose(error ?? closedError('closed'));
    if (error) this.#dry?.reject(error);
    else this.#dry?.resolve();
    this.#closed.resolve(
      error ? { delivered: false, error } : { delivered: !session.hasLostMessage },
    );
    this.#observer.onClosed(this, error);
  }

  #handleChannelEvent({ type, channel }: ChannelEvent): void {
    if (type === 'channel-incoming') this.#offer(channel);
    if (type === 'channel-open') this.#channels.get(channel)?.handleOpen();
    if (type !== 'channel-closed') return;
    this.#channels.get(channel)?.handleClose();
    this.#channels.delete(channel);
  }

  #adopt(dataChannel: DataChannel): RuntimeChannel {
    const channel = new RuntimeChannel(dataChannel, this);
    this.#channels.set(dataChannel, channel);
    return channel;
  }

  #offer(channel: DataChannel): void {
    const weight = CHANNEL_WEIGHT + channel.label.length + channel.protocol.length;
    if (this.#backlog.offer(this.#adopt(channel), weight)) return;
    channel.inbox.end(undefined);
    channel.close();
    this.#warn(new ChannelOverflow(channel.label, 'too many wait to be accepted: read channels()'));
  }

  #readBare(): InboxReader<Message, MessageHeader> {
    if (this.mode === 'webrtc') throw notSupported(NO_BARE_MESSAGES);
    this.#bareReader ??= new InboxReader(this.#session.bare.inbox, BARE_PRESENTATION);
    return this.#bareReader;
  }

  #request(whyNotOnWebRtc = ''): Requests {
    const transport = this.#transport;
    if (transport.mode === 'webrtc') throw notSupported(whyNotOnWebRtc);
    this.#requests ??= new Requests(transport, this.#session, this.#control);
    return this.#requests;
  }

  #report(event: PeerEvent): void {
    if (this.state !== 'connecting') this.#settings.report(this, event);
  }

  /** The application never sees a peer that has not been authenticated. */
  #warn(error: SealaneError): void {
    if (this.state === 'connecting') this.#settings.warn(error);
    else this.#settings.warnOf(this, error);
  }
}

function notSupported(message: string): SealaneError {
  return new SealaneError('ERR_NOT_SUPPORTED', message);
}
