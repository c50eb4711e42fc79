// A session's outboxes, written with promises. The messages themselves wait in the transport.
import { isArrayBuffer, isUint8Array } from 'node:util/types';
import type { Outbox, StreamedMessage } from '@sealane/session';
import { type QueuedMessage, SealaneError, type Waiter } from '@sealane/wire';
import type { Sendable, SendOptions } from '../api/channel.ts';
import { ignore, onAbort, quietly, quietRejection } from '../async/promises.ts';
import { invalidArgument } from '../validation.ts';

type Payload = string | Uint8Array | AsyncIterable<Uint8Array>;

const ACCEPTED = Promise.resolve();

export function toPayload(data: Sendable): Payload {
  if (typeof data === 'string' || isUint8Array(data)) return data;
  if (isArrayBuffer(data)) return new Uint8Array(data);
  if (typeof data?.[Symbol.asyncIterator] === 'function') return data;
  const expected = 'a string, a Uint8Array, an ArrayBuffer or an async iterable of Uint8Array';
  throw invalidArgument('a message', expected, data);
}

/** Queues the message, or throws the refusal. Resolves when there is room for more. */
export function send(
  outbox: Outbox,
  payload: Payload,
  options: SendOptions | undefined,
  now: number,
): Promise<void> {
  const signal = options?.signal;
  const context = options?.context;
  if (signal?.aborted) return quietRejection(signal.reason);
  if (typeof payload !== 'string' && !ArrayBuffer.isView(payload)) {
    return quietly(sendParts(outbox, outbox.begin(now, context), payload, signal));
  }
  const message =
    typeof payload === 'string'
      ? outbox.writeShared(Buffer.from(payload, 'utf8'), true, now, context)
      : outbox.write(payload, now, context);
  if (outbox.stream.isWritable) return ACCEPTED;
  const room = notified((waiter) => outbox.stream.notifyWhenWritable(message, waiter));
  return quietly(finish(outbox, message, room, signal));
}

/**
 * What `send` returns for an exception. A bad argument is the program's fault and is an ordinary
 * rejection; the other side can cause any other, so it must not end a process that did not await.
 */
export function sendFailure(reason: unknown): Promise<never> {
  const isBadArgument = reason instanceof SealaneError && reason.code === 'ERR_INVALID_ARGUMENT';
  return isBadArgument ? Promise.reject(reason) : quietRejection(reason);
}

/** Until there is room, the signal gives the message up. After that it has no effect. */
async function finish(
  outbox: Outbox,
  message: QueuedMessage,
  room: Promise<void>,
  signal: AbortSignal | undefined,
): Promise<void> {
  const stopListening = onAbort(signal, () => outbox.cancel(message));
  await room;
  stopListening();
  if (message.state !== 'given-up') return;
  signal?.throwIfAborted();
  const failure = outbox.failureOf(message);
  if (failure) throw failure;
}

async function sendParts(
  outbox: Outbox,
  message: StreamedMessage,
  parts: AsyncIterable<Uint8Array>,
  signal: AbortSignal | undefined,
): Promise<void> {
  let iterator: AsyncIterator<Uint8Array> | undefined;
  const room = notified((waiter) => message.notifyWhenWritable(waiter));
  const supply = async (): Promise<void> => {
    iterator = parts[Symbol.asyncIterator]();
    while (message.isOpen) {
      if (message.isFull) await notified((waiter) => message.notifyWhenWanted(waiter));
      else append(message, await iterator.next());
    }
  };
  try {
    // The iterable may never answer again, so the caller does not wait for it to.
    await new Promise<void>((resolve, reject) => {
      supply().catch(reject);
      finish(outbox, message.queued, room, signal).then(resolve, reject);
    });
  } finally {
    if (!message.isComplete) {
      outbox.cancel(message.queued);
      ACCEPTED.then(() => iterator?.return?.()).catch(ignore);
    }
  }
}

function append(message: StreamedMessage, { done, value }: IteratorResult<Uint8Array>): void {
  if (done) message.end();
  else if (isUint8Array(value)) message.append(value);
  else throw invalidArgument('each chunk of a streamed message', 'a Uint8Array', value);
}

function notified(subscribe: (waiter: Waiter) => void): Promise<void> {
  return new Promise((wake) => subscribe({ type: 'ready', wake }));
}
