import { MAX_PLAINTEXT_LENGTH } from '@sealane/dtls';
import type { SctpEvent } from '@sealane/sctp';
import type { MessageSource, SealaneError } from '@sealane/wire';
import type { Connection } from '../connections/connection.ts';
import { decryptionFailed } from '../errors.ts';
import type { VerifiedPeer } from '../options.ts';
import type { Protection, SessionParts } from '../protection.ts';
import { Closing } from './closing.ts';
import { messageTooLarge } from './errors.ts';
import type { Handshakes } from './handshakes.ts';
import { Receiver } from './receiver.ts';
import { Renegotiations } from './renegotiations.ts';

/** The procedures of RFC 6083. */
export class Rfc6083Protection implements Protection {
  readonly mode = 'rfc6083';
  readonly #renegotiations: Renegotiations;
  readonly #handshakes: Handshakes;
  readonly #receiver: Receiver;
  readonly #closing: Closing;

  constructor(parts: SessionParts) {
    this.#renegotiations = new Renegotiations(parts);
    this.#handshakes = this.#renegotiations.handshakes;
    this.#receiver = new Receiver(parts, this.#handshakes);
    this.#closing = new Closing(parts, this.#handshakes);
  }

  get current(): Connection | undefined {
    return this.#handshakes.current;
  }

  get sealing(): Connection | undefined {
    return this.#handshakes.sealing;
  }

  get lacksFirstRecord(): boolean {
    return this.current?.dtls.lacksFirstRecord ?? false;
  }

  get acceptsMessages(): boolean {
    return this.#closing.acceptsMessages;
  }

  get rekeyRequested(): boolean {
    return this.#renegotiations.requested;
  }

  get heldBytes(): number {
    return this.#receiver.heldBytes;
  }

  stats(): ReturnType<Protection['stats']> {
    const { recordsOpened } = this.#receiver;
    return { rekeys: this.#renegotiations.completed, connections: 1, recordsOpened };
  }

  checkMessage(_ppid: number, payload: Uint8Array | MessageSource): void {
    if (payload instanceof Uint8Array && payload.length > MAX_PLAINTEXT_LENGTH) {
      throw messageTooLarge(`a message of ${payload.length} bytes`);
    }
  }

  handleEvent(event: SctpEvent, now: number): void {
    switch (event.type) {
      case 'connected':
        this.#handshakes.start(now);
        break;
      case 'data':
        this.#receiver.handleData(event, now);
        break;
      case 'message-abandoned':
        this.#receiver.handleAbandoned(event.messageId);
        break;
      case 'incoming-reset':
        this.#receiver.handleReset(event);
        break;
      case 'peer-used-key':
        this.#handshakes.handlePeerUsedKey(event.keyId);
        break;
      case 'peer-shutdown':
        this.#closing.handleSctpShutdown();
        break;
      case 'peer-mistook-key':
        this.#handshakes.handleLabelMismatch();
    }
    // The next event may be `closed`, or a message that needs this handshake to be over.
    this.#handshakes.advance(now);
    this.#receiver.advance(now);
  }

  handleVerdict(handshakeId: number, verdict: VerifiedPeer | SealaneError, now: number): void {
    this.#handshakes.handleVerdict(handshakeId, verdict, now);
  }

  release(cost: number): void {
    this.#receiver.release(cost);
  }

  requestRekey(): void {
    this.#renegotiations.request();
  }

  beginShutdown(): void {
    this.#closing.begin();
  }

  advance(now: number): void {
    this.#handshakes.advance(now);
    this.#receiver.advance(now);
    this.#closing.advance(now);
    this.#renegotiations.advance(this.#closing.allowsRenegotiation, now);
    this.#handshakes.advance(now);
    this.#receiver.advance(now);
  }

  nextDeadline(): number {
    return Math.min(this.#renegotiations.nextDeadline(), this.#closing.nextDeadline());
  }

  outcome(sctpError: SealaneError | undefined): SealaneError | undefined {
    const error = this.#closing.outcome(sctpError);
    if (error || !this.#receiver.isHolding) return error;
    return decryptionFailed('the association closed before the handshake that gives its keys');
  }

  destroy(): void {
    this.#handshakes.destroy();
  }
}
