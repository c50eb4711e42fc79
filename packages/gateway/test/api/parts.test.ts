import fc from 'fast-check';
import { afterEach, expect, test, vi } from 'vitest';
import { networkOf } from '../../src/access/network.ts';
import { matchRooms } from '../../src/access/patterns.ts';
import { Rate, RateTable } from '../../src/access/rate.ts';
import { GuardedChannel } from '../../src/channels/guarded-channel.ts';
import { LabelRouter } from '../../src/channels/router.ts';

afterEach(() => vi.useRealTimers());

test.each([
  ['lobby', ['lobby'], ['Lobby', 'lobby/', 'lobby2', 'lobb', '']],
  ['*', ['a', 'a/b', '*', 'a\nb'], []],
  ['chat/*', ['chat/a', 'chat/a/b'], ['chat', 'chats/a', 'x/chat/a']],
  ['chat-*', ['chat-1', 'chat-1/a'], ['chat', 'chat/1']],
  ['game/:id/chat', ['game/7/chat'], ['game//chat', 'game/7/8/chat', 'game/7/chat/x']],
  ['a.*.b', ['a.*.b'], ['a.x.b', 'a.*xb']],
  ['org:42', ['org:42'], ['org:43', 'orgx']],
  ['\\:id/\\*', [':id/*'], ['x/*', ':id/x']],
])('the pattern %s takes %j and not %j', (pattern, taken, others) => {
  expect([...taken, ...others].filter(matchRooms([pattern]))).toEqual(taken);
});

test('a pattern that is also a route takes the same names', () => {
  const path = (...parts: string[]) => fc.array(fc.constantFrom(...parts), { maxLength: 4 });
  fc.assert(
    fc.property(
      path('a', 'b', '', ':'),
      fc.boolean(),
      path('a', 'b', '', 'ab'),
      (parts, rest, name) => {
        const segments = parts.map((part, index) => (part === ':' ? `:p${index}` : part));
        const pattern = [...segments, ...(rest ? ['*'] : [])].join('/');
        const router = new LabelRouter<true>();
        router.add(pattern, true);
        expect(matchRooms([pattern])(name.join('/'))).toBe(!!router.find(name.join('/')));
      },
    ),
    { seed: 1, numRuns: 1000 },
  );
});

test('a rate allows a burst of one second, and a large message is paid for afterwards', () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  const rate = new Rate({ messagesPerSecond: 10, bytesPerSecond: 1000 });
  vi.advanceTimersByTime(60_000);
  let burst = 0;
  for (; rate.delay() === 0; burst++) rate.charge(1);
  expect([burst, rate.delay()]).toEqual([10, 100]);

  vi.advanceTimersByTime(1000);
  expect(rate.delay()).toBe(0);
  rate.charge(4000);
  expect(rate.delay()).toBe(3000);
});

test('the table of rates is bounded, and forgets the idlest', () => {
  const table = new RateTable({ messagesPerSecond: 1, bytesPerSecond: 1, maxPeers: 2 });
  const [busy, idle] = [table.get('busy'), table.get('idle')];
  table.get('busy');
  table.get('new');
  expect(table.get('busy')).toBe(busy);
  expect(table.get('idle')).not.toBe(idle);
});

test('an IPv6 /64 is one address, and a mapped address is its IPv4 one', () => {
  expect(networkOf('2001:db8::1')).toBe(networkOf('2001:DB8:0:0:ffff::2'));
  expect(networkOf('2001:db8::1')).not.toBe(networkOf('2001:db8:0:1::1'));
  expect(networkOf('::ffff:192.0.2.1')).toBe(networkOf('192.0.2.1'));
  expect(networkOf('::ffff:192.0.2.1')).not.toBe(networkOf('::ffff:192.0.2.2'));
});

test('a streamed message fails where its sender loses its rights', async () => {
  let isAllowed = true;
  const message = Object.assign([new Uint8Array(1), new Uint8Array(2)], { kind: 'binary' });
  const channel: any = { messageStreams: () => [message] };
  const guarded = new GuardedChannel(channel, { paceMessage: () => 0 } as any, 10, () => isAllowed);
  const parts = (await guarded.messageStreams().next()).value[Symbol.asyncIterator]();
  expect((await parts.next()).value).toHaveLength(1);
  isAllowed = false;
  await expect(parts.next()).rejects.toMatchObject({ code: 'ERR_FORBIDDEN' });
});
