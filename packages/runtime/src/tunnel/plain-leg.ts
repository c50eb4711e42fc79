import type { Association, SctpEvent } from '@sealane/sctp';
import { SealaneError } from '@sealane/wire';
import type { CloseResult, MessageHeader, MessageStream } from '../api/peer.ts';
import { type Deferred, defer, ignore } from '../async/promises.ts';
import { currentTime } from '../clock.ts';
import type { SessionControl, SessionOwner } from '../driver/session-runner.ts';
import { closedError } from '../peer/link.ts';
import { Inbox } from '../receiving/inbox.ts';
import { ReceiveWindow } from '../receiving/receive-window.ts';
import { Outbox } from '../sending/outbox.ts';
import type { Leg, MessageTerms } from './leg.ts';

/** An association without DTLS. */
export class PlainLeg implements Leg, SessionOwner<SctpEvent> {
  readonly #association: Association;
  readonly #control: SessionControl;
  readonly #inbox: Inbox<MessageHeader, undefined>;
  /** One serves every stream, since only the latest message can be waiting for its parts. */
  readonly #outbox: Outbox;
  readonly #connected = defer<void>();
  readonly #closed = defer<CloseResult>();
  #state: Leg['state'] = 'connecting';
  #latestStream = 0;
  #dry: Deferred<void> | undefined;

  constructor(association: Association, control: SessionControl) {
    this.#association = association;
    this.#control = control;
    const window = new ReceiveWindow({
      // Without I-DATA no message stands in another's way, so all that is unread holds the window.
      limit: 0,
      release: (cost) => {
        association.release(cost);
        control.wake();
      },
      onDeadlock: ignore,
    });
    this.#inbox = new Inbox(window, Number.POSITIVE_INFINITY, () => undefined);
    this.#outbox = new Outbox({
      wake: () => control.wake(),
      resume: () => {
        association.resume(this.#latestStream);
        control.wake();
      },
      noteLostMessage: ignore,
      noteUnsubmitted: ignore,
    });
  }

  get state(): Leg['state'] {
    return this.#state;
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
    return this.#inbox.streams(undefined);
  }

  async send(parts: AsyncIterable<Uint8Array>, terms: MessageTerms): Promise<void> {
    const options = { streamId: terms.stream, ppid: terms.ppid, unordered: !terms.ordered };
    this.#latestStream = terms.stream;
    await this.#outbox.send(
      parts,
      {
        isReliable: true,
        maxMessageSize: Number.POSITIVE_INFINITY,
        // So that one which proves empty is refused before SCTP has begun it.
        marksEmptyMessages: true,
        submit: (message) => {
          if (message.size === 0) throw emptyMessageError();
          this.#association.send(options, message, currentTime());
        },
      },
      undefined,
    );
  }

  async flush(): Promise<void> {
    if (this.#state === 'closed') return;
    this.#dry ??= defer();
    const { promise } = this.#dry;
    this.#control.run(() => this.#association.notifyWhenDry());
    await Promise.race([promise, this.closed]);
  }

  close(): Promise<CloseResult> {
    if (this.#state === 'connected') this.#state = 'closing';
    this.#control.run((now) => this.#association.shutdown(now));
    return this.closed;
  }

  abort(reason = 'the tunnel aborted the association'): void {
    this.#control.run((now) => {
      this.#association.abort(new SealaneError('ERR_ABORTED', reason), now);
    });
  }

  handleEvent(event: SctpEvent): void {
    switch (event.type) {
      case 'connected':
        this.#state = 'connected';
        this.#connected.resolve();
        break;
      case 'data': {
        const { streamId: stream, ppid, unordered } = event;
        this.#inbox.add(event, { stream, ppid, ordered: !unordered, encrypted: false });
        break;
      }
      case 'message-abandoned':
        this.#inbox.abandon(event.messageId);
        break;
      case 'sender-dry':
        this.#dry?.resolve();
        this.#dry = undefined;
        break;
      case 'peer-shutdown':
        this.#state = 'closing';
        this.#inbox.end(undefined);
        break;
      case 'restarted':
        // The other leg's peer has state that this one has forgotten, so both must begin again.
        throw new SealaneError('ERR_SCTP_RESTARTED', 'the plain peer has restarted');
    }
  }

  handleClose(error: SealaneError | undefined): void {
    const refusal = error ?? closedError('closed');
    this.#state = 'closed';
    this.#connected.reject(refusal);
    this.#outbox.fail(refusal);
    this.#inbox.end(error);
    this.#closed.resolve(error ? { delivered: false, error } : { delivered: true });
  }
}

function emptyMessageError(): SealaneError {
  return new SealaneError('ERR_SCTP_EMPTY_MESSAGE', 'plain SCTP cannot carry an empty message');
}
