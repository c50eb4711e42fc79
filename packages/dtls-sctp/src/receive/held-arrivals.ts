import { LISTED_STREAM_BYTES } from '@sealane/sctp';
import { outOfResources } from '../errors.ts';
import type { Arrival, IncomingMessage, ResetEvent } from './arrival.ts';
import { WAITING_BYTES } from './window-account.ts';

/** Stream resets take none of SCTP's window, which bounds the rest. */
export const MAX_ARRIVALS = 1 << 18;

export function bookkeepingOf({ streamIds }: ResetEvent): number {
  return WAITING_BYTES + streamIds.length * LISTED_STREAM_BYTES;
}

/**
 * Records that overtook their handshake, and whatever may not pass them. That is as little as
 * SCTP's own ordering demands, because the handshake may be coming on the same stream.
 */
export class HeldArrivals {
  readonly arrivals: Arrival[] = [];
  /** About the memory that they take beyond what the window is charged. */
  bookkeeping = 0;
  readonly #messages = new Set<IncomingMessage>();
  readonly #orderedStreams = new Set<number>();
  readonly #resetStreams = new Set<number>();
  #allStreamsReset = false;

  add(arrival: Arrival): void {
    if (this.arrivals.length >= MAX_ARRIVALS) throw outOfResources('too much awaits its keys');
    this.arrivals.push(arrival);
    this.bookkeeping += arrival.kind === 'reset' ? bookkeepingOf(arrival.event) : WAITING_BYTES;
    if (arrival.kind === 'reset') {
      const { streamIds } = arrival.event;
      this.#allStreamsReset ||= streamIds.length === 0;
      for (const streamId of streamIds) this.#resetStreams.add(streamId);
    } else if (arrival.message.header.unordered) {
      this.#messages.add(arrival.message);
    } else {
      this.#orderedStreams.add(arrival.message.header.streamId);
    }
  }

  /** Whether the arrival has to wait behind one of these. */
  blocks(arrival: Arrival): boolean {
    if (arrival.kind === 'reset' || this.#allStreamsReset) return true;
    const { streamId, unordered } = arrival.message.header;
    if (this.#resetStreams.has(streamId)) return true;
    return unordered ? this.#messages.has(arrival.message) : this.#orderedStreams.has(streamId);
  }
}
