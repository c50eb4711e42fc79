import { getEventListeners } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { HIGH_WATER_MARK, Outbox } from '../../src/sending/outbox.ts';
import type { OutgoingMessage } from '../../src/sending/outgoing-message.ts';

function setUp(terms = {}) {
  const submitted: OutgoingMessage[] = [];
  const host = { wake: vi.fn(), resume: vi.fn(), noteLostMessage: vi.fn() };
  const outbox = new Outbox(host);
  const destination = {
    isReliable: true,
    maxMessageSize: Infinity,
    marksEmptyMessages: true,
    submit: (message: OutgoingMessage) => void submitted.push(message),
    ...terms,
  };
  const send = (data: any, signal?: AbortSignal) => outbox.send(data, destination, signal);
  return { outbox, host, submitted, send };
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
    const { outbox, submitted, send } = setUp();
    const sent = send(yielding(...all, Uint8Array.of(1)));
    const pieces: Uint8Array[] = [];
    while (!outbox.isEmpty) {
      const piece = submitted[0]?.pull(limit) ?? 'wait';
      if (typeof piece === 'string') await nextTurn();
      else pieces.push(piece.bytes);
    }
    await sent;
    expect(pieces.every(({ length }) => length > 0 && length <= limit)).toBe(true);
    expect(Buffer.concat(pieces)).toEqual(Buffer.concat([...all, Uint8Array.of(1)]));
    expect(outbox.bufferedAmount).toBe(0);
  });
  await fc.assert(property, { seed: 1 });
});

test('send waits at the high-water mark until the transport has taken enough', async () => {
  const { outbox, submitted, send } = setUp();
  const sent = send(new Uint8Array(2 * HIGH_WATER_MARK));
  submitted[0].pull(HIGH_WATER_MARK);
  expect(outbox.bufferedAmount).toBe(HIGH_WATER_MARK);
  expect(await isPending(sent)).toBe(true);
  submitted[0].pull(1000);
  expect(await isPending(sent)).toBe(false);
});

test('empty messages meet back-pressure too', async () => {
  const { send } = setUp();
  expect(await isPending(Array.from({ length: 10_000 }, () => send('')).at(-1)!)).toBe(true);
});

test('an endless iterable is read only a little ahead, and is ended by an abort', async () => {
  const { outbox, host, submitted, send } = setUp();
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
  submitted[0].pull(100);
  await nextTurn();
  expect(outbox.bufferedAmount).toBeLessThan(HIGH_WATER_MARK);

  controller.abort('enough');
  await expect(sent).rejects.toBe('enough');
  await nextTurn();
  expect(submitted[0].pull(100)).toBe('abandon');
  expect({ hasEnded, buffered: outbox.bufferedAmount }).toEqual({ hasEnded: true, buffered: 0 });
  expect(host.noteLostMessage).toHaveBeenCalledOnce();
});

test('messages wait behind an iterable until it is known whether it is empty', async () => {
  const { submitted, send } = setUp();
  send(yielding(new Uint8Array(0)));
  send('after');
  expect(submitted).toHaveLength(0);
  await nextTurn();
  expect(submitted.map(({ size }) => size)).toEqual([0, 5]);
});

test('bytes are copied, from an iterable that refills one buffer too', async () => {
  const { submitted, send } = setUp();
  const bytes = Uint8Array.of(1);
  send(bytes);
  async function* refilling() {
    for (const value of [2, 3, 4]) yield bytes.fill(value);
  }
  send(refilling());
  await nextTurn();
  expect(submitted[0].pull(9)).toEqual({ bytes: Uint8Array.of(1), last: true });
  expect(submitted[1].pull(9)).toBe('wait');
  await nextTurn();
  expect(submitted[1].pull(9)).toEqual({ bytes: Uint8Array.of(2, 3, 4), last: true });
});

test('an abort after send has resolved changes nothing', async () => {
  const { submitted, send } = setUp();
  const controller = new AbortController();
  const sent = send(new Uint8Array(2 * HIGH_WATER_MARK), controller.signal);
  submitted[0].pull(2 * HIGH_WATER_MARK - 1);
  await sent;
  controller.abort();
  expect(submitted[0].pull(9)).toMatchObject({ last: true });
});

test('a chunk that is not bytes fails its message, and the next one goes', async () => {
  const { submitted, send } = setUp();
  const sent = send(yielding('text'));
  send('next');
  await expect(sent).rejects.toMatchObject({ code: 'ERR_INVALID_ARGUMENT' });
  expect(submitted.map(({ size }) => size)).toEqual([4]);
});

test('an unreliable message that expires unsent frees its room and is no failure', async () => {
  const { outbox, host, submitted, send } = setUp({ isReliable: false });
  const sent = send(new Uint8Array(HIGH_WATER_MARK));
  submitted[0].discard();
  await sent;
  expect(outbox.bufferedAmount).toBe(0);
  expect(host.noteLostMessage).not.toHaveBeenCalled();
});

test('when the transport closes, every waiting send gets its error', async () => {
  const { outbox, submitted, send } = setUp();
  const sends = [send(new Uint8Array(HIGH_WATER_MARK)), send('small')];
  for (const message of submitted) message.discard();
  outbox.fail('closed');
  for (const sent of sends) await expect(sent).rejects.toBe('closed');
});

test('one abort gives up every send that waits on it, behind a single listener', async () => {
  const { outbox, send } = setUp();
  const controller = new AbortController();
  const sends = [new Uint8Array(HIGH_WATER_MARK), ...'abcdefghijklmnop'].map((data) =>
    send(data, controller.signal),
  );
  expect(getEventListeners(controller.signal, 'abort')).toHaveLength(1);
  controller.abort('stop');
  for (const sent of sends) await expect(sent).rejects.toBe('stop');
  expect(outbox.isEmpty).toBe(true);
  expect(getEventListeners(controller.signal, 'abort')).toHaveLength(0);
});
