import { SealaneError } from '@sealane/wire';
import { describe, expect, it, vi } from 'vitest';
import { HIGH_WATER_MARK } from '../src/send/stream-writer.ts';
import { MODES, Pair, pattern, sameBytes } from './support/pair.ts';

describe.each(MODES)('a stream with $mode', ({ interleaving }) => {
  function setUp(options = {}) {
    const pair = new Pair({ both: { interleaving }, b: { receiveWindow: 32_768 } });
    pair.connect();
    const woken: string[] = [];
    const observer = { emit: (waiter) => waiter.wake(), noteLostMessage: vi.fn() };
    const open = () => pair.a.association.openStream({ streamId: 1, ...options }, observer);
    const waiter = (name: string) => ({ type: 'ready', wake: () => woken.push(name) }) as const;
    return { pair, stream: open(), open, observer, woken, waiter };
  }

  it('sends copies, shared bytes and sources in the order of writing, and counts them', () => {
    const { pair, stream, woken, waiter } = setUp();
    const reused = Buffer.from('copied');
    const long = pattern(200_000);
    stream.write(1, reused, pair.now);
    reused.fill(0);
    stream.writeShared(2, long, pair.now);
    stream.writeFrom(3, { pull: () => ({ bytes: Buffer.from('pulled'), last: true }) }, pair.now);
    stream.notifyWhenEmpty(waiter('empty'));
    expect([stream.buffered, stream.isEmpty, woken]).toEqual([200_006, false, []]);

    pair.network.runUntil(() => pair.b.messages.length === 3);
    expect(pair.b.messages.map(({ ppid }) => ppid)).toEqual([1, 2, 3]);
    expect([pair.b.texts[0], pair.b.texts[2]]).toEqual(['copied', 'pulled']);
    expect(sameBytes(pair.b.messages[1].bytes, long)).toBe(true);
    expect(stream).toMatchObject({ buffered: 0, messagesSent: 3, bytesSent: 200_006 });
    expect(woken).toEqual(['empty']);
  });

  it('keeps a copy intact until it is acknowledged, though its memory is used again afterwards', () => {
    const { pair, stream } = setUp();
    pair.network.conditions.loss = 0.2;
    const messages = Array.from({ length: 40 }, (_, index) => pattern(5000, index));
    for (const message of messages) {
      stream.write(1, message, pair.now);
      pair.network.runFor(30);
    }
    pair.network.runUntil(() => pair.b.messages.length === messages.length, 600_000);
    expect(pair.b.messages.every(({ bytes }, index) => sameBytes(bytes, messages[index]))).toBe(
      true,
    );
  });

  it('wakes a writer when its own message has been taken, and the others when there is room', () => {
    const { pair, stream, woken, waiter } = setUp();
    pair.b.paused = true;
    for (const [name, size] of Object.entries({
      small: 100,
      large: 2 * HIGH_WATER_MARK,
      last: 1,
    })) {
      const message = stream.writeShared(1, new Uint8Array(size), pair.now);
      if (name !== 'small') expect(stream.isWritable).toBe(false);
      if (name === 'small') stream.writeShared(1, new Uint8Array(HIGH_WATER_MARK), pair.now);
      stream.notifyWhenWritable(message, waiter(name));
    }
    pair.network.runFor(1000);
    expect(woken).toEqual(['small']);

    pair.b.resumeReading();
    pair.network.runUntil(() => woken.length > 1);
    expect([woken, stream.isWritable, stream.isEmpty]).toEqual([
      ['small', 'large', 'last'],
      true,
      false,
    ]);
  });

  it('frees a cancelled message at once, begun or not, and sends the next', () => {
    const { pair, stream, observer } = setUp();
    pair.b.paused = true;
    const begun = stream.write(1, new Uint8Array(500_000), pair.now, 'begun');
    const waiting = stream.write(1, new Uint8Array(1000), pair.now, 'waiting');
    stream.write(1, Buffer.from('next'), pair.now);
    pair.network.runFor(1000);
    begun.cancel();
    waiting.cancel();
    expect([stream.buffered, observer.noteLostMessage.mock.calls.length]).toEqual([4, 2]);

    pair.b.resumeReading();
    pair.network.runFor(10_000);
    expect(pair.b.texts).toEqual(['next']);
    expect(pair.a.eventsOf('send-failed')).toMatchObject([
      { context: 'begun', sent: true },
      { context: 'waiting', sent: false },
    ]);
  });

  it("cancels all of its own messages, and not another writer's on the same stream id", () => {
    const { pair, stream, open } = setUp();
    stream.write(1, Buffer.from('cancelled'), pair.now);
    open().write(1, Buffer.from('kept'), pair.now);
    stream.cancelAll();
    expect(stream.isEmpty).toBe(true);
    pair.network.runFor(1000);
    expect(pair.b.texts).toEqual(['kept']);
  });

  it('does not count a message that expires as lost', () => {
    const { pair, stream, observer } = setUp({ lifetime: 50 });
    pair.b.paused = true;
    const message = stream.write(1, new Uint8Array(500_000), pair.now);
    pair.network.runFor(1000);
    pair.b.resumeReading();
    pair.network.runFor(10_000);
    expect([message.state, stream.buffered, stream.messagesSent]).toEqual(['given-up', 0, 0]);
    expect(observer.noteLostMessage).not.toHaveBeenCalled();
  });

  it('wakes its writers when the association closes, and then refuses and counts nothing', () => {
    const { pair, stream, woken, waiter } = setUp();
    const message = stream.write(1, new Uint8Array(HIGH_WATER_MARK), pair.now);
    stream.notifyWhenWritable(message, waiter('writer'));
    pair.a.association.abort(new SealaneError('ERR_TEST', 'bye'), pair.now);
    expect([woken, message.state]).toEqual([['writer'], 'given-up']);
    expect(() => stream.write(1, Uint8Array.of(1), pair.now)).toThrow(/closed/);
    expect([stream.buffered, stream.isEmpty]).toEqual([0, true]);
  });
});
