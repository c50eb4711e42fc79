import { SealaneError } from '@sealane/wire';
import type { Counters } from '../counters.ts';
import { Abort } from '../errors.ts';
import type { Forwarder } from './forwarder.ts';
import type { OutgoingMessage } from './outgoing-message.ts';
import type { Outstanding } from './outstanding.ts';
import type { SendQueue } from './send-queue.ts';
import type { SentChunk } from './sent-chunk.ts';

interface Parts {
  readonly queue: SendQueue;
  readonly outstanding: Outstanding;
  readonly forwarder: Forwarder;
  readonly counters: Counters;
}

/** Decides whether a message is sent again or given up (RFC 3758, RFC 7496). */
export class Reliability {
  /** Whether PR-SCTP was negotiated. */
  readonly #isPartial: boolean;
  readonly #queue: SendQueue;
  readonly #outstanding: Outstanding;
  readonly #forwarder: Forwarder;
  readonly #counters: Counters;

  constructor(isPartial: boolean, { queue, outstanding, forwarder, counters }: Parts) {
    this.#isPartial = isPartial;
    this.#queue = queue;
    this.#outstanding = outstanding;
    this.#forwarder = forwarder;
    this.#counters = counters;
  }

  handleLoss(chunk: SentChunk, now: number): void {
    const { message } = chunk;
    if (chunk.state === 'abandoned') return;
    const spent = this.#isPartial && chunk.transmissions > message.policy.maxRetransmissions;
    if (spent || this.hasExpired(message, now)) this.abandon(message);
    else this.#outstanding.markForRetransmission(chunk);
  }

  /** A lifetime of 0 still allows one try, at once. */
  hasExpired(message: OutgoingMessage, now: number): boolean {
    return message.abandoned || (this.#isPartial && now > message.expiresAt);
  }

  /** A chunk of it is lost. RFC 3758 §3.5 A3: all the fragments go together. */
  abandon(message: OutgoingMessage): void {
    if (!message.abandoned) this.abandonUnsent(message);
    this.#outstanding.abandon(message);
    this.#forwarder.prompt();
  }

  /**
   * F5: what is in flight stays so until it has arrived or is lost. Skipping it sooner would hide
   * both from congestion control.
   */
  abandonUnsent(message: OutgoingMessage): void {
    if (message.started && !this.#isPartial) {
      const text = 'a message was given up half sent, and the peer lacks PR-SCTP to skip the rest';
      throw new Abort(new SealaneError('ERR_SCTP_CANNOT_ABANDON', text));
    }
    message.abandoned = true;
    this.#counters.messagesAbandoned++;
    if (message.finished) return;
    this.#queue.remove(message);
    // The head may all arrive. A TSN for the tail gives FORWARD TSN something to skip.
    if (message.started) {
      this.#outstanding.addAbandoned(message.cut(0));
      this.#counters.tsnsSent++;
      this.#forwarder.prompt();
    }
    message.discard();
  }
}
