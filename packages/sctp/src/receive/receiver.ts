import type { Queue } from '@sealane/wire';
import type { Counters } from '../counters.ts';
import { protocolViolation } from '../errors.ts';
import type { DataChunk } from '../packet/data.ts';
import { CauseCode } from '../packet/error.ts';
import type { ForwardTsn } from '../packet/forward-tsn.ts';
import { type KeyId, type StreamId, type Tsn, tsnDistance } from '../packet/numbers.ts';
import { encodeUint32 } from '../packet/parameter.ts';
import type { Terms } from '../procedures/negotiation.ts';
import type { SctpEvent } from '../types.ts';
import { Acknowledger } from './acknowledger.ts';
import { HELD_CHUNK_BYTES, LISTED_STREAM_BYTES } from './bookkeeping.ts';
import type { Delivery } from './delivery.ts';
import type { HeldChunk } from './incoming-message.ts';
import { IncomingStreams } from './incoming-streams.ts';
import type { Reassembly } from './reassembly.ts';
import { ReassemblyByIdentifier } from './reassembly-by-identifier.ts';
import { ReassemblyByTsn } from './reassembly-by-tsn.ts';
import { TsnTracker } from './tsn-tracker.ts';

/** RFC 6525 §5.2.2 E2: a reset that waits for the data sent before it. */
interface DeferredReset {
  readonly lastAssignedTsn: Tsn;
  /** None means all. */
  readonly streamIds: ReadonlySet<StreamId>;
  /** Sent on those streams after the reset. */
  readonly held: HeldChunk[];
}

/** The receiving half of an association: from chunks to events. */
export class Receiver {
  readonly acknowledger: Acknowledger;
  /** The key under which a chunk has come again that first came under the empty one. */
  resentUnder: KeyId | undefined;
  /** A FORWARD TSN has taken effect. */
  hasSkipped = false;
  readonly #delivery: Delivery;
  readonly #events: Queue<SctpEvent>;
  readonly #counters: Counters;
  readonly #tracker: TsnTracker;
  readonly #streams: IncomingStreams;
  readonly #reassembly: Reassembly;
  #streamCount: number;
  #reset: DeferredReset | undefined;
  #sawData = false;
  #lastUnderEmptyKey: Tsn | undefined;

  constructor(
    terms: Terms,
    delayedAck: number,
    delivery: Delivery,
    events: Queue<SctpEvent>,
    counters: Counters,
  ) {
    this.#streamCount = terms.inboundStreams;
    this.#delivery = delivery;
    this.#events = events;
    this.#counters = counters;
    this.#tracker = new TsnTracker(terms.peer.initialTsn);
    // A SACK under a secret key tells the peer's TsnCheck that no forgery can take a TSN any more.
    const sackKeyId = terms.authentication?.policy.distrustEmptyKey ? (0 as KeyId) : undefined;
    this.acknowledger = new Acknowledger(this.#tracker, delivery.window, delayedAck, sackKeyId);
    this.#streams = new IncomingStreams(delivery, terms.inboundStreams, terms.interleaving);
    this.#reassembly = terms.interleaving
      ? new ReassemblyByIdentifier(this.#streams, delivery)
      : new ReassemblyByTsn(this.#streams, delivery, this.#tracker.cumulative);
  }

  get cumulativeTsn(): Tsn {
    return this.#tracker.cumulative;
  }

  get isMissingData(): boolean {
    return this.#tracker.hasGaps || this.#streams.isHeldUp;
  }

  get isResetDeferred(): boolean {
    return this.#reset !== undefined;
  }

  get hasEmptyKeyDataAhead(): boolean {
    const last = this.#lastUnderEmptyKey;
    return last !== undefined && tsnDistance(last, this.#tracker.cumulative) > 0;
  }

  get streamCount(): number {
    return this.#streamCount;
  }

  /** About the bytes that it holds and that take none of the window. */
  get bookkeeping(): number {
    const reset = this.#reset;
    const ofReset = reset
      ? reset.streamIds.size * LISTED_STREAM_BYTES + reset.held.length * HELD_CHUNK_BYTES
      : 0;
    return this.#streams.bookkeeping + this.#reassembly.bookkeeping + ofReset;
  }

  addStreams(count: number): void {
    this.#streamCount += count;
    this.#streams.addStreams(count);
  }

  hasStream(streamId: StreamId): boolean {
    return streamId < this.#streamCount;
  }

  /** A chunk for a stream that does not exist is acknowledged and dropped (RFC 9260 §6.5). */
  handleData(chunk: DataChunk, keyId: KeyId | undefined): void {
    if (chunk.payload.length === 0) {
      const cause = { type: CauseCode.noUserData, value: encodeUint32(chunk.tsn) };
      throw protocolViolation('it sent a DATA chunk without data', cause);
    }
    this.#sawData = true;
    if (!this.#accept(chunk)) {
      const last = this.#lastUnderEmptyKey;
      if (keyId && last !== undefined && tsnDistance(chunk.tsn, last) <= 0)
        this.resentUnder = keyId;
      return;
    }
    if (keyId === 0) this.#noteEmptyKey(chunk.tsn);
    if (this.hasStream(chunk.streamId)) {
      this.#delivery.window.hold(chunk.payload.length);
      if (this.#followsReset(chunk)) this.#reset?.held.push(this.#delivery.hold(chunk, keyId));
      else this.#reassembly.add(chunk, keyId);
    }
    this.#settle();
  }

  /** RFC 3758 §3.6. */
  handleForwardTsn({ newCumulativeTsn, skipped }: ForwardTsn): void {
    this.#sawData = true;
    // It closes a gap or repeats itself, and either calls for a SACK at once.
    this.acknowledger.acknowledgeNow();
    if (tsnDistance(newCumulativeTsn, this.#tracker.cumulative) <= 0) return;
    this.#tracker.forward(newCumulativeTsn);
    this.hasSkipped = true;
    for (const message of skipped) {
      if (this.hasStream(message.streamId)) this.#streams.skip(message);
    }
    this.#settle();
  }

  /** Returns whether the packet held data or a FORWARD TSN. */
  endOfPacket(now: number): boolean {
    if (!this.#sawData) return false;
    this.#sawData = false;
    this.acknowledger.notePacket(now);
    this.#delivery.endOfPacket(now);
    return true;
  }

  /** Resets the streams as soon as everything up to that TSN has arrived. */
  resetAfter(lastAssignedTsn: Tsn, streamIds: readonly StreamId[]): void {
    this.#reset = { lastAssignedTsn, streamIds: new Set(streamIds), held: [] };
    this.#settle();
  }

  /** Gives up every unfinished message. */
  close(): void {
    this.#reassembly.close?.();
    this.#streams.close();
    this.#delivery.window.restart();
  }

  #accept({ tsn, immediate }: DataChunk): boolean {
    const placement = this.#tracker.place(tsn);
    if (placement === 'duplicate') {
      this.#counters.discards.duplicate++;
      this.acknowledger.noteDuplicate(tsn);
      return false;
    }
    const accepted = placement !== 'out-of-reach' && this.#delivery.window.admits(placement);
    if (accepted) this.#tracker.add(tsn);
    else this.#counters.discards.window++;
    if (immediate || !accepted || placement !== 'beyond') this.acknowledger.acknowledgeNow();
    return accepted;
  }

  #followsReset({ tsn, streamId }: DataChunk): boolean {
    const reset = this.#reset;
    if (!reset || tsnDistance(tsn, reset.lastAssignedTsn) <= 0) return false;
    return reset.streamIds.size === 0 || reset.streamIds.has(streamId);
  }

  #noteEmptyKey(tsn: Tsn): void {
    const last = this.#lastUnderEmptyKey;
    if (last === undefined || tsnDistance(tsn, last) > 0) this.#lastUnderEmptyKey = tsn;
  }

  /** Does what was waiting for the cumulative TSN. */
  #settle(): void {
    const { cumulative } = this.#tracker;
    const reset = this.#reset;
    if (reset && tsnDistance(cumulative, reset.lastAssignedTsn) >= 0) {
      this.#reset = undefined;
      this.#reassembly.settleThrough?.(reset.lastAssignedTsn);
      const streamIds = [...reset.streamIds];
      this.#streams.reset(streamIds);
      this.#events.push({ type: 'incoming-reset', streamIds });
      for (const { chunk, keyId } of reset.held) this.#reassembly.add(chunk, keyId);
    }
    this.#reassembly.settleThrough?.(cumulative);
  }
}
