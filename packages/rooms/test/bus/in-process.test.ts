import { expect, type TestContext, test, vi } from 'vitest';
import type { HistoryLimits } from '../../src/bus/bus.ts';
import { DUPLICATE_WINDOW } from '../../src/bus/bus.ts';
import { MAX_IDLE_ROOMS } from '../../src/bus/in-process/history.ts';
import { InProcessBus } from '../../src/bus/in-process/in-process-bus.ts';
import { MAX_KEYS } from '../../src/bus/in-process/recent-keys.ts';
import { busContract } from './contract.ts';
import { follow, LIMITS, missed, quietLog, text } from './support.ts';

async function open(context: TestContext, limits?: Partial<HistoryLimits>) {
  const bus = new InProcessBus({ ...LIMITS, ...limits }, quietLog);
  context.onTestFinished(() => bus.close());
  return bus;
}

busContract(async (context, limits) => {
  const bus = await open(context, limits);
  return [bus, bus];
});

test('only so many idle rooms are remembered, and a forgotten one tells a gap', async (context) => {
  const bus = await open(context, { bytes: 1 });
  await follow(bus, 'occupied');
  const occupied = await bus.publish('occupied', text('gone'));
  const forgotten = await bus.publish('forgotten', text('gone'));
  const remembered = await bus.publish('remembered', text('gone'));
  for (let room = 1; room < MAX_IDLE_ROOMS; room++) await bus.publish(`${room}`, text('gone'));
  expect(await missed(bus, 'occupied', occupied)).toEqual([]);
  expect(await missed(bus, 'remembered', remembered)).toEqual([]);
  expect(await missed(bus, 'forgotten', forgotten)).toEqual(['(gap)']);
  expect([await missed(bus, 'forgotten'), await missed(bus, 'new')]).toEqual([['(gap)'], []]);
});

test('only so many keys are remembered', async (context) => {
  const bus = await open(context, { messagesPerRoom: 1 });
  const message = text('x');
  for (let key = 0; key <= MAX_KEYS; key++) await bus.publish('room', message, `${key}`);
  expect((await bus.publish('room', message, '1')).sequence).toBe(2);
  expect((await bus.publish('room', message, '0')).sequence).toBe(MAX_KEYS + 2);
});

test('a busy sender does not push out the keys of one that is away', async (context) => {
  const bus = await open(context, { messagesPerRoom: 1 });
  const busy = text('x');
  const away = { ...busy, sender: { ...busy.sender, id: 'away' } };
  for (let key = 0; key < 64; key++) await bus.publish('room', away, `away ${key}`);
  for (let key = 0; key < MAX_KEYS; key++) await bus.publish('room', busy, `${key}`);
  expect((await bus.publish('room', away, 'away 0')).sequence).toBe(1);
});

test('a key is remembered for two minutes', async (context) => {
  vi.useFakeTimers();
  context.onTestFinished(() => void vi.useRealTimers());
  const bus = await open(context);
  const sequences = [];
  for (const wait of [0, DUPLICATE_WINDOW - 1, 2]) {
    vi.advanceTimersByTime(wait);
    sequences.push((await bus.publish('room', text('x'), 'key')).sequence);
  }
  expect(sequences).toEqual([1, 1, 2]);
});

test('a key does not age while the process is frozen', async (context) => {
  const bus = await open(context);
  const first = await bus.publish('room', text('x'), 'key');
  const clock = vi
    .spyOn(performance, 'now')
    .mockReturnValue(performance.now() + 3 * DUPLICATE_WINDOW);
  context.onTestFinished(() => clock.mockRestore());
  expect(await bus.publish('room', text('x'), 'key')).toEqual(first);
});

test('the history does not keep the buffer that a message was a view of', async (context) => {
  const bus = await open(context);
  await bus.publish('room', { ...text(''), data: new Uint8Array(1 << 20).subarray(0, 4) });
  const [kept] = (await missed(bus, 'room')) as Uint8Array[];
  expect(kept.buffer.byteLength).toBe(4);
});
