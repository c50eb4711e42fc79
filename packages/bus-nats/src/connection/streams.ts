import { setTimeout as sleep } from 'node:timers/promises';
import {
  DiscardPolicy,
  JetStreamApiCodes,
  JetStreamApiError,
  type JetStreamManager,
  StorageType,
  type StreamInfo,
} from '@nats-io/jetstream';
import type { Position } from '@sealane/rooms';
import { randomName } from '@sealane/rooms';
import type { Subjects } from '../subjects.ts';
import { foreignStream, setUpFailed } from './start-errors.ts';
import {
  fromLimit,
  keyLifetime,
  ledgerSettings,
  messageSettings,
  type StreamSettings,
  type Wishes,
} from './stream-settings.ts';

/** More than any entry of the ledger takes. */
const LEDGER_ENTRY_BYTES = 512;

const NAME_IN_USE = 10058;
const TEMPORARILY_UNAVAILABLE = 10008;

/**
 * A replicated stream that is behind what we have seen has lost messages, if it says so this often
 * and for this long. By then a leader that was cut off has stepped down.
 */
const BEHIND_ANSWERS = 20;
const BEHIND_TIME = 20_000;

/** Makes and keeps a deployment's two streams, and knows their epoch. */
export class Streams {
  readonly #api: JetStreamManager['streams'];
  readonly #subjects: Subjects;
  readonly #wishes: Wishes;
  /** As they were last seen. A stream that is lost is made again with the settings that it had. */
  #messages: StreamInfo | undefined;
  #ledger: StreamInfo | undefined;
  #highestSeen: Position = { epoch: '', sequence: 0 };
  #abandoned: string | undefined;
  #behind: { readonly since: number; answers: number } | undefined;

  constructor(manager: JetStreamManager, subjects: Subjects, wishes: Wishes) {
    this.#api = manager.streams;
    this.#subjects = subjects;
    this.#wishes = wishes;
  }

  get highestSeen(): Position {
    return this.#highestSeen;
  }

  /** Whether an answer can come from a server that is behind. */
  get replicated(): boolean {
    return this.#messages?.config.num_replicas !== 1;
  }

  get keyLifetime(): number {
    return keyLifetime(this.#messages?.config ?? {});
  }

  /** Whether the ledger may have dropped entries of one room to make space for another's. */
  get ledgerIsFull(): boolean {
    const { state, config } = this.#ledger ?? {};
    return (state?.bytes ?? 0) + LEDGER_ENTRY_BYTES > fromLimit(config?.max_bytes);
  }

  /**
   * Applies this node's limits. Only a starting node does, so that nodes never take turns. It waits
   * for a cluster's leader until the connection is closed.
   */
  async setUp(): Promise<string> {
    const wishes = this.#wishes;
    const { messageStream, ledgerStream } = this.#subjects;
    for (;;) {
      try {
        const epoch = await this.check();
        const messages = await this.#apply(messageStream, (has) => messageSettings(wishes, has));
        this.#messages = messages;
        this.#ledger = await this.#apply(ledgerStream, (has) =>
          ledgerSettings(wishes, messages.config, has),
        );
        return epoch;
      } catch (error) {
        if (!isPassing(error)) throw setUpFailed(error);
        await sleep(250);
      }
    }
  }

  /** Makes whatever stream is missing, and gives the epoch. */
  async check(): Promise<string> {
    const subjects = this.#subjects;
    const seen = this.#highestSeen;
    const messages = (await this.#find(subjects.messageStream)) ?? (await this.#addMessages());
    const { config, state } = messages;
    const epoch = subjects.epochOf(config.subjects?.[0] ?? '') ?? '';
    if (config.republish?.dest !== subjects.republish.dest || !epoch) {
      throw foreignStream(config.name);
    }
    this.#messages = messages;
    this.#ledger =
      (await this.#find(subjects.ledgerStream)) ??
      (await this.#add(subjects.ledgerStream, {
        ...(this.#ledger?.config ?? ledgerSettings(this.#wishes, config)),
        subjects: [subjects.ledger('*', '*')],
      }));
    if (epoch === seen.epoch && state.last_seq < seen.sequence) this.#handleBehind(epoch);
    else this.#behind = undefined;
    if (this.isAbandoned(epoch)) return this.#beginEpoch();
    this.saw({ epoch, sequence: state.last_seq });
    return epoch;
  }

  saw(position: Position): void {
    const { epoch, sequence } = this.#highestSeen;
    if (position.epoch !== epoch || position.sequence > sequence) this.#highestSeen = position;
  }

  /** The epoch's sequences no longer stand for one message each, so the next check ends it. */
  abandon(epoch: string): void {
    this.#abandoned = epoch;
  }

  isAbandoned(epoch: string): boolean {
    return this.#abandoned === epoch;
  }

  /** A stream that lost its last writes would give their numbers to other messages. */
  #handleBehind(epoch: string): void {
    this.#behind ??= { since: performance.now(), answers: 0 };
    const isSure =
      ++this.#behind.answers >= BEHIND_ANSWERS &&
      performance.now() - this.#behind.since >= BEHIND_TIME;
    if (isSure || !this.replicated) this.abandon(epoch);
  }

  async #beginEpoch(): Promise<string> {
    const epoch = randomName();
    const subjects = this.#subjects;
    await this.#api.update(subjects.messageStream, { subjects: [subjects.store(epoch, '*')] });
    this.#behind = undefined;
    this.saw({ epoch, sequence: 0 });
    return epoch;
  }

  async #find(name: string): Promise<StreamInfo | undefined> {
    try {
      return await this.#api.info(name);
    } catch (error) {
      if (codeOf(error) !== JetStreamApiCodes.StreamNotFound) throw error;
      return undefined;
    }
  }

  async #addMessages(): Promise<StreamInfo> {
    const subjects = this.#subjects;
    const replicas = (await this.#find(subjects.ledgerStream))?.config.num_replicas;
    return this.#add(subjects.messageStream, {
      ...(this.#messages?.config ?? messageSettings(this.#wishes, { num_replicas: replicas })),
      subjects: [subjects.store(randomName(), '*')],
      republish: subjects.republish,
    });
  }

  async #add(name: string, config: StreamSettings): Promise<StreamInfo> {
    try {
      // Gaps are found on the understanding that only a room's oldest messages ever go.
      const oldestFirst = { discard: DiscardPolicy.Old, deny_delete: true };
      return await this.#api.add({ name, storage: StorageType.File, ...oldestFirst, ...config });
    } catch (error) {
      if (codeOf(error) !== NAME_IN_USE) throw error;
      return this.#api.info(name);
    }
  }

  async #apply(name: string, settle: (has: StreamSettings) => StreamSettings): Promise<StreamInfo> {
    const info = await this.#api.info(name);
    const settings = settle(info.config);
    const keys = Object.keys(settings) as (keyof StreamSettings)[];
    const differs = keys.some((key) => info.config[key] !== settings[key]);
    return differs ? this.#api.update(name, settings) : info;
  }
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
