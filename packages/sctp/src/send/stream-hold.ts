import type { StreamId } from '../packet/numbers.ts';
import type { OutgoingMessage } from './outgoing-message.ts';
import type { OutgoingStream } from './outgoing-stream.ts';

/** Streams that start no message, because the peer has asked for their reset (RFC 6525 §5.1.2 A1). */
export class StreamHold {
  /** None means all. */
  readonly #streamIds: ReadonlySet<StreamId>;
  /** Messages that had started, and must be finished first. */
  readonly #started = new Set<OutgoingMessage>();

  constructor(streamIds: readonly StreamId[], streams: ReadonlyMap<StreamId, OutgoingStream>) {
    this.#streamIds = new Set(streamIds);
    for (const { head } of this.select(streams)) if (head?.started) this.#started.add(head);
  }

  get isDrained(): boolean {
    return this.#started.size === 0;
  }

  select(streams: ReadonlyMap<StreamId, OutgoingStream>): OutgoingStream[] {
    if (this.#streamIds.size === 0) return [...streams.values()];
    return [...this.#streamIds].flatMap((id) => streams.get(id) ?? []);
  }

  blocks({ id, head }: OutgoingStream): boolean {
    return !head?.started && (this.#streamIds.size === 0 || this.#streamIds.has(id));
  }

  noteRemoved(message: OutgoingMessage): void {
    this.#started.delete(message);
  }
}
