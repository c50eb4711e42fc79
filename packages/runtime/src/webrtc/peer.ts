import type { WebRtcEvent, WebRtcSession } from '@sealane/webrtc';
import type { SealaneError } from '@sealane/wire';
import type { PeerIdentity } from '../api/peer.ts';
import type { SessionControl, SessionOwner } from '../driver/session-runner.ts';
import { BasePeer, notSupported, type PeerObserver } from '../peer/base-peer.ts';
import { ChannelTable } from '../peer/channel-table.ts';
import type { Settings } from '../settings.ts';

/** Its session has both descriptions, which settle the DTLS role and the size of messages. */
export class WebRtcPeer extends BasePeer implements SessionOwner<WebRtcEvent> {
  readonly mode = 'webrtc';
  readonly #session: WebRtcSession;
  readonly #observer: PeerObserver<WebRtcPeer>;
  readonly #channels: ChannelTable;

  constructor(
    session: WebRtcSession,
    control: SessionControl,
    settings: Settings,
    observer: PeerObserver<WebRtcPeer>,
  ) {
    super(session, control, settings);
    this.#session = session;
    this.#observer = observer;
    this.#channels = new ChannelTable(this, this.link, {
      parity: session.dtlsRole === 'client' ? 'even' : 'odd',
      firstStreamId: 0,
    });
  }

  /** For its listener. The application holds the peer, and so must not find this on it. */
  static sessionOf(peer: WebRtcPeer): WebRtcSession {
    return peer.#session;
  }

  get maxMessageSize(): number {
    return this.#session.peerMaxMessageSize;
  }

  get identity(): PeerIdentity {
    const fingerprint = this.#session.peerFingerprint;
    return { kind: 'fingerprint', name: fingerprint, fingerprint };
  }

  async send(): Promise<never> {
    throw noBareMessages();
  }

  messages(): never {
    throw noBareMessages();
  }

  messageStreams(): never {
    throw noBareMessages();
  }

  async rekey(): Promise<never> {
    throw notSupported('a WebRTC peer keeps one DTLS connection, and cannot rekey');
  }

  updateCertificates(): never {
    throw notSupported("a WebRTC peer's certificate is fixed by its SDP");
  }

  async resetStreams(): Promise<never> {
    throw noBareMessages();
  }

  async addStreams(): Promise<never> {
    throw noBareMessages();
  }

  setPrimaryPath(): never {
    throw noMultihoming();
  }

  async changeAddress(): Promise<never> {
    throw noMultihoming();
  }

  handleEvent(event: WebRtcEvent, now: number): void {
    if (event.type === 'sender-dry' || event.type === 'send-failed') {
      this.handleSenderEvent(event);
      return;
    }
    if (event.type === 'connected') this.link.markConnected();
    if (event.type === 'peer-shutdown') this.link.markClosing();
    this.#channels.handleEvent(event, now);
    if (event.type === 'connected') this.#observer.onConnected?.(this);
  }

  handleTurn(): void {
    this.link.reviewMemory(this.#channels.heldBytes);
  }

  handleClose(error: SealaneError | undefined): void {
    this.link.markClosed(error);
    // A browser has no other way to close, so its channels end as they would after a shutdown.
    this.#channels.handleClose(error?.code === 'ERR_PEER_CLOSED' ? undefined : error);
    this.resolveClosed(error);
    this.#observer.onClosed(this, error);
  }

  protected override abortDetails(): ErrorOptions | undefined {
    if (this.state !== 'connecting') return undefined;
    return { cause: new Error(this.#session.explainDelay()) };
  }

  protected channelTable(): ChannelTable {
    return this.#channels;
  }

  protected submitted(): Promise<unknown> {
    return this.#channels.drained();
  }

  protected drain(): Promise<unknown> {
    return this.#channels.drain();
  }
}

function noBareMessages(): SealaneError {
  return notSupported('WebRTC carries no bare messages: use openChannel() and channels()');
}

function noMultihoming(): SealaneError {
  return notSupported('on WebRTC, ICE chooses the path, and SCTP has one (RFC 8261 §6.1)');
}
