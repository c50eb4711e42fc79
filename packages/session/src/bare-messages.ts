import type { SendStream, StreamOptions } from '@sealane/wire';
import type { Host } from './host.ts';
import { Inbox } from './receive/inbox.ts';
import { Outbox, type OutboxOwner } from './send/outbox.ts';

/** Empty streams are kept for their next message until there are this many. */
const KEPT_STREAMS = 16;

/** A session's messages outside any channel. Each stream has its own back-pressure. */
export class BareMessages {
  /** One serves every stream, so that messages are read in the order in which they came. */
  readonly inbox: Inbox;
  readonly #host: Host & OutboxOwner;
  readonly #streams = new Map<number, SendStream>();
  #sweepAt = KEPT_STREAMS;

  constructor(host: Host & OutboxOwner) {
    this.#host = host;
    this.inbox = new Inbox(host);
  }

  /** Where to write the next message, at once. Throws if nothing can be sent any more. */
  outbox(options: StreamOptions, ppid: number): Outbox {
    const host = this.#host;
    host.checkUsable();
    let stream = this.#streams.get(options.streamId);
    stream?.configure(options);
    if (!stream) {
      stream = host.transport.openStream(options, host);
      if (this.#streams.size >= this.#sweepAt) this.#forgetEmptyStreams();
      this.#streams.set(options.streamId, stream);
    }
    return new Outbox(host, host, stream, ppid);
  }

  cancelAll(): void {
    for (const stream of this.#streams.values()) stream.cancelAll();
  }

  /** Each sweep waits until the table has doubled, so that its cost is constant for each stream. */
  #forgetEmptyStreams(): void {
    for (const [id, stream] of this.#streams) if (stream.isEmpty) this.#streams.delete(id);
    this.#sweepAt = Math.max(KEPT_STREAMS, 2 * this.#streams.size);
  }
}
