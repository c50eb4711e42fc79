import { setTimeout as sleep } from 'node:timers/promises';
import {
  AckPolicy,
  DeliverPolicy,
  type JetStreamManager,
  type MsgRequest,
} from '@nats-io/jetstream';
import { type MsgHdrs, nanos } from '@nats-io/transport-node';
import { randomName } from '@sealane/rooms';
import { parseDelivery } from '../connection/delivery.ts';
import type { Link } from '../connection/link.ts';
import { Turns } from '../connection/turns.ts';
import { type Mark, RoomChain } from './room-chain.ts';

export interface Entry extends Mark {
  readonly subject: string;
  readonly data: Uint8Array;
  /** For an entry of the ledger, the id of the message that it records. */
  readonly recordedId: string | undefined;
}

export interface Page {
  /** Consecutive entries of the subject. */
  readonly entries: Entry[];
  /** The subject's oldest entry after the page was read, or Infinity if it has none. */
  readonly oldest: number;
  /**
   * Why entries ahead of these are missing: they went while they were read, they are not where they
   * should be, or the leader numbers them differently from the chain.
   */
  readonly missing: 'overtaken' | 'lost' | 'renumbered' | undefined;
  /** Where the next page starts, if there is one. */
  readonly next: number | undefined;
}

/** One server's account of a stream at one moment. */
export interface Span {
  /** The sequences of its oldest and newest entries, of any subject. */
  readonly first: number;
  readonly last: number;
  /** Whether it has no entry of the subject that was asked about. */
  readonly lacksSubject: boolean;
}

/** A consumer costs about as much as this many single reads. */
const SINGLE_READS = 8;
const SINGLE_READS_WITHOUT_CONSUMER = 64;
const PAGE_ENTRIES = 2048;
const PAGE_BYTES = 1024 * 1024;

/** After a consumer has failed, pages are read without one for this long. */
const CONSUMER_PAUSE = 10_000;

/** The server reads nothing else from a connection while it looks for an entry. */
const READS_AT_ONCE = 8;
/** The server drops a connection for which 64 MiB are waiting, and its answers are in base64. */
const BYTES_AT_ONCE = 24 * 1024 * 1024;

/** How often an entry that should be there is asked for, before it counts as lost. */
const TRIES = 15;
export const REREAD_DELAY = 100;

export const ID_HEADER = 'Nats-Msg-Id';
export const RECORDED_ID_HEADER = 'Sealane-Msg-Id';

/**
 * Reads the subjects of one stream, and keeps nothing on the server between pages.
 *
 * In a cluster, any answer may come from a server that is behind: a consumer is placed on any
 * replica, and a leader that was frozen answers until it learns of its successor. So the answer
 * that there is no further entry is never taken as proof.
 */
export class StreamReader {
  readonly #link: Link;
  readonly #manager: JetStreamManager;
  readonly #stream: string;
  readonly #highestSeen: () => number;
  readonly #turns: Turns;
  #consumersResumeAt = 0;

  /** `highestSeen` gives a sequence that the stream is known to have reached. */
  constructor(link: Link, manager: JetStreamManager, stream: string, highestSeen = () => 0) {
    this.#link = link;
    this.#manager = manager;
    this.#stream = stream;
    this.#highestSeen = highestSeen;
    const fitting = Math.floor(BYTES_AT_ONCE / link.maxPayload);
    this.#turns = new Turns(Math.max(1, Math.min(READS_AT_ONCE, fitting)));
  }

  last(subject: string): Promise<Entry | undefined> {
    return this.#get({ last_by_subj: subject });
  }

  /** The subject's first entry after the sequence. */
  async after(subject: string, sequence: number): Promise<Entry | undefined> {
    const entry = await this.#get({ seq: sequence + 1, next_by_subj: subject });
    return entry && entry.sequence > sequence ? entry : undefined;
  }

  span(subject?: string): Promise<Span> {
    return this.#request(async () => {
      const seen = this.#highestSeen();
      const filter = subject === undefined ? undefined : { subjects_filter: subject };
      const { state } = await this.#manager.streams.info(this.#stream, filter);
      if (state.last_seq < seen) throw new Error('a server that is behind has answered');
      const lacksSubject = subject !== undefined && !state.subjects?.[subject];
      return { first: state.first_seq, last: state.last_seq, lacksSubject };
    });
  }

  /**
   * The first entries in [from, until]. `until` is an entry of the subject, or a sequence at which
   * it had none.
   */
  async page(subject: string, from: number, until: number, chain = new RoomChain()): Promise<Page> {
    for (let tries = 1; ; tries++) {
      const read = await this.#read(subject, from, until);
      // The server skips what it removes meanwhile. Only entries that are all still there are sure
      // to have none missing between them.
      const oldest = (await this.after(subject, 0))?.sequence ?? Number.POSITIVE_INFINITY;
      const start = Math.max(from, oldest);
      const kept = read.filter(({ sequence }) => sequence >= start && sequence <= until);
      const someWent = read.length > 0 && read[0].sequence < Math.min(oldest, until + 1);
      const overtaken = someWent ? 'overtaken' : undefined;
      const pageOf = (entries: Entry[], missing: Page['missing'], next: number): Page => ({
        entries,
        oldest,
        missing,
        next: next <= until ? next : undefined,
      });

      const entries = chain.agreeing(kept, start, oldest);
      const last = entries.at(-1);
      if (last) return pageOf(entries, overtaken, last.sequence + 1);
      if (read[0] && chain.contradicts(read[0], oldest)) return pageOf([], 'renumbered', until + 1);
      if (Number.isFinite(oldest)) {
        if (overtaken || start > until) return pageOf([], overtaken, start);
      } else {
        const span = await this.span(subject);
        if (span.lacksSubject && span.last >= until) return pageOf([], overtaken, start);
      }
      if (tries === TRIES) return pageOf([], 'lost', kept[0]?.sequence ?? until + 1);
      await sleep(REREAD_DELAY);
    }
  }

  /** It begins with single reads, which the leader answers, so a consumer's fault is made good. */
  async #read(subject: string, from: number, until: number): Promise<Entry[]> {
    const mayPull = performance.now() >= this.#consumersResumeAt;
    const read: Entry[] = [];
    let next = from;
    let bytes = 0;
    while (read.length < (mayPull ? SINGLE_READS : SINGLE_READS_WITHOUT_CONSUMER)) {
      const entry = next <= until && (await this.after(subject, next - 1));
      if (!entry) return read;
      read.push(entry);
      next = entry.sequence + 1;
      bytes += entry.data.length;
      if (bytes >= PAGE_BYTES) return read;
    }
    if (!mayPull || next > until) return read;
    try {
      return [...read, ...(await this.#turns.take(() => this.#pull(subject, next, until)))];
    } catch {
      // It was placed on a server that is down, or the account may have no more of them.
      this.#consumersResumeAt = performance.now() + CONSUMER_PAUSE;
      return read;
    }
  }

  #request<Result>(operation: () => Promise<Result>): Promise<Result> {
    const link = this.#link;
    // What was queued when NATS went away must not wait for a timeout each.
    const unlessAway = (): Promise<Result> =>
      link.epoch === undefined ? Promise.reject(new Error('NATS went away')) : operation();
    return link.retry(() => this.#turns.take(unlessAway));
  }

  /** Asks the stream's leader, where a direct get would reach any replica. */
  async #get(
    query: MsgRequest | { seq: number; next_by_subj: string },
  ): Promise<Entry | undefined> {
    const found = await this.#request(() => this.#manager.streams.getMessage(this.#stream, query));
    if (!found) return undefined;
    const { subject, seq, data, time, header } = found;
    return { subject, sequence: seq, data, time: time.getTime(), ...idsIn(header) };
  }

  /** The client's own fetch cannot bound both count and bytes, nor return at once when done. */
  async #pull(subject: string, from: number, until: number): Promise<Entry[]> {
    if (this.#link.epoch === undefined || performance.now() < this.#consumersResumeAt) return [];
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
    const entries: Entry[] = [];
    const complete = await this.#link.gather(
      `$JS.API.CONSUMER.MSG.NEXT.${this.#stream}.${name}`,
      { batch, max_bytes: PAGE_BYTES, no_wait: true },
      (reply) => {
        const delivery = parseDelivery(reply);
        if (delivery?.count !== entries.length + 1) return true;
        const { sequence, time, pending } = delivery;
        // A replica that has yet to reach `from` starts the consumer at its own end instead.
        if (sequence <= (entries.at(-1)?.sequence ?? from - 1)) return true;
        entries.push({ subject, sequence, data: reply.data, time, ...idsIn(reply.headers) });
        return pending === 0 || sequence >= until || entries.length === batch;
      },
      name,
    );
    // If this fails, the server removes the consumer once it has been idle.
    consumers.delete(this.#stream, name).catch(() => {});
    if (!complete) throw new Error('a consumer does not answer');
    return entries;
  }
}

function idsIn(headers: MsgHdrs | undefined): Pick<Entry, 'id' | 'recordedId'> {
  return {
    id: headers?.get(ID_HEADER) || undefined,
    recordedId: headers?.get(RECORDED_ID_HEADER) || undefined,
  };
}
