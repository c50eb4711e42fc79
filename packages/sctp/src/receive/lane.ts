import type { Delivery } from './delivery.ts';
import type { IncomingMessage } from './incoming-message.ts';

/** How far a message can be ahead of an unfinished one: more than there can be TSNs between. */
export const LANE_REACH = 0x1_0000;

/** What the lanes of one association share. */
export interface LaneContext {
  readonly delivery: Delivery;
  /** 16 for the stream sequence numbers of DATA, 32 for the message identifiers of I-DATA. */
  readonly numberBits: 16 | 32;
  /** In all lanes together. */
  messageCount: number;
}

/** The ordered messages of one stream, or its unordered ones: each kind is numbered by itself. */
export class Lane {
  readonly ordered: boolean;
  readonly #context: LaneContext;
  /** Messages before this number have been delivered or skipped. */
  #first = 0;
  #messages: Map<number, IncomingMessage> | undefined;

  constructor(ordered: boolean, context: LaneContext) {
    this.ordered = ordered;
    this.#context = context;
  }

  /** A whole message waits for an earlier one. */
  get isHeldUp(): boolean {
    return [...(this.#messages?.values() ?? [])].some(({ state }) => state === 'complete');
  }

  /** How far a message is ahead of the first that is still expected; negative if behind. */
  distanceTo(number: number): number {
    const shift = 32 - this.#context.numberBits;
    return ((number - this.#first) << shift) >> shift;
  }

  find(number: number): IncomingMessage | undefined {
    return this.#messages?.get(number);
  }

  add(number: number, message: IncomingMessage): void {
    message.inTurn = !this.ordered || number === this.#first;
    this.#messages ??= new Map();
    this.#messages.set(number, message);
    this.#context.messageCount++;
  }

  remove(number: number): void {
    if (!this.#messages?.delete(number)) return;
    this.#context.messageCount--;
    if (this.#messages.size === 0) this.#messages = undefined;
  }

  /** The first message has been delivered. */
  advance(): void {
    this.remove(this.#first);
    this.#first = this.#numberAt(1);
    this.#offerFollowing();
  }

  /**
   * RFC 3758 §3.6: gives up the next `count` messages. Those of them that are complete are
   * delivered all the same.
   */
  skip(count: number): void {
    const { delivery } = this.#context;
    for (const [number, message] of this.#messagesWithin(count)) {
      delivery.abandon(message);
      message.inTurn = true;
      delivery.offer(message);
      this.remove(number);
    }
    this.#first = this.#numberAt(count);
    if (this.ordered) this.#offerFollowing();
  }

  /** Gives up all that is unfinished. */
  close(): void {
    this.skip(2 * LANE_REACH + 1);
  }

  /** Gives up the unfinished messages, and does not let those that wait behind them through. */
  abandon(): void {
    for (const message of this.#messages?.values() ?? []) this.#context.delivery.abandon(message);
  }

  #offerFollowing(): void {
    for (let message = this.find(this.#first); message; message = this.find(this.#first)) {
      message.inTurn = true;
      this.#context.delivery.offer(message);
      if (message.state !== 'complete') return;
      this.remove(this.#first);
      this.#first = this.#numberAt(1);
    }
  }

  /** In order. Takes no longer than the smaller of `count` and the number of messages. */
  #messagesWithin(count: number): [number, IncomingMessage][] {
    const messages = this.#messages;
    if (!messages) return [];
    const numbers =
      count <= messages.size
        ? Array.from({ length: count }, (_, steps) => this.#numberAt(steps))
        : [...messages.keys()]
            .filter((number) => this.distanceTo(number) < count)
            .sort((left, right) => this.distanceTo(left) - this.distanceTo(right));
    return numbers.flatMap((number) => {
      const message = messages.get(number);
      return message ? [[number, message]] : [];
    });
  }

  #numberAt(steps: number): number {
    const shift = 32 - this.#context.numberBits;
    return ((this.#first + steps) << shift) >>> shift;
  }
}
