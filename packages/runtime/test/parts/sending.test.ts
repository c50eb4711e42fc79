import { getEventListeners } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { resolvePolicy } from '../../../sctp/src/send/policy.ts';
import { HIGH_WATER_MARK, StreamWriter } from '../../../sctp/src/send/stream-writer.ts';
import { Outbox } from '../../../session/src/send/outbox.ts';
import { send } from '../../src/peer/sending.ts';

/** A channel's real outbox and stream, from whose queue the test takes as SCTP would. */
function setUp(options = {}) {
  const queued: any[] = [];
  const host: any = {
    transport: {},
    wake() {},
    emit: (waiter: any) => queueMicrotask(() => waiter.wake()),
    noteLostMessage: vi.fn(),
  };
  const stream = new StreamWriter(
    { enqueue: (message) => void queued.push(message) },
    { resume() {}, messagesOn: () => queued } as any,
    resolvePolicy({ streamId: 0, ...options }, undefined),
    host,
  );
  const channel = { closeReason: undefined as any };
  const outbox = new Outbox(host, channel, stream);
  return {
    stream,
    host,
    channel,
    queued,
    send: (data: any, signal?: AbortSignal) => send(outbox, data, { signal }, 0),
  };
}

async function* yielding(...chunks: unknown[]) {
  yield* chunks;
}

async function isPending(promise: Promise<unknown>) {
  return (await Promise.race([promise, nextTurn('pending')])) === 'pending';
}

test('any chunks, pulled by any limit, come out whole and with no empty piece', async () => {
  const chunks = fc.array(fc.uint8Array({ maxLength: 40 }), { maxLength: 12 });
  const property = fc.asyncProperty(chunks, fc.integer({ min: 1, max: 50 }), async (all, limit) => {
    const { stream, queued, send } = setUp();
    const sent = send(yielding(...all, Uint8Array.of(1)));
    const pieces: Uint8Array[] = [];
    while (!stream.isEmpty) {
      const piece = queued[0]?.take(limit) ?? 'wait';
      if (typeof piece === 'string') await nextTurn();
      else pieces.push(piece.bytes);
    }
    await sent;
    expect(pieces.every(({ length }) => length > 0 && length <= limit)).toBe(true);
    expect(Buffer.concat(pieces)).toEqual(Buffer.concat([...all, Uint8Array.of(1)]));
    expect(stream.buffered).toBe(0);
  });
  await fc.assert(property, { seed: 1 });
});

test('send waits at the high-water mark until the transport has taken enough', async () => {
  const { stream, queued, send } = setUp();
  const sent = send(new Uint8Array(2 * HIGH_WATER_MARK));
  queued[0].take(HIGH_WATER_MARK);
  expect(stream.buffered).toBe(HIGH_WATER_MARK);
  expect(await isPending(sent)).toBe(true);
  queued[0].take(1000);
  expect(await isPending(sent)).toBe(false);
});

test('empty messages meet back-pressure too', async () => {
  const { send } = setUp();
  expect(await isPending(Array.from({ length: 10_000 }, () => send('')).at(-1)!)).toBe(true);
});

test('an endless iterable is read only a little ahead, and is ended by an abort', async () => {
  const { stream, host, queued, send } = setUp();
  const controller = new AbortController();
  let hasEnded = false;
  async function* endless() {
    try {
      for (;;) yield new Uint8Array(1000);
    } finally {
      hasEnded = true;
    }
  }
  const sent = send(endless(), controller.signal);
  await nextTurn();
  queued[0].take(100);
  await nextTurn();
  expect(stream.buffered).toBeLessThan(HIGH_WATER_MARK);

  controller.abort('enough');
  await expect(sent).rejects.toBe('enough');
  await nextTurn();
  expect(queued[0].take(100)).toBe('abandon');
  expect({ hasEnded, buffered: stream.buffered }).toEqual({ hasEnded: true, buffered: 0 });
  expect(host.noteLostMessage).toHaveBeenCalledOnce();
});

test('an iterable that proves empty goes under the PPID of an empty message, in its turn', async () => {
  const { stream, queued, send } = setUp();
  send(yielding(new Uint8Array(0)));
  send('after');
  expect(queued[0].take(9)).toBe('wait');
  await nextTurn();
  expect(queued.map((message) => [message.take(9).bytes.length, message.ppid])).toEqual([
    [1, 57],
    [5, 51],
  ]);
  expect([stream.messagesSent, stream.bytesSent]).toEqual([2, 5]);
});

test('bytes are copied, from an iterable that refills one buffer too', async () => {
  const { queued, send } = setUp();
  const bytes = Uint8Array.of(1);
  send(bytes);
  async function* refilling() {
    for (const value of [2, 3, 4]) yield bytes.fill(value);
  }
  send(refilling());
  await nextTurn();
  expect(queued[0].take(9)).toEqual({ bytes: Uint8Array.of(1), last: true });
  expect(queued[1].take(9)).toBe('wait');
  await nextTurn();
  expect(queued[1].take(9)).toEqual({ bytes: Uint8Array.of(2, 3, 4), last: true });
});

test('an abort after send has resolved changes nothing', async () => {
  const { queued, send } = setUp();
  const controller = new AbortController();
  const sent = send(new Uint8Array(2 * HIGH_WATER_MARK), controller.signal);
  queued[0].take(2 * HIGH_WATER_MARK - 1);
  await sent;
  controller.abort();
  expect(queued[0].take(9)).toMatchObject({ last: true });
});

test('a chunk that is not bytes fails its message, and the next one goes', async () => {
  const { queued, send } = setUp();
  const sent = send(yielding('text'));
  send('next');
  await expect(sent).rejects.toMatchObject({ code: 'ERR_INVALID_ARGUMENT' });
  expect(queued.map((message) => message.take(9))).toMatchObject(['abandon', { last: true }]);
});

test('an unreliable message that expires unsent frees its room and is no failure', async () => {
  const { stream, host, queued, send } = setUp({ lifetime: 10 });
  const sent = send(new Uint8Array(HIGH_WATER_MARK));
  queued[0].discard();
  await sent;
  expect(stream.buffered).toBe(0);
  expect(host.noteLostMessage).not.toHaveBeenCalled();
});

test('when the transport closes, every waiting send gets its error', async () => {
  const { channel, queued, send } = setUp();
  const sends = [send(new Uint8Array(HIGH_WATER_MARK)), send('small')];
  for (const message of queued) message.discard();
  channel.closeReason = 'closed';
  for (const sent of sends) await expect(sent).rejects.toBe('closed');
});

test('one abort gives up every send that waits on it, behind a single listener', async () => {
  const { stream, send } = setUp();
  const controller = new AbortController();
  const sends = [new Uint8Array(HIGH_WATER_MARK), ...'abcdefghijklmnop'].map((data) =>
    send(data, controller.signal),
  );
  expect(getEventListeners(controller.signal, 'abort')).toHaveLength(1);
  controller.abort('stop');
  for (const sent of sends) await expect(sent).rejects.toBe('stop');
  expect(stream.isEmpty).toBe(true);
  expect(getEventListeners(controller.signal, 'abort')).toHaveLength(0);
});
