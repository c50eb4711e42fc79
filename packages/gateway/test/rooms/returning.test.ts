import { encodeFrame } from '@sealane/envelope';
import { expect, test, vi } from 'vitest';
import { createWorld, pass, until } from './world.ts';

test.each([0, 1])('a member that returns on node %i is not listed twice', async (next) => {
  const { user } = await createWorld({}, { nodeCount: 2 });
  const alice = user('alice', { node: vi.fn(() => next).mockReturnValueOnce(0) });
  const [room, bob] = [alice.join(), user('bob').join()];
  await until(Promise.all([room.ready, bob.ready]));
  const before = room.self;
  alice.wire.silence();
  await pass(10_000);
  expect(room.self).not.toEqual(before);
  expect(bob.members).toEqual([bob.self, room.self]);
});

test('a caller of the same name cannot put a member out', async () => {
  const { user } = await createWorld();
  const [room, twin] = [user('anonymous').join(), user('anonymous')];
  await until(Promise.all([room.ready, twin.client.ready]));
  const join = { type: 'join', id: 9, room: 'lobby', history: false } as const;
  twin.wire.sendUp(encodeFrame({ ...join, secret: 'a guess', replaces: room.self!.id }));
  await pass(100);
  await until(room.send('still here'));
  expect([room.seen, room.members.length]).toEqual([['still here'], 2]);
});

test("a token server's error page does not close a client that had a token", async () => {
  const token = vi.fn(() => 'a.b.c');
  const alice = (await createWorld()).user('alice', { token });
  const errors: unknown[] = [];
  alice.client.on('state', ({ error }) => error && errors.push(error.code));
  await until(alice.client.ready);
  token.mockReturnValueOnce('<h1>502 Bad Gateway</h1>');
  alice.wire.reset();
  await pass(2000);
  expect(errors).toEqual(['ERR_DISCONNECTED', 'ERR_TOKEN_UNAVAILABLE']);
  expect(alice.client.state).toBe('connected');
});

test('a client without a token returns after expiry, since its cookie may be new', async () => {
  const alice = (await createWorld()).user('alice');
  await until(alice.client.ready);
  alice.caller.end('ERR_TOKEN_EXPIRED');
  await pass(2000);
  expect([alice.client.state, alice.attempts.length]).toEqual(['connected', 2]);
});
