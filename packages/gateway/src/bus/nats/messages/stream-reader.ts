import {
  AckPolicy,
  DeliverPolicy,
  type JetStreamManager,
  type MsgRequest,
} from '@nats-io/jetstream';
import { type Msg, nanos } from '@nats-io/transport-node';
import { randomName } from '../../names.ts';
import type { Link } from '../connection/link.ts';
import { Turns } from '../connection/turns.ts';

export interface Entry {
  readonly sequence: number;
  readonly data: Uint8Array;
}

export interface Page {
  /** Consecutive entries of the subject. */
  readonly entries: Entry[];
  /** The subject's oldest entry after the page was read, or Infinity if it has none. */
  readonly oldest: number;
  /** Whether entries went while the page was being read. */
  readonly overtaken: boolean;
  /** Where the next page starts, if there is one. */
  readonly next: number | undefined;
}

/** A consumer costs about as much as this many single reads. */
const SINGLE_READS = 8;
const PAGE_ENTRIES = 2048;
const PAGE_BYTES = 1024 * 1024;

/** The server reads nothing else from a connection while it looks for an entry. */
const READS_AT_ONCE = 8;

/** Reads the subjects of one stream, and keeps nothing on the server between pages. */
export class StreamReader {
  readonly #link: Link;
  readonly #manager: JetStreamManager;
  readonly #stream: string;
  readonly #turns = new Turns(READS_AT_ONCE);

  constructor(link: Link, manager: JetStreamManager, stream: string) {
    this.#link = link;
    this.#manager = manager;
    this.#stream = stream;
  }

  last(subject: string): Promise<Entry | undefined> {
    return this.#get({ last_by_subj: subject });
  }

  /** The sequences of the stream's oldest and newest entries, of any subject. */
  async span(): Promise<{ first: number; last: number }> {
    const { state } = await this.#request(() => this.#manager.streams.info(this.#stream));
    return { first: state.first_seq, last: state.last_seq };
  }

  /** The first entries in [from, until]. */
  async page(subject: string, from: number, until: number): Promise<Page> {
    const read: Entry[] = [];
    let next = from;
    let bytes = 0;
    while (next <= until && read.length < SINGLE_READS && bytes < PAGE_BYTES) {
      const entry = await this.#get({ seq: next, next_by_subj: subject });
      next = (entry?.sequence ?? until) + 1;
      bytes += entry?.data.length ?? 0;
      if (entry) read.push(entry);
    }
    if (next <= until && bytes < PAGE_BYTES) {
      for (const entry of await this.#request(() => this.#pull(subject, next, until))) {
        read.push(entry);
        next = entry.sequence + 1;
      }
    }
    // The server skips what it removes meanwhile. Only entries that are all still there are sure
    // to have none missing between them.
    const first = await this.#get({ seq: 1, next_by_subj: subject });
    const oldest = first?.sequence ?? Number.POSITIVE_INFINITY;
    const entries = read.filter(({ sequence }) => sequence >= oldest && sequence <= until);
    const overtaken = read.length > 0 && read[0].sequence < Math.min(oldest, until + 1);
    next = Math.max(next, oldest);
    return { entries, oldest, overtaken, next: next <= until ? next : undefined };
  }

  #request<Result>(operation: () => Promise<Result>): Promise<Result> {
    const link = this.#link;
    // What was queued when NATS went away must not wait for a timeout each.
    const unlessAway = (): Promise<Result> =>
      link.epoch === undefined ? Promise.reject(new Error('NATS went away')) : operation();
    return link.retry(() => this.#turns.take(unlessAway));
  }

  /** Asks the stream's leader, where a direct get might reach a replica that is behind. */
  async #get(
    query: MsgRequest | { seq: number; next_by_subj: string },
  ): Promise<Entry | undefined> {
    const found = await this.#request(() => this.#manager.streams.getMessage(this.#stream, query));
    return found ? { sequence: found.seq, data: found.data } : undefined;
  }

  /** The client's own fetch cannot bound both count and bytes, nor return at once when done. */
  async #pull(subject: string, from: number, until: number): Promise<Entry[]> {
    const { consumers } = this.#manager;
    const { name } = await consumers.add(this.#stream, {
      name: randomName(),
      filter_subject: subject,
      deliver_policy: DeliverPolicy.StartSequence,
      opt_start_seq: from,
      ack_policy: AckPolicy.None,
      mem_storage: true,
      num_replicas: 1,
      inactive_threshold: nanos(10_000),
    });
    const batch = Math.min(PAGE_ENTRIES, until - from + 1);
    const request = { batch, max_bytes: PAGE_BYTES, no_wait: true };
    const entries: Entry[] = [];
    await this.#link.gather(
      `$JS.API.CONSUMER.MSG.NEXT.${this.#stream}.${name}`,
      request,
      (reply) => {
        const delivery = parseDelivery(reply);
        if (delivery?.count !== entries.length + 1) return true;
        entries.push({ sequence: delivery.sequence, data: reply.data });
        return delivery.pending === 0 || delivery.sequence >= until || entries.length === batch;
      },
    );
    // If this fails, the server removes the consumer once it has been idle.
    consumers.delete(this.#stream, name).catch(() => {});
    return entries;
  }
}

/**
 * A delivery's reply subject is `$JS.ACK[.domain.account].stream.consumer.tries.sequence.count
 * .time.pending`. A status, which ends a pull, has none.
 */
function parseDelivery({
  reply,
}: Msg): { sequence: number; count: number; pending: number } | undefined {
  if (!reply) return undefined;
  const tokens = reply.split('.');
  const [sequence, count, , pending] = tokens.slice(tokens.length === 9 ? 5 : 7).map(Number);
  return { sequence, count, pending };
}
