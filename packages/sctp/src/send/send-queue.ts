import { LazySet, NEVER, Queue, SealaneError } from '@sealane/wire';
import type { StreamId } from '../packet/numbers.ts';
import type { SchedulerName, SctpEvent } from '../types.ts';
import { FailureWatch } from './failure-watch.ts';
import type { OutgoingMessage } from './outgoing-message.ts';
import { OutgoingStream } from './outgoing-stream.ts';
import { createScheduler, RoundRobinScheduler, type StreamScheduler } from './scheduler.ts';
import type { SentChunk } from './sent-chunk.ts';
import { StreamHold } from './stream-hold.ts';

/** The messages that are not yet wholly cut into chunks, and whose turn it is. */
export class SendQueue {
  /** Streams that are to be reset and have nothing left to send. */
  readonly drainedForReset = new Queue<StreamId>();
  readonly #streams = new Map<StreamId, OutgoingStream>();
  readonly #urgent: StreamScheduler = new RoundRobinScheduler();
  readonly #ordinary: StreamScheduler;
  readonly #events: Queue<SctpEvent>;
  /** Parked messages that have a lifetime. */
  readonly #mortal = new LazySet<OutgoingMessage>();
  #nextExpiry = NEVER;
  #length = 0;
  #resettingCount = 0;
  /** Without I-DATA, the message that has started: its fragments need consecutive TSNs. */
  #exclusive: OutgoingMessage | undefined;
  /** The bytes cut in the turn that is under way. */
  #turnLength = 0;
  #hold: StreamHold | undefined;
  #failures: FailureWatch | undefined;

  constructor(scheduler: SchedulerName, events: Queue<SctpEvent>) {
    this.#ordinary = createScheduler(scheduler);
    this.#events = events;
  }

  get isEmpty(): boolean {
    return this.#length === 0;
  }

  /** Streams whose reset has been asked for and has not finished. */
  get resettingCount(): number {
    return this.#resettingCount;
  }

  /** Just after a parked message runs out of time. */
  get deadline(): number {
    return this.#mortal.size > 0 ? this.#nextExpiry + 1 : NEVER;
  }

  bufferedAmount(streamId: StreamId): number {
    return this.#streams.get(streamId)?.bufferedAmount ?? 0;
  }

  messagesOn(streamId: StreamId): Iterable<OutgoingMessage> {
    return this.#streams.get(streamId)?.messages() ?? [];
  }

  push(message: OutgoingMessage): void {
    const stream = this.#stream(message.streamId);
    if (stream.resetting) {
      const text = `stream ${stream.id} is being reset: wait for 'outgoing-reset' before sending`;
      throw new SealaneError('ERR_SCTP_STREAM_RESETTING', text);
    }
    if (message.context !== undefined) {
      this.#failures ??= new FailureWatch(this.#events);
      this.#failures.add(message);
    }
    stream.push(message);
    this.#length++;
    this.#schedule(stream);
  }

  /** The message to take the next chunk from. */
  peek(): OutgoingMessage | undefined {
    if (this.#exclusive) return this.#exclusive.parked ? undefined : this.#exclusive;
    for (let stream = this.#urgent.current; stream; stream = this.#urgent.current) {
      if (this.#mayGo(stream) && stream.hasUrgent) return stream.head;
      this.#urgent.removeCurrent();
    }
    for (let stream = this.#ordinary.current; stream; stream = this.#ordinary.current) {
      if (this.#mayGo(stream)) return stream.head;
      this.#ordinary.removeCurrent();
    }
    return undefined;
  }

  /** From its first piece on, not even an urgent message passes this one on its stream. */
  claim(message: OutgoingMessage): void {
    this.#stream(message.streamId).claimHead();
  }

  /** Cuts the next chunk of a claimed message. */
  cut(message: OutgoingMessage, length: number, interleaving: boolean): SentChunk {
    const stream = this.#stream(message.streamId);
    if (!message.started) message.messageNumber = stream.takeMessageNumber(message.unordered);
    if (message.isWhole) stream.bufferedAmount -= length;
    const chunk = message.cut(length);
    if (message.finished) this.remove(message);
    else if (!interleaving) this.#exclusive = message;

    this.#turnLength += length;
    if (!this.#exclusive) {
      const scheduler = this.#urgent.current === stream ? this.#urgent : this.#ordinary;
      scheduler.endTurn(stream, this.#turnLength, message.policy.priority);
      this.#turnLength = 0;
    }
    return chunk;
  }

  /** Takes out a message that is the head of its stream. */
  remove(message: OutgoingMessage): void {
    const stream = this.#stream(message.streamId);
    stream.removeHead();
    this.#length--;
    this.#mortal.delete(message);
    this.#hold?.noteRemoved(message);
    if (this.#exclusive === message) {
      this.#exclusive = undefined;
      if (!message.finished) this.#turnLength = 0;
    }
    if (stream.head) this.#schedule(stream);
    else if (stream.resetting) this.drainedForReset.push(stream.id);
  }

  park(message: OutgoingMessage, expires: boolean): void {
    message.parked = true;
    if (!expires || message.expiresAt === NEVER) return;
    if (this.#mortal.size === 0) this.#nextExpiry = NEVER;
    this.#mortal.add(message);
    this.#nextExpiry = Math.min(this.#nextExpiry, message.expiresAt);
  }

  resume(streamId: StreamId): void {
    const stream = this.#streams.get(streamId);
    if (!stream) return;
    stream.resume();
    this.#schedule(stream);
  }

  /** Wakes the parked messages whose time is up, so that the sender finds and abandons them. */
  handleTimeout(now: number): void {
    if (this.#nextExpiry >= now) return;
    this.#nextExpiry = NEVER;
    for (const message of this.#mortal) {
      if (message.expiresAt >= now) {
        this.#nextExpiry = Math.min(this.#nextExpiry, message.expiresAt);
      } else {
        this.#mortal.delete(message);
        this.resume(message.streamId);
      }
    }
  }

  beginReset(streamId: StreamId): void {
    const stream = this.#stream(streamId);
    if (stream.resetting) return;
    stream.resetting = true;
    this.#resettingCount++;
    if (!stream.head) this.drainedForReset.push(streamId);
  }

  finishReset(streamId: StreamId, performed: boolean): void {
    this.#resettingCount--;
    if (performed) this.#streams.delete(streamId);
    else this.#stream(streamId).resetting = false;
  }

  /** Lets no message start on these streams, or on any if none is named, until `endHold`. */
  beginHold(streamIds: readonly StreamId[]): StreamHold {
    this.#hold = new StreamHold(streamIds, this.#streams);
    return this.#hold;
  }

  endHold(wasReset: boolean): void {
    for (const stream of this.#hold?.select(this.#streams) ?? []) {
      if (wasReset) stream.restartNumbering();
      if (stream.head) this.#schedule(stream);
    }
    this.#hold = undefined;
  }

  /** Forgets the streams from `firstId` up, and their messages. Returns those being reset. */
  dropFrom(firstId: number): StreamId[] {
    this.endHold(false);
    this.#failures?.failFrom(firstId);
    const resetting: StreamId[] = [];
    for (const stream of this.#streams.values()) {
      if (stream.id < firstId) continue;
      for (let message = stream.head; message; message = stream.head) {
        this.remove(message);
        message.discard();
      }
      if (stream.resetting) resetting.push(stream.id);
      this.#streams.delete(stream.id);
    }
    const kept = [...this.drainedForReset].filter((id) => id < firstId);
    this.drainedForReset.clear();
    for (const id of kept) this.drainedForReset.push(id);
    this.#resettingCount -= resetting.length;
    return resetting;
  }

  #mayGo(stream: OutgoingStream): boolean {
    return stream.ready && !this.#hold?.blocks(stream);
  }

  #schedule(stream: OutgoingStream): void {
    (stream.hasUrgent ? this.#urgent : this.#ordinary).add(stream);
  }

  #stream(id: StreamId): OutgoingStream {
    let stream = this.#streams.get(id);
    if (!stream) {
      stream = new OutgoingStream(id);
      this.#streams.set(id, stream);
    }
    return stream;
  }
}
