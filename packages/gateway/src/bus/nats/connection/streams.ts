import { setTimeout as sleep } from 'node:timers/promises';
import {
  DiscardPolicy,
  JetStreamApiCodes,
  JetStreamApiError,
  type JetStreamManager,
  StorageType,
  type StreamConfig,
  type StreamInfo,
} from '@nats-io/jetstream';
import { nanos } from '@nats-io/transport-node';
import { SealaneError } from '@sealane/runtime';
import type { HistoryLimits } from '../../../limits.ts';
import { DUPLICATE_WINDOW, type Position } from '../../bus.ts';
import { randomName } from '../../names.ts';
import type { Subjects } from '../subjects.ts';

/** A room's ledger outlasts its messages by this many entries, which may come out of order. */
const LEDGER_MARGIN = 64;
const MIN_LEDGER_BYTES = 8 * 1024 * 1024;

// JetStream takes no age under 100 ms, and counts nanoseconds in 63 bits.
const MIN_AGE = 100;
const MAX_AGE = 100 * 365 * 24 * 3_600_000;

const NAME_IN_USE = 10058;
const TEMPORARILY_UNAVAILABLE = 10008;
const SETUP_TIME = 10_000;

type Limits = Partial<StreamConfig>;

/** Makes and keeps a deployment's two streams, and knows their epoch. */
export class Streams {
  readonly #api: JetStreamManager['streams'];
  readonly #subjects: Subjects;
  readonly #messageLimits: Limits;
  readonly #ledgerLimits: Limits;
  #highestSeen: Position = { epoch: '', sequence: 0 };

  constructor(
    manager: JetStreamManager,
    subjects: Subjects,
    limits: HistoryLimits,
    replicas: number,
  ) {
    this.#api = manager.streams;
    this.#subjects = subjects;
    const maxAge = Math.min(Math.max(limits.maxAge, MIN_AGE), MAX_AGE);
    this.#messageLimits = {
      num_replicas: replicas,
      max_msgs_per_subject: asLimit(limits.messagesPerRoom),
      max_bytes: asLimit(limits.bytes),
      max_age: nanos(maxAge),
      duplicate_window: nanos(Math.min(DUPLICATE_WINDOW, maxAge)),
    };
    this.#ledgerLimits = {
      num_replicas: replicas,
      max_msgs_per_subject: asLimit(limits.messagesPerRoom + LEDGER_MARGIN),
      max_bytes: asLimit(Math.max(limits.bytes / 2, MIN_LEDGER_BYTES)),
    };
  }

  get highestSeen(): Position {
    return this.#highestSeen;
  }

  /** Applies this node's limits. Only a starting node does, so that nodes never take turns. */
  async setUp(): Promise<string> {
    const deadline = performance.now() + SETUP_TIME;
    for (;;) {
      try {
        const epoch = await this.check();
        await this.#apply(this.#subjects.messageStream, this.#messageLimits);
        await this.#apply(this.#subjects.ledgerStream, this.#ledgerLimits);
        return epoch;
      } catch (error) {
        if (!isPassing(error) || performance.now() > deadline) throw explain(error);
        await sleep(250);
      }
    }
  }

  /** Makes whatever stream is missing, and gives the epoch. */
  async check(): Promise<string> {
    const subjects = this.#subjects;
    const seen = this.#highestSeen;
    const { config, state } = await this.#findOrAdd(subjects.messageStream, {
      ...this.#messageLimits,
      subjects: [subjects.store(randomName(), '*')],
      republish: subjects.republish,
    });
    const epoch = subjects.epochOf(config.subjects?.[0] ?? '') ?? '';
    if (config.republish?.dest !== subjects.republish.dest || !epoch) throw foreign(config.name);
    await this.#findOrAdd(subjects.ledgerStream, {
      ...this.#ledgerLimits,
      subjects: [subjects.ledger('*', '*')],
    });
    // A lone server that lost its last writes would give their numbers to other messages.
    if (config.num_replicas === 1 && epoch === seen.epoch && state.last_seq < seen.sequence) {
      const next = randomName();
      await this.#api.update(config.name, { subjects: [subjects.store(next, '*')] });
      return next;
    }
    this.saw({ epoch, sequence: state.last_seq });
    return epoch;
  }

  saw(position: Position): void {
    const { epoch, sequence } = this.#highestSeen;
    if (position.epoch !== epoch || position.sequence > sequence) this.#highestSeen = position;
  }

  async #findOrAdd(name: string, config: Limits): Promise<StreamInfo> {
    try {
      return await this.#api.info(name);
    } catch (error) {
      if (codeOf(error) !== JetStreamApiCodes.StreamNotFound) throw error;
    }
    try {
      // Gaps are found on the understanding that only a room's oldest messages ever go.
      const oldestFirst = { discard: DiscardPolicy.Old, deny_delete: true };
      return await this.#api.add({ name, storage: StorageType.File, ...oldestFirst, ...config });
    } catch (error) {
      if (codeOf(error) !== NAME_IN_USE) throw error;
      return this.#api.info(name);
    }
  }

  async #apply(name: string, limits: Limits): Promise<void> {
    const { config } = await this.#api.info(name);
    const keys = Object.keys(limits) as (keyof Limits)[];
    if (keys.some((key) => config[key] !== limits[key])) await this.#api.update(name, limits);
  }
}

/** To JetStream 0 and -1 both mean no limit. */
function asLimit(value: number): number {
  return Number.isFinite(value) ? Math.max(1, Math.floor(value)) : -1;
}

export function codeOf(error: unknown): number | undefined {
  return error instanceof JetStreamApiError ? error.code : undefined;
}

/** A cluster that is choosing a leader, or making a stream for another node, answers so. */
function isPassing(error: unknown): boolean {
  const code = codeOf(error);
  if (code === TEMPORARILY_UNAVAILABLE || code === JetStreamApiCodes.StreamNotFound) return true;
  return error instanceof Error && error.name === 'TimeoutError';
}

function foreign(stream: string): SealaneError {
  const message = `the stream ${stream} in NATS is not Sealane's: choose another namespace`;
  return new SealaneError('ERR_NATS_JETSTREAM', message);
}

function explain(cause: unknown): SealaneError {
  if (cause instanceof SealaneError) return cause;
  const { name, message } = cause as Error;
  const advice = "check JetStream's storage, the number of replicas, and this user's permissions";
  const text =
    name === 'JetStreamNotEnabled'
      ? 'NATS has no JetStream for this account: start nats-server with --jetstream'
      : `NATS would not set up the history (${message}): ${advice}`;
  return new SealaneError('ERR_NATS_JETSTREAM', text, { cause });
}
