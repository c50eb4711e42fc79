import type { Queue } from '@sealane/wire';
import type { SctpEvent } from '../types.ts';
import type { OutgoingMessage } from './outgoing-message.ts';

/** Follows the messages that have a `context`, and reports those that fail (RFC 6458 §6.1.11). */
export class FailureWatch {
  readonly #events: Queue<SctpEvent>;
  readonly #messages = new Set<OutgoingMessage>();

  constructor(events: Queue<SctpEvent>) {
    this.#events = events;
  }

  add(message: OutgoingMessage): void {
    this.#messages.add(message);
    message.watch = this;
  }

  settle(message: OutgoingMessage, delivered: boolean): void {
    if (!this.#messages.delete(message) || delivered) return;
    const { streamId, context, started } = message;
    this.#events.push({ type: 'send-failed', streamId, context, sent: started });
  }

  /** The streams from `firstId` up are gone. */
  failFrom(firstId: number): void {
    for (const message of this.#messages) {
      if (message.streamId >= firstId) this.settle(message, false);
    }
  }
}
