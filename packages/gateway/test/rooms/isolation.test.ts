// What goes wrong for one member, or one kind of message, does not stop the rest.
import { expect, test, vi } from 'vitest';
import { createWorld, KIB, pass, until } from './world.ts';

test.each(['hasRoom', 'write', 'offer'])('a sink whose %s throws ends alone', async (method) => {
  const { rooms, caller, stock, post } = await createWorld();
  const cause = new Error('a fault in an adapter');
  const sink = { bytesSent: 0, hasRoom: () => true, write() {}, offer() {}, onEnd: vi.fn() };
  await until(rooms.join('lobby', caller('faulty'), sink).joined);
  const other = stock();
  await pass(10);
  Object.assign(sink, {
    [method]() {
      throw cause;
    },
  });
  rooms.submit('lobby', caller('http'), { kind: 'text', data: 'one' }, { reliable: false });
  await post('two');
  await pass(10);
  await post('three');
  await pass(10);
  expect(other.received).toEqual(['one', 'two', 'three']);
  expect(sink.onEnd.mock.calls).toMatchObject([[{ code: 'ERR_INTERNAL', cause }]]);
});

test('a job that throws is reported, and the others still run', async () => {
  const { rooms } = await createWorld();
  const later = vi.fn(() => 0);
  rooms.scheduler.schedule('a', () => {
    throw new Error('a fault in a job');
  });
  for (const room of ['a', 'b']) rooms.scheduler.schedule(room, later);
  await expect(pass(10)).rejects.toThrow('a fault in a job');
  await pass(10);
  expect(later).toHaveBeenCalledTimes(2);
});

test('a follower that is ended for the message it is being given gets nothing after its end', async () => {
  const limits = { maxMessageSize: 200 * KIB, maxQueuedBytesInAll: 600 * KIB };
  const { caller, follow, post } = await createWorld(limits);
  for (const room of ['a', 'b', 'c']) {
    await follow(caller(room), { room, reads: false });
    await post('x'.repeat(150 * KIB), undefined, room);
  }
  const last = await follow(caller('last'));
  await post('x'.repeat(200 * KIB));
  await pass(100);
  expect(last.seen.map((item) => item.slice(0, 20))).toEqual(['joined', 'ERR_TOO_SLOW']);
  expect(last.lateWrites).toHaveLength(0);
});

test('unreliable messages that fill a slow WebSocket do not hold back the stored ones', async () => {
  const { rooms, caller, user, post } = await createWorld();
  const slow = user('slow');
  const room = slow.join();
  await until(room.ready);
  slow.wire.bitsPerSecond = 1_000_000;
  const sender = caller('sender');
  const content = { kind: 'text', data: 'x'.repeat(4000) };
  // Three times what the link carries.
  const flood = setInterval(() => rooms.submit('lobby', sender, content, { reliable: false }), 10);
  await pass(2000);
  await post('stored');
  await pass(5000);
  clearInterval(flood);
  expect(room.seen.filter((data) => data !== content.data)).toEqual(['stored']);
  expect(room.seen.length).toBeGreaterThan(100);
  expect(slow.attempts).toHaveLength(1);
});
