import { randomUUID } from 'node:crypto';
import type { SctpEvent, SctpStats } from '@sealane/sctp';
import { type MessageTransport, type Route, SealaneError } from '@sealane/wire';
import type { Channel, ChannelOptions, Sendable } from '../api/channel.ts';
import type { PathStats } from '../api/network.ts';
import type { Abortable, SecurityOptions } from '../api/options.ts';
import type {
  CloseResult,
  Message,
  MessageSendOptions,
  MessageStream,
  Peer,
  PeerIdentity,
  PeerSecurity,
  PeerStats,
} from '../api/peer.ts';
import { type Deferred, defer, onAbort, quietly } from '../async/promises.ts';
import type { SessionControl } from '../driver/session-runner.ts';
import { CHANNEL_RULES, signalOf } from '../option-rules.ts';
import type { Settings } from '../settings.ts';
import { check, checkOptions, string } from '../validation.ts';
import type { ChannelTable } from './channel-table.ts';
import { Link } from './link.ts';

/** What the sessions of both stacks have in common. */
export interface PeerSession extends MessageTransport {
  readonly route: Route | undefined;
  readonly security: PeerSecurity | undefined;
  notifyWhenDry(): void;
  stats(): { readonly sctp: SctpStats; readonly rekeys?: number };
}

/** Whoever made the peer: a listener, or a call of `connect`. */
export interface PeerObserver<Observed> {
  onConnected?(peer: Observed): void;
  onClosed(peer: Observed, error: SealaneError | undefined): void;
}

/** A peer's life cycle and its channels, which are the same on both stacks. */
export abstract class BasePeer implements Peer {
  /** Node gives a chain of fifteen strings, and this copy is one. */
  readonly id: string = randomUUID().toLowerCase();
  abstract readonly mode: Peer['mode'];
  abstract readonly maxMessageSize: number;
  abstract readonly identity: PeerIdentity;
  readonly #session: PeerSession;
  readonly #link: Link;
  readonly #closed = defer<CloseResult>();
  #isShuttingDown = false;
  #dry: Deferred<void> | undefined;

  constructor(session: PeerSession, control: SessionControl, settings: Settings) {
    this.#session = session;
    this.#link = new Link(session, control, settings, this);
  }

  get state(): Peer['state'] {
    return this.#link.state;
  }

  get remote(): Peer['remote'] {
    const { route } = this.#session;
    return route && { host: route.remoteHost, port: route.remotePort };
  }

  get security(): PeerSecurity | undefined {
    const { security } = this.#session;
    if (!security) return undefined;
    return { version: security.version, cipherSuite: security.cipherSuite, group: security.group };
  }

  get streamCount(): number {
    return this.#session.streamCount;
  }

  get closed(): Promise<CloseResult> {
    return this.#closed.promise;
  }

  openChannel(label: string, options: ChannelOptions = {}): Channel {
    checkOptions(options, CHANNEL_RULES);
    this.#link.checkUsable();
    return this.channelTable().open(label, options);
  }

  channels(options?: Abortable): AsyncIterableIterator<Channel> {
    return this.channelTable().incoming(signalOf(options));
  }

  abstract send(data: Sendable, options?: MessageSendOptions): Promise<void>;
  abstract messages(options?: Abortable): AsyncIterableIterator<Message>;
  abstract messageStreams(options?: Abortable): AsyncIterableIterator<MessageStream>;
  abstract rekey(): Promise<void>;
  abstract updateCertificates(options: Partial<SecurityOptions>): void;
  abstract resetStreams(...request: Parameters<Peer['resetStreams']>): Promise<void>;
  abstract addStreams(count: number): Promise<void>;
  abstract setPrimaryPath(remoteHost: string): void;
  abstract changeAddress(...change: Parameters<Peer['changeAddress']>): Promise<void>;

  flush(): Promise<void> {
    return quietly(this.#flush());
  }

  async close(options?: Abortable): Promise<CloseResult> {
    const stopListening = onAbort(signalOf(options), (cause) => {
      // The message travels in the ABORT, so the signal's reason stays out of it.
      this.#link.abort(new SealaneError('ERR_ABORTED', 'the close was cut short', { cause }));
    });
    if (!this.#isShuttingDown && this.state !== 'closed') void this.#shutDown();
    const result = await this.closed;
    stopListening();
    return result;
  }

  abort(reason = 'the application aborted the connection'): void {
    check('reason', reason, string);
    this.#link.abort(new SealaneError('ERR_ABORTED', reason, this.abortDetails()));
  }

  /** A peer that is aborted before it connects may know what held it up, and gives that as the cause. */
  protected abortDetails(): ErrorOptions | undefined {
    return undefined;
  }

  /** Ends the handshake. The error's message may travel unencrypted. */
  refuse(error: SealaneError): void {
    this.#link.abort(error);
  }

  stats(): PeerStats {
    const { sctp, rekeys = 0 } = this.#session.stats();
    return {
      packetsSent: sctp.packetsSent,
      packetsReceived: sctp.packetsReceived,
      packetsDiscarded: sum(sctp.discards),
      bytesSent: sctp.bytesSent,
      bytesReceived: sctp.bytesReceived,
      messagesSent: sctp.messagesSent,
      messagesReceived: sctp.messagesReceived,
      messagesAbandoned: sctp.messagesAbandoned,
      retransmissions: sctp.retransmissions,
      checksumsComputed: sum(sctp.checksumsComputed),
      checksumsSaved: sum(sctp.checksumsSaved),
      roundTripTime: sctp.smoothedRoundTripTime,
      congestionWindow: sctp.congestionWindow,
      receiveWindow: sctp.receiveWindow,
      peerReceiveWindow: sctp.peerReceiveWindow,
      rekeys,
      paths: sctp.paths.map((path) => describePath(path, this.#session.route)),
    };
  }

  protected get link(): Link {
    return this.#link;
  }

  /** Throws if the peer has no channels. */
  protected abstract channelTable(): ChannelTable;

  /** Resolves when the transport has every message that is queued now. */
  protected abstract submitted(): Promise<unknown>;

  protected handleSenderEvent(
    event: Extract<SctpEvent, { type: 'sender-dry' | 'send-failed' }>,
  ): void {
    if (event.type === 'send-failed') {
      this.#link.reportFailure(event.streamId, event.context, event.sent);
    } else {
      this.#dry?.resolve();
      this.#dry = undefined;
    }
  }

  /** Called once, as a close begins. Resolves when the transport has every queued message. */
  protected abstract drain(): Promise<unknown>;

  /** Call it last, when everything that was queued has been given up. */
  protected resolveClosed(error: SealaneError | undefined): void {
    if (error) this.#dry?.reject(error);
    else this.#dry?.resolve();
    this.#closed.resolve(
      error ? { delivered: false, error } : { delivered: !this.#link.hasLostMessage },
    );
  }

  async #flush(): Promise<void> {
    await this.submitted();
    if (this.state !== 'closed') {
      this.#dry ??= defer();
      const { promise } = this.#dry;
      this.#link.control.run(() => this.#session.notifyWhenDry());
      await promise;
    } else {
      const { error } = await this.closed;
      if (error) throw error;
    }
  }

  async #shutDown(): Promise<void> {
    this.#isShuttingDown = true;
    this.#link.markClosing();
    this.#link.window.beginClose();
    await this.drain();
    this.#link.control.run((now) => this.#session.shutdown(now));
  }
}

/** Under DTLS, SCTP knows no route: it is the session's. */
function describePath(
  path: SctpStats['paths'][number],
  sessionRoute: Route | undefined,
): PathStats {
  const route = path.route ?? sessionRoute;
  return {
    localHost: route?.localHost,
    remoteHost: route?.remoteHost,
    state: path.state,
    primary: path.primary,
    current: path.current,
    maxPacketSize: path.maxPacketSize,
    roundTripTime: path.smoothedRoundTripTime,
    retransmissionTimeout: path.retransmissionTimeout,
    congestionWindow: path.congestionWindow,
    bytesInFlight: path.bytesInFlight,
  };
}

function sum(counts: object): number {
  return Object.values(counts).reduce((total: number, count: number) => total + count, 0);
}

export function notSupported(message: string): SealaneError {
  return new SealaneError('ERR_NOT_SUPPORTED', message);
}
