import { protocolViolation } from '../errors.ts';
import type { DataChunk } from '../packet/data.ts';
import type { SkippedMessage } from '../packet/forward-tsn.ts';
import { type KeyId, MAX_TSNS_AHEAD, type StreamId } from '../packet/numbers.ts';
import { LANE_BYTES, MESSAGE_BYTES } from './bookkeeping.ts';
import type { Delivery } from './delivery.ts';
import { IncomingMessage } from './incoming-message.ts';
import { LANE_REACH, Lane, type LaneContext } from './lane.ts';

/** Puts the messages of each stream in order (RFC 9260 §6.6). An unused stream has no state. */
export class IncomingStreams {
  readonly #context: LaneContext;
  readonly #lanes = new Map<number, Lane>();
  /** A sender has one message under way on a stream, and any other needs a TSN within reach. */
  #maxMessages: number;

  constructor(delivery: Delivery, streamCount: number, interleaving: boolean) {
    this.#context = { delivery, numberBits: interleaving ? 32 : 16, messageCount: 0 };
    this.#maxMessages = streamCount + MAX_TSNS_AHEAD;
  }

  get bookkeeping(): number {
    return this.#lanes.size * LANE_BYTES + this.#context.messageCount * MESSAGE_BYTES;
  }

  get isHeldUp(): boolean {
    return [...this.#lanes.values()].some((lane) => lane.isHeldUp);
  }

  addStreams(count: number): void {
    this.#maxMessages += count;
  }

  /** Delivers the chunk if it is a whole message and in turn. Returns whether it did. */
  deliverAtOnce(chunk: DataChunk, keyId: KeyId | undefined): boolean {
    if (!chunk.beginning || !chunk.ending) return false;
    const lane = this.#laneReaching(chunk);
    const { messageNumber } = chunk;
    if (lane?.ordered && (lane.distanceTo(messageNumber) !== 0 || lane.find(messageNumber))) {
      return false;
    }
    this.#context.delivery.deliverWhole(chunk, keyId);
    if (lane?.ordered) lane.advance();
    return true;
  }

  /** The chunk's message, begun if need be. One that has been skipped comes back as abandoned. */
  messageOf(chunk: DataChunk, keyId: KeyId | undefined): IncomingMessage {
    const lane = this.#laneReaching(chunk);
    const message = lane?.find(chunk.messageNumber) ?? this.#begin(chunk, lane);
    // A FORWARD TSN covers the first chunk of all that it skips, but a forgery under key 0 does not.
    if (keyId && chunk.beginning && message.state === 'abandoned') {
      throw protocolViolation(`a message number of stream ${chunk.streamId} has already been used`);
    }
    return message;
  }

  /** The message has grown: delivers what can be, of it and of those that it held up. */
  progress(message: IncomingMessage, messageNumber: number): void {
    const { delivery } = this.#context;
    delivery.offer(message);
    if (message.state !== 'complete') return;
    delivery.dropEarlyFragments(message);
    const lane = this.#lanes.get(laneKey(message.streamId, message.unordered));
    if (!message.inTurn || lane?.find(messageNumber) !== message) return;
    if (lane.ordered) lane.advance();
    else lane.remove(messageNumber);
  }

  skip({ streamId, unordered, messageNumber }: SkippedMessage): void {
    const lane = this.#lane(streamId, unordered);
    const distance = lane.distanceTo(messageNumber);
    if (distance >= 0) lane.skip(distance + 1);
  }

  /** Numbering starts again from 0. An empty list means all streams. */
  reset(streamIds: readonly StreamId[]): void {
    const keys = streamIds.flatMap((id) => [laneKey(id, false), laneKey(id, true)]);
    for (const key of keys.length > 0 ? keys : this.#lanes.keys()) {
      this.#lanes.get(key)?.close();
      this.#lanes.delete(key);
    }
  }

  /** Nothing more will come. The missing messages were not skipped, so none may pass them. */
  close(): void {
    for (const lane of this.#lanes.values()) lane.abandon();
  }

  #begin(chunk: DataChunk, lane: Lane | undefined): IncomingMessage {
    const message = new IncomingMessage(chunk.streamId, chunk.unordered);
    if (!lane) message.inTurn = true;
    else if (lane.distanceTo(chunk.messageNumber) < 0) message.state = 'abandoned';
    else lane.add(chunk.messageNumber, message);
    if (this.#context.messageCount > this.#maxMessages) {
      throw protocolViolation('it has begun too many messages without finishing them');
    }
    return message;
  }

  /** The chunk's lane, which then has its number within reach. Unordered DATA has no numbers. */
  #laneReaching({ streamId, unordered, messageNumber }: DataChunk): Lane | undefined {
    if (unordered && this.#context.numberBits === 16) return undefined;
    const lane = this.#lane(streamId, unordered);
    const distance = lane.distanceTo(messageNumber);
    if (distance <= 2 * LANE_REACH) return lane;
    if (!unordered) throw protocolViolation(`a message of stream ${streamId} is far out of order`);
    // Nothing else moves an unordered lane along, and its numbers must be free to wrap.
    lane.skip(distance - LANE_REACH);
    return lane;
  }

  #lane(streamId: StreamId, unordered: boolean): Lane {
    let lane = this.#lanes.get(laneKey(streamId, unordered));
    if (!lane) {
      lane = new Lane(!unordered, this.#context);
      this.#lanes.set(laneKey(streamId, unordered), lane);
    }
    return lane;
  }
}

function laneKey(streamId: StreamId, unordered: boolean): number {
  return 2 * streamId + (unordered ? 1 : 0);
}
