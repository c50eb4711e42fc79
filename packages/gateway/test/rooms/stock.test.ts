import { expect, test } from 'vitest';
import { STALL_TIME } from '../../../rooms/src/pacer.ts';
import { createWorld, KIB, NEVER, pass, until } from './world.ts';

/** As much as a channel takes at once, so that it holds one at a time. */
const LINE = new Uint8Array(256 * KIB);
const BOUND = { maxQueuedBytes: 100 * LINE.length, bytesPerSecond: NEVER };

test('a slow member sets the pace only while no faster one is in the room', async () => {
  const { stock } = await createWorld(BOUND);
  const [sender, slow] = [stock(), stock({ delay: 1000 })];
  sender.say(LINE, 1000);
  await pass(60_000);
  expect(sender.inbox.length).toBeGreaterThan(930);
  expect(slow.channel.state).toBe('open');

  stock();
  await pass(2000);
  expect(sender.inbox).toHaveLength(0);
  expect(slow.channel.state).toBe('closed');
  expect(slow.told).toMatchObject([{ label: 'lobby', code: 'ERR_TOO_SLOW' }]);
});

test('a sender stops waiting for a lone member that has stalled', async () => {
  const { stock, refusals } = await createWorld(BOUND);
  const [sender, stuck] = [stock(), stock({ delay: NEVER })];
  sender.say(LINE, 1000);
  await pass(STALL_TIME - 1);
  expect(sender.inbox.length).toBeGreaterThan(990);
  await pass(1000);
  expect(sender.inbox).toHaveLength(0);
  expect(stuck.channel.state).toBe('closed');
  expect(refusals).toEqual(['ERR_TOO_SLOW']);
});

test.each([20, 1500])('a receiver on another node paces at %i ms a message', async (delay) => {
  const { stock } = await createWorld(BOUND, { nodeCount: 2 });
  const [sender, receiver] = [stock(), stock({ delay, node: 1 })];
  await pass(10);
  sender.say(LINE, 300);
  await pass(310 * (delay + 1));
  expect(receiver.received).toHaveLength(300);
  expect(receiver.channel.state).toBe('open');
});

test('a stalled member on one node holds up no receiver on another', async () => {
  const { stock } = await createWorld(BOUND, { nodeCount: 3 });
  const [sender, stuck, prompt] = [stock(), stock({ delay: NEVER, node: 1 }), stock({ node: 2 })];
  await pass(10);
  sender.say(LINE, 300);
  await pass(1000);
  expect(prompt.received).toHaveLength(300);
  expect(stuck.codes()).toEqual(['ERR_TOO_SLOW']);
});

test('empty messages count against the bound', async () => {
  const { stock } = await createWorld({ maxQueuedBytes: 100_000 });
  const [sender, stuck] = [stock(), stock({ delay: NEVER }), stock()];
  sender.say('', 3000);
  await pass(500);
  expect(stuck.channel.state).toBe('closed');
});

test('one message larger than the bound still passes', async () => {
  const { stock } = await createWorld({ maxQueuedBytes: 100_000 });
  const [sender, member] = [stock(), stock({ delay: 10 })];
  sender.say(LINE, 3);
  await pass(100);
  expect(member.received).toHaveLength(3);
  expect(member.channel.state).toBe('open');
});

test('the bound on all queues counts a message once, and ends the longest queue', async () => {
  const { stock, rooms, caller } = await createWorld({ maxQueuedBytesInAll: 20 * LINE.length });
  async function post(room: string) {
    await rooms.submit(room, caller('http'), { kind: 'binary', data: LINE });
    await pass(10);
  }
  const sharing = [1, 2, 3].map(() => stock({ label: 'short', delay: NEVER }));
  const longest = stock({ label: 'long', delay: NEVER });
  for (let count = 0; count < 8; count++) await post('short');
  for (let count = 0; count < 13; count++) await post('long');
  expect(longest.channel.state).toBe('open');
  await post('long');
  expect(longest.codes()).toEqual(['ERR_TOO_SLOW']);
  expect(sharing.map(({ channel }) => channel.state)).toEqual(['open', 'open', 'open']);
});

test('over its rate a reliable channel is slowed, and an unreliable one loses messages', async () => {
  const { stock } = await createWorld({ messagesPerSecond: 10 });
  const [reliable, unreliable, receiver] = [
    stock(),
    stock({ maxRetransmits: 0 } as object),
    stock(),
  ];
  reliable.say('kept', 50);
  unreliable.say('lost', 50);
  const count = (text: string) => receiver.received.filter((data) => data === text).length;
  await pass(1000);
  expect(count('kept')).toBeLessThan(25);
  expect(unreliable.codes()).toEqual(['ERR_RATE_LIMITED']);
  await pass(5000);
  expect(count('kept')).toBe(50);
  expect(count('lost')).toBeLessThan(13);
  expect(reliable.codes()).toContain('ERR_RATE_LIMITED');
});

test('a message over the limit closes its channel, and nothing after it passes', async () => {
  const { stock } = await createWorld({ maxMessageSize: 10 });
  const [sender, receiver] = [stock(), stock()];
  for (const text of ['before', LINE, 'after']) sender.say(text);
  await until(sender.served);
  expect(sender.codes()).toEqual(['ERR_MESSAGE_TOO_LARGE']);
  expect(receiver.received).toEqual(['before']);
});

test('a channel is closed rather than given a hole that the bus reports', async () => {
  const { stock, buses } = await createWorld();
  let tell: any;
  buses[0].subscribe = async (_room, subscriber) => {
    tell = subscriber;
    return { position: { epoch: 'e', sequence: 0 }, unsubscribe() {} };
  };
  const member = stock();
  await pass(0);
  tell({ type: 'gap' });
  await until(member.served);
  expect(member.codes()).toEqual(['ERR_MESSAGES_MISSED']);
});

test('a member that is in the middle of one long message has not stalled', async () => {
  for (const node of [0, 1]) {
    const { stock } = await createWorld({ maxQueuedBytes: 8 * LINE.length }, { nodeCount: 2 });
    const [sender, slow] = [stock(), stock({ delay: 4 * STALL_TIME, node })];
    await pass(10);
    sender.say(LINE, 20);
    await pass(21 * 4 * STALL_TIME);
    expect([slow.received.length, slow.channel.state]).toEqual([20, 'open']);
  }
});

test('a member that sends without reading is not charged for its own messages', async () => {
  const { stock, post, refusals } = await createWorld({
    ...BOUND,
    maxQueuedBytesInAll: 20 * LINE.length,
  });
  const [sender, receiver] = [stock({ delay: NEVER }), stock()];
  receiver.say(LINE);
  await pass(10);
  await post('unread');
  sender.say(LINE, 500);
  await pass(2000);
  expect([receiver.received.length, sender.channel.state, refusals]).toEqual([501, 'open', []]);
});

test('what a drain finds in the log still reaches a stock channel', async () => {
  const { stock, post } = await createWorld();
  const member = stock();
  await pass(10);
  await post('last');
  member.caller.end('ERR_DRAINING');
  expect([member.received, member.channel.state]).toEqual([['last'], 'closed']);
});
