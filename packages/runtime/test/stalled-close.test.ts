import { afterEach, expect, test, vi } from 'vitest';
import { Scripted } from '../../channels/test/scripted.ts';
import { ChannelTable } from '../src/peer/channel-table.ts';
import { ReceiveWindow } from '../src/receiving/receive-window.ts';

afterEach(() => vi.useRealTimers());

test("a channel's close resolves although the peer never resets its own side", async () => {
  vi.useFakeTimers();
  const transport = new Scripted();
  const link = {
    transport,
    control: { run: (command: (now: number) => void) => command(0) },
    window: new ReceiveWindow({ limit: 1000, release() {}, onDeadlock() {} } as any),
    settings: { maxMessageSize: 1000 },
    outboxHost: () => ({}),
  };
  const options = { parity: 'even', firstStreamId: 0, peerMaxMessageSize: 1000 } as const;
  const table = new ChannelTable({} as any, link as any, options);
  const channel = table.open('unanswered', {});
  const closed = channel.close();
  await vi.advanceTimersByTimeAsync(0);
  table.handleEvent({ type: 'outgoing-reset', streamIds: [channel.id], performed: true }, 0);

  await vi.advanceTimersByTimeAsync(59_000);
  expect(channel.state).toBe('closing');
  await vi.advanceTimersByTimeAsync(1000);
  expect(channel.state).toBe('closed');
  await closed;
  expect(await channel.closed).toMatchObject({ code: 'ERR_CHANNEL_CLOSE_TIMEOUT' });
  expect(vi.getTimerCount()).toBe(0);
});
