import { SealaneError } from '@sealane/wire';

/** JetStream gives one code to every fault in a stream's settings, so its words tell them apart. */
const ADVICE: readonly [RegExp, string][] = [
  [
    /duplicates? window/i,
    'retries need keys to be remembered for two minutes, so raise duplicate_window to 2m in ' +
      "the limits of nats-server's jetstream block",
  ],
  [/permissions violation/i, "allow this user the subjects that the guide's page on NATS lists"],
  [/maximum number of streams/i, "raise the account's max_streams, since a namespace takes two"],
  [
    /insufficient resources|no suitable peers/i,
    'check that nats.replicas servers are up, each with space for limits.history.bytes and half as much again',
  ],
  [/storage|max bytes/i, 'give JetStream more storage, or lower limits.history.bytes'],
  [/replicas/i, 'start as many clustered servers as nats.replicas asks for, or lower it'],
];

export function setUpFailed(cause: unknown): SealaneError {
  if (cause instanceof SealaneError) return cause;
  const { name, message } = cause as Error;
  const advice = ADVICE.find(([words]) => words.test(message))?.[1] ?? "see nats-server's log";
  const text =
    name === 'JetStreamNotEnabled'
      ? 'NATS has no JetStream for this account: start nats-server with --jetstream'
      : `NATS would not set up the history (${message}): ${advice}`;
  return new SealaneError('ERR_NATS_JETSTREAM', text, { cause });
}

export function foreignStream(stream: string): SealaneError {
  const message = `the stream ${stream} in NATS is not Sealane's: choose another namespace`;
  return new SealaneError('ERR_NATS_JETSTREAM', message);
}

/** Fixed text, since `/readyz` shows it to anybody. */
export const JETSTREAM_SILENT =
  'JetStream does not answer: a cluster needs most of its servers up to have a leader, ' +
  'and a nats-server whose disk was full must be restarted';

export function jetStreamSilent(): SealaneError {
  return new SealaneError('ERR_NATS_JETSTREAM', `NATS is there, but ${JETSTREAM_SILENT}`);
}

export function natsSilent(servers: readonly string[]): SealaneError {
  const message = `cannot reach NATS at ${servers.join(', ')} (no answer in time)`;
  return new SealaneError(
    'ERR_NATS_UNREACHABLE',
    `${message}: check the address, and that it runs`,
  );
}

export function subjectRefused(reason: string): SealaneError {
  const advice = "check this user's permissions, and max_subscriptions";
  const message = `NATS refused this gateway a subject (${reason}): ${advice}`;
  return new SealaneError('ERR_NATS_AUTHORIZATION', message);
}
