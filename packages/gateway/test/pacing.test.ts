import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { InProcessBus } from '../src/rooms/in-process-bus.ts';
import { STALL_TIME } from '../src/rooms/member.ts';
import { Room } from '../src/rooms/room.ts';

const BOUND = 100_000;

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

function createRoom() {
  const bus = new InProcessBus();
  const room = new Room('lobby', bus, BOUND);

  /** A member whose channel takes `delay` milliseconds over each message. */
  function join(delay: number) {
    const channel = {
      maxMessageSize: Number.POSITIVE_INFINITY,
      send: vi.fn(async () => {
        if (delay > 0) await new Promise((resolve) => setTimeout(resolve, delay));
      }),
      close: vi.fn(),
    };
    room.join(channel as any, { warn() {} } as any);
    return channel;
  }

  const progress = { published: 0 };
  async function publish(count: number, data = 'x'.repeat(1000)) {
    for (; progress.published < count; progress.published++) {
      await bus.publish('lobby', { sender: 'someone', data });
    }
  }
  return { join, publish, progress };
}

const NEVER = 1e9;

test('a slow member sets the pace only while no faster one is in the room', async () => {
  const { join, publish, progress } = createRoom();
  const slow = join(1000);
  void publish(1000);
  await vi.advanceTimersByTimeAsync(60_000);
  expect(progress.published).toBeLessThan(70);
  expect(slow.close).not.toHaveBeenCalled();

  join(0);
  await vi.advanceTimersByTimeAsync(0);
  expect(progress.published).toBe(1000);
  expect(slow.close).toHaveBeenCalledOnce();
});

test('a sender stops waiting for a lone member that has stalled', async () => {
  const { join, publish, progress } = createRoom();
  const stuck = join(NEVER);
  void publish(1000);
  await vi.advanceTimersByTimeAsync(STALL_TIME - 1);
  expect(progress.published).toBeLessThan(10);
  await vi.advanceTimersByTimeAsync(1000);
  expect(progress.published).toBe(1000);
  expect(stuck.close).toHaveBeenCalledOnce();
});

test('empty messages count against the bound', async () => {
  const { join, publish } = createRoom();
  join(0);
  const stuck = join(NEVER);
  await publish(1000, '');
  expect(stuck.close).toHaveBeenCalledOnce();
});

test('one message larger than the bound still passes', async () => {
  const { join, publish } = createRoom();
  const member = join(0);
  await publish(2, 'x'.repeat(2 * BOUND));
  expect(member.send).toHaveBeenCalledTimes(2);
  expect(member.close).not.toHaveBeenCalled();
});
