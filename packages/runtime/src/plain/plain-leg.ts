import type { Association, SctpEvent } from '@sealane/sctp';
import { closedError, Session, type SessionEvent } from '@sealane/session';
import { SealaneError } from '@sealane/wire';
import type { CloseResult, Message, MessageHeader, MessageStream } from '../api/peer.ts';
import { type Deferred, defer } from '../async/promises.ts';
import { currentTime } from '../clock.ts';
import type { Driver } from '../driver/driver.ts';
import type { SessionControl, SessionOwner } from '../driver/session-runner.ts';
import { BARE_PRESENTATION } from '../peer/bare-messages.ts';
import { InboxReader } from '../peer/receiving.ts';
import { send } from '../peer/sending.ts';
import type { Leg, MessageTerms } from './leg.ts';

/** An association without DTLS. */
export class PlainLeg implements Leg, SessionOwner<SessionEvent<SctpEvent>> {
  readonly #association: Association;
  readonly #session: Session<SctpEvent>;
  readonly #control: SessionControl;
  readonly #reader: InboxReader<Message, MessageHeader>;
  readonly #connected = defer<void>();
  readonly #closed = defer<CloseResult>();
  #isClosing = false;
  #dry: Deferred<void> | undefined;

  constructor(association: Association, driver: Driver<Association>) {
    this.#association = association;
    this.#session = new Session(association, {
      maxMessageSize: Number.POSITIVE_INFINITY,
      // Without I-DATA no message stands in another's way, so all that is unread holds the window.
      reassemblyLimit: 0,
      allowHalfOpen: true,
    });
    this.#control = this.#session.driver = driver.add(association, this.#session, this);
    this.#reader = new InboxReader(this.#session.bare.inbox, {
      ...BARE_PRESENTATION,
      header: (message) => ({ ...BARE_PRESENTATION.header(message), encrypted: false }),
    });
  }

  get state(): Leg['state'] {
    const { state } = this.#session;
    return state === 'connected' && this.#isClosing ? 'closing' : state;
  }

  get remote(): Leg['remote'] {
    const { route } = this.#association;
    return route && { host: route.remoteHost, port: route.remotePort };
  }

  /** Rejects if it closes first. */
  get connected(): Promise<void> {
    return this.#connected.promise;
  }

  get closed(): Promise<CloseResult> {
    return this.#closed.promise;
  }

  messageStreams(): AsyncIterable<MessageStream> {
    return this.#reader.streams(undefined);
  }

  async send(parts: AsyncIterable<Uint8Array>, terms: MessageTerms): Promise<void> {
    const options = { streamId: terms.stream, unordered: !terms.ordered };
    await send(this.#session.bare.outbox(options, terms.ppid), parts, undefined, currentTime());
  }

  async flush(): Promise<void> {
    if (this.state === 'closed') return;
    this.#dry ??= defer();
    const { promise } = this.#dry;
    this.#control.run(() => this.#association.notifyWhenDry());
    await Promise.race([promise, this.closed]);
  }

  /** The session's own shutdown would stop waiting for a slow reader, and the relay may be one. */
  close(): Promise<CloseResult> {
    this.#isClosing = true;
    this.#control.run((now) => this.#association.shutdown(now));
    return this.closed;
  }

  abort(reason = 'the tunnel aborted the association'): void {
    this.#control.run((now) => {
      this.#association.abort(new SealaneError('ERR_ABORTED', reason), now);
    });
  }

  handleEvent(event: SessionEvent<SctpEvent>): void {
    switch (event.type) {
      case 'ready':
        event.wake();
        break;
      case 'connected':
        this.#connected.resolve();
        break;
      case 'sender-dry':
        this.#dry?.resolve();
        this.#dry = undefined;
        break;
      case 'restarted':
        // The other leg's peer has state that this one has forgotten, so both must begin again.
        throw new SealaneError('ERR_SCTP_RESTARTED', 'the plain peer has restarted');
    }
  }

  handleClose(error: SealaneError | undefined): void {
    for (const event of this.#session.abandon(error)) if (event.type === 'ready') event.wake();
    this.#connected.reject(error ?? closedError('closed'));
    this.#closed.resolve(error ? { delivered: false, error } : { delivered: true });
  }
}
