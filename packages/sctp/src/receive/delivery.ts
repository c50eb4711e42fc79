import { LazySet, NEVER, type Queue } from '@sealane/wire';
import type { Counters } from '../counters.ts';
import type { DataChunk } from '../packet/data.ts';
import type { KeyId } from '../packet/numbers.ts';
import type { Settings } from '../settings.ts';
import { Timer } from '../timer.ts';
import type { SctpEvent } from '../types.ts';
import type { HeldChunk, IncomingMessage, Part } from './incoming-message.ts';
import { MAX_PINNING, Slabs } from './slabs.ts';
import { ReceiveWindow, windowCost } from './window.ts';
import { WindowGrowth } from './window-growth.ts';

/** How long slabs are kept after traffic begins, so that an idle peer holds none. */
const SLAB_LIFETIME = 1000;

/** Gathers the bytes of messages and hands them to the application, whole or in parts. */
export class Delivery {
  readonly window: ReceiveWindow;
  readonly growth: WindowGrowth | undefined;
  /** I-DATA: how many fragments wait for an earlier one of their message. */
  earlyFragments = 0;
  readonly #partialDeliveryPoint: number;
  readonly #events: Queue<SctpEvent>;
  readonly #counters: Counters;
  readonly #slabs = new Slabs();
  readonly #slabTimer = new Timer();
  /** Unfinished messages that are in turn and have bytes waiting. */
  readonly #withheld = new LazySet<IncomingMessage>();
  #nextMessageId = 0;
  /** The length of the last fragmented part. The next is likely to be the same. */
  #likelyLength = 0;

  constructor(settings: Settings, events: Queue<SctpEvent>, counters: Counters) {
    this.window = new ReceiveWindow(settings.receiveWindow, settings.maxPacketSize);
    this.growth = settings.windowGrowth && new WindowGrowth(this.window, settings.windowGrowth);
    this.#partialDeliveryPoint = settings.partialDeliveryPoint;
    this.#events = events;
    this.#counters = counters;
  }

  get deadline(): number {
    return Math.min(this.#slabTimer.deadline, this.growth?.deadline ?? NEVER);
  }

  handleTimeout(now: number): void {
    if (this.#slabTimer.expire(now)) this.#slabs.clear();
    this.growth?.handleTimeout(now);
  }

  /** Delivers an unfragmented message that is in turn. */
  deliverWhole(chunk: DataChunk, keyId: KeyId | undefined): void {
    const cost = windowCost(chunk.payload.length);
    this.window.lend(cost);
    this.#counters.messagesReceived++;
    this.#events.push({
      type: 'data',
      streamId: chunk.streamId,
      ppid: chunk.ppid,
      unordered: chunk.unordered,
      messageId: this.#nextMessageId++,
      bytes: this.#slabs.copy(chunk.payload),
      first: true,
      last: true,
      cost,
      keyId,
    });
  }

  hold(chunk: DataChunk, keyId: KeyId | undefined): HeldChunk {
    return { chunk: { ...chunk, payload: this.#slabs.copy(chunk.payload) }, keyId };
  }

  drop(chunk: DataChunk): void {
    this.window.drop(windowCost(chunk.payload.length));
  }

  /** Adds the fragment that continues the message, straight to where its event will point. */
  append(message: IncomingMessage, chunk: DataChunk, keyId: KeyId | undefined): void {
    if (message.state !== 'unfinished') {
      this.drop(chunk);
      return;
    }
    const { payload } = chunk;
    let part = message.parts.at(-1);
    if (!part || part.keyId !== keyId) {
      const buffer = this.#allocate(payload.length, chunk.ending || this.#isStreaming(message));
      part = { buffer, length: 0, cost: 0, keyId };
      message.parts.push(part);
    } else if (part.length + payload.length > part.buffer.length) {
      const buffer = this.#allocate(part.length + payload.length, chunk.ending);
      buffer.set(bytesOf(part));
      part.buffer = buffer;
    }
    part.buffer.set(payload, part.length);
    part.length += payload.length;
    part.cost += windowCost(payload.length);
    message.waitingBytes += payload.length;
    if (chunk.beginning) message.ppid = chunk.ppid;
    if (chunk.ending) message.state = 'complete';
  }

  /** Delivers what waits of a message that is in turn, if that is all of it or enough. */
  offer(message: IncomingMessage): void {
    if (!message.inTurn || message.waitingBytes === 0) return;
    if (message.state === 'complete' || message.waitingBytes >= this.#partialDeliveryPoint) {
      this.#deliver(message);
    } else {
      this.#withheld.add(message);
    }
  }

  abandon(message: IncomingMessage): void {
    if (message.state !== 'unfinished') return;
    message.state = 'abandoned';
    for (const { cost } of message.parts) this.window.drop(cost);
    this.#empty(message);
    this.dropEarlyFragments(message);
    const { streamId, messageId } = message;
    if (messageId === undefined) return;
    this.#events.push({ type: 'message-abandoned', streamId, messageId });
  }

  dropEarlyFragments(message: IncomingMessage): void {
    for (const { chunk } of message.early?.values() ?? []) this.drop(chunk);
    this.earlyFragments -= message.early?.size ?? 0;
    message.early = undefined;
  }

  /** RFC 9260 §6.9: unfinished messages must not fill the window, or they would never finish. */
  endOfPacket(now: number): void {
    if (!this.#slabTimer.running) this.#slabTimer.start(now, SLAB_LIFETIME);
    if (this.#withheld.size === 0 || !this.window.isShort) return;
    for (const message of this.#withheld) this.#deliver(message);
  }

  #isStreaming(message: IncomingMessage): boolean {
    return this.#partialDeliveryPoint === 0 && message.inTurn;
  }

  #allocate(length: number, exact: boolean): Uint8Array {
    const guess = Math.min(this.#likelyLength, MAX_PINNING * length);
    const capacity = guess > length ? guess : 2 * length;
    return this.#slabs.allocate(length, exact ? length : capacity);
  }

  #deliver(message: IncomingMessage): void {
    const { streamId, ppid, unordered, parts } = message;
    const complete = message.state === 'complete';
    for (const part of parts) {
      const first = message.messageId === undefined;
      message.messageId ??= this.#nextMessageId++;
      this.window.lend(part.cost);
      this.#events.push({
        type: 'data',
        streamId,
        ppid,
        unordered,
        messageId: message.messageId,
        bytes: bytesOf(part),
        first,
        last: complete && part === parts.at(-1),
        cost: part.cost,
        keyId: part.keyId,
      });
    }
    if (complete) this.#counters.messagesReceived++;
    this.#likelyLength = message.waitingBytes;
    this.#empty(message);
  }

  #empty(message: IncomingMessage): void {
    message.parts = [];
    message.waitingBytes = 0;
    this.#withheld.delete(message);
  }
}

function bytesOf({ buffer, length }: Part): Uint8Array {
  return length === buffer.length ? buffer : buffer.subarray(0, length);
}
