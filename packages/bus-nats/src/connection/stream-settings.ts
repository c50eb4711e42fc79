import type { StreamConfig } from '@nats-io/jetstream';
import { millis, nanos } from '@nats-io/transport-node';
import { DUPLICATE_WINDOW, type HistoryLimits } from '@sealane/rooms';

/** A room's ledger outlasts its messages by this many entries, which may come out of order. */
export const LEDGER_MARGIN = 64;
const MIN_LEDGER_BYTES = 8 * 1024 * 1024;

// JetStream takes no age under 100 ms, and counts nanoseconds in 63 bits.
const MIN_AGE = 100;
const MAX_AGE = 100 * 365 * 24 * 3_600_000;

export type StreamSettings = Partial<StreamConfig>;

/** What a gateway was started with. */
export interface Wishes {
  readonly limits: HistoryLimits;
  /** The limits that nobody chose. They are for a new stream, and change none that exists. */
  readonly defaulted: readonly (keyof HistoryLimits)[];
  readonly replicas: number | undefined;
}

/** The settings of the stream of messages, given those that it has if it exists. */
export function messageSettings(wishes: Wishes, existing: StreamSettings = {}): StreamSettings {
  const { limits, defaulted, replicas } = wishes;
  const choose = (limit: keyof HistoryLimits, wished: number, present?: number): number =>
    defaulted.includes(limit) ? (present ?? wished) : wished;
  const { max_msgs_per_subject: count, max_bytes: bytes, max_age: age } = existing;
  const wishedAge = nanos(Math.min(Math.max(limits.maxAge, MIN_AGE), MAX_AGE));
  const maxAge = choose('maxAge', wishedAge, age);
  const window = Math.max(nanos(DUPLICATE_WINDOW), existing.duplicate_window ?? 0);
  return {
    num_replicas: replicas ?? existing.num_replicas ?? 1,
    max_msgs_per_subject: choose('messagesPerRoom', asLimit(limits.messagesPerRoom), count),
    max_bytes: choose('bytes', asLimit(limits.bytes), bytes),
    max_age: maxAge,
    // JetStream remembers no key for longer than it keeps a message.
    duplicate_window: Math.min(window, fromLimit(maxAge)),
  };
}

/** The ledger follows the messages, and shrinks only when a limit was chosen. */
export function ledgerSettings(
  { defaulted, replicas }: Wishes,
  messages: StreamSettings,
  existing: StreamSettings = {},
): StreamSettings {
  const choose = (limit: keyof HistoryLimits, needed: number, present?: number): number => {
    const keepsMore = defaulted.includes(limit) && present !== undefined;
    return asLimit(keepsMore ? Math.max(needed, fromLimit(present)) : needed);
  };
  const count = fromLimit(messages.max_msgs_per_subject) + LEDGER_MARGIN;
  const bytes = Math.max(fromLimit(messages.max_bytes) / 2, MIN_LEDGER_BYTES);
  return {
    num_replicas: replicas ?? Math.max(existing.num_replicas ?? 1, messages.num_replicas ?? 1),
    max_msgs_per_subject: choose('messagesPerRoom', count, existing.max_msgs_per_subject),
    max_bytes: choose('bytes', bytes, existing.max_bytes),
  };
}

/** How long a stream remembers a key, in milliseconds. */
export function keyLifetime({ duplicate_window: window }: StreamSettings): number {
  return Math.min(DUPLICATE_WINDOW, millis(fromLimit(window)));
}

function asLimit(value: number): number {
  return Number.isFinite(value) ? Math.max(1, Math.floor(value)) : -1;
}

/** To JetStream 0 and -1 both mean no limit. */
export function fromLimit(value = 0): number {
  return value > 0 ? value : Number.POSITIVE_INFINITY;
}
