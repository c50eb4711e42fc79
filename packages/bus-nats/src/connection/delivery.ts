import type { Msg } from '@nats-io/transport-node';

/** What JetStream says of a message that a consumer delivers. */
export interface Delivery {
  readonly consumer: string;
  readonly sequence: number;
  /** Counts the consumer's deliveries from 1. */
  readonly count: number;
  /** When the message was stored, in milliseconds. */
  readonly time: number;
  readonly pending: number;
}

/**
 * A delivery's reply subject is `$JS.ACK[.domain.account].stream.consumer.tries.sequence.count
 * .time.pending`. A status, which ends a pull, has none.
 */
export function parseDelivery({ reply }: Msg): Delivery | undefined {
  if (!reply?.startsWith('$JS.ACK.')) return undefined;
  const tokens = reply.split('.');
  const [consumer, , sequence, count, nanoseconds, pending] = tokens.slice(
    tokens.length === 9 ? 3 : 5,
  );
  return {
    consumer,
    sequence: Number(sequence),
    count: Number(count),
    time: Number(nanoseconds) / 1e6,
    pending: Number(pending),
  };
}
