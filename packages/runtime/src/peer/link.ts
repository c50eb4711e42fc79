import { type MessageTransport, SealaneError } from '@sealane/wire';
import type { Peer } from '../api/peer.ts';
import type { SessionControl } from '../driver/session-runner.ts';
import { ReceiveWindow } from '../receiving/receive-window.ts';
import type { OutboxHost } from '../sending/outbox.ts';
import type { Settings } from '../settings.ts';
import type { Holder } from './memory-budget.ts';

type State =
  | { readonly name: 'connecting' | 'connected' }
  /** It is half open while the other side has finished and this one may still send. */
  | { readonly name: 'closing'; readonly isHalfOpen: boolean }
  | { readonly name: 'closed'; readonly error: SealaneError | undefined };

/** A peer's transport, as its channels and bare messages share it. */
export class Link implements Holder {
  readonly transport: MessageTransport;
  readonly control: SessionControl;
  readonly settings: Settings;
  readonly window: ReceiveWindow;
  readonly #peer: Peer;
  #state: State = { name: 'connecting' };
  #hasLostMessage = false;
  #channelBytes = 0;

  constructor(
    transport: MessageTransport,
    control: SessionControl,
    settings: Settings,
    peer: Peer,
  ) {
    this.#peer = peer;
    this.transport = transport;
    this.control = control;
    this.settings = settings;
    this.window = new ReceiveWindow({
      limit: settings.reassemblyLimit,
      release: (cost) => {
        transport.release(cost);
        control.wake();
      },
      onDeadlock: () => this.abort(reassemblyError(settings.reassemblyLimit)),
    });
  }

  get state(): Peer['state'] {
    return this.#state.name;
  }

  /** Whether a reliable message was given up before the transport had all of it. */
  get hasLostMessage(): boolean {
    return this.#hasLostMessage;
  }

  /** What the peer makes us hold, less what only waits in its window for the application to read. */
  get heldBytes(): number {
    return this.transport.heldBytes + this.window.burden + this.#channelBytes;
  }

  reviewMemory(channelBytes: number): void {
    if (this.#state.name === 'connecting' || this.#state.name === 'closed') return;
    this.#channelBytes = channelBytes;
    this.settings.reassemblyBudget.review(this);
  }

  evict(): void {
    const message =
      'all peers together held too much unfinished data, and this one most: send less at once, or raise reassemblyBudget';
    this.abort(new SealaneError('ERR_REASSEMBLY_BUDGET', message));
  }

  /** Throws the reason why nothing new can be sent, if there is one. */
  checkUsable(): void {
    const state = this.#state;
    if (state.name === 'closed') throw state.error ?? closedError('closed');
    if (state.name === 'closing' && !state.isHalfOpen) throw closedError('closing');
  }

  outboxHost(streamId: number): OutboxHost {
    return {
      wake: () => this.control.wake(),
      resume: () => {
        if (this.#state.name === 'closed') return;
        this.transport.resume(streamId);
        this.control.wake();
      },
      noteLostMessage: () => this.noteLostMessage(),
      noteUnsubmitted: (context) => this.#reportUnsubmitted(streamId, context),
    };
  }

  noteLostMessage(): void {
    this.#hasLostMessage = true;
  }

  reportFailure(stream: number, context: unknown, sent: boolean): void {
    this.settings.report(this.#peer, { type: 'send-failed', stream, context, sent });
  }

  abort(error: SealaneError): void {
    this.control.run((now) => this.transport.abort(error, now));
  }

  markConnected(): void {
    if (this.#state.name === 'connecting') this.#state = { name: 'connected' };
  }

  markHalfOpen(): void {
    if (this.#state.name === 'connected') this.#state = { name: 'closing', isHalfOpen: true };
  }

  markClosing(): void {
    if (this.#state.name !== 'closed') this.#state = { name: 'closing', isHalfOpen: false };
  }

  markClosed(error: SealaneError | undefined): void {
    this.#state = { name: 'closed', error };
    this.window.stop();
    this.settings.reassemblyBudget.remove(this);
  }

  /** The peer may be closing already, so a throw can only be warned of. */
  #reportUnsubmitted(stream: number, context: unknown): void {
    queueMicrotask(() => {
      try {
        this.reportFailure(stream, context, false);
      } catch (error) {
        this.settings.warn(error as SealaneError);
      }
    });
  }
}

export function closedError(state: 'closing' | 'closed'): SealaneError {
  return new SealaneError('ERR_CLOSED', `the peer is ${state}`);
}

function reassemblyError(limit: number): SealaneError {
  return new SealaneError(
    'ERR_REASSEMBLY_LIMIT',
    `unfinished messages took more than ${limit} bytes: raise the maxMessageSize option, or read them side by side with messageStreams()`,
  );
}
