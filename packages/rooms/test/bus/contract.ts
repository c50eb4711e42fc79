import fc from 'fast-check';
import { describe, expect, type TestContext, test } from 'vitest';
import type { Bus, HistoryLimits, RoomEvent } from '../../src/bus/bus.ts';
import {
  eventually,
  follow,
  head,
  member,
  memberIds,
  missed,
  numbers,
  publishAll,
  summary,
  text,
} from './support.ts';

/** Gives two nodes that share their rooms, or the same bus twice. */
export type OpenPair = (
  context: TestContext,
  limits?: Partial<HistoryLimits>,
) => Promise<[Bus, Bus]>;

const AWKWARD_NAMES = [
  ...[
    '',
    ' ',
    '.',
    '..',
    '*',
    '>',
    'a',
    'A',
    'a.b',
    'a.*',
    'a.>',
    'a b',
    'a\tb',
    'a\0',
    '$JS.API.INFO',
  ],
  ...[
    'a\r\nNats-Rollup: all',
    '部屋',
    'غرفة',
    '\u00e9',
    'e\u0301',
    '\ud800',
    '\udc00',
    '\ufffd',
    '\ufeffa',
  ],
  ...['x'.repeat(100_000), `${'x'.repeat(100_000)}y`],
];

/** What every bus must do. */
export function busContract(open: OpenPair) {
  describe('live messages', () => {
    test('reach every node in one order, and each sender keeps its own', async (context) => {
      const [a, b] = await open(context);
      const [onA, onB] = [await follow(a, 'room'), await follow(b, 'room')];
      const [ann, bob] = ['a', 'b'].map((prefix) => numbers(100).map((n) => prefix + n));
      const [positions] = await Promise.all([
        publishAll(a, 'room', ann, 'ann'),
        publishAll(b, 'room', bob, 'bob'),
      ]);
      await eventually(() => expect([onA.events.length, onB.events.length]).toEqual([200, 200]));

      expect(onB.events).toEqual(onA.events);
      expect(onA.seen().filter((data) => data[0] === 'a')).toEqual(ann);
      expect(onA.seen().filter((data) => data[0] === 'b')).toEqual(bob);
      const told = onA.events.flatMap((event) => (event.type === 'message' ? [event] : []));
      expect(
        told.filter(({ message }) => message.sender.id === 'ann').map((event) => event.position),
      ).toEqual(positions);
      const sequences = [onA, ...told].map(({ position }) => position!.sequence);
      expect(sequences).toEqual([...new Set(sequences)].sort((x, y) => x - y));
    });

    test('keep their sender, kind and data, live and in the history', async (context) => {
      const [a, b] = await open(context);
      const live = await follow(b, 'room');
      const contents = [
        '',
        '\ufeffé😀',
        'half \ud83d',
        new Uint8Array(),
        Uint8Array.of(0, 13, 10, 255),
      ];
      const messages = contents.map((data, index) => ({
        sender: { id: 'one', name: AWKWARD_NAMES.slice(0, -2).join(), transport: 'http' as const },
        kind: `kind\r\n${index}`,
        data,
      }));
      const positions = await Promise.all(messages.map((message) => a.publish('room', message)));
      const expected = messages.map((message, index) => ({
        type: 'message',
        message,
        position: positions[index],
      }));
      await eventually(() => expect(live.events).toEqual(expected));
      const stored: RoomEvent[] = [];
      for await (const event of b.history('room', undefined, positions[4])) stored.push(event);
      expect(stored).toEqual(expected);
    });

    test('follow on from the history for one who subscribes under traffic', async (context) => {
      const [a, b] = await open(context);
      const late = [];
      for (const data of numbers(200)) {
        await a.publish('room', text(data));
        if (Number(data) % 40 === 20) late.push(follow(b, 'room'));
      }
      for (const { position, seen } of await Promise.all(late)) {
        const before: unknown[] = [];
        for await (const event of b.history('room', undefined, position))
          before.push(summary(event));
        await eventually(() => expect([...before, ...seen()]).toEqual(numbers(200)));
      }
    });

    test('stop for one who unsubscribes, and go on past one who throws', async (context) => {
      const [a, b] = await open(context);
      const leaver = await follow(b, 'room');
      await b.subscribe('room', () => {
        throw new Error('a fault in a subscriber');
      });
      const stayer = await follow(b, 'room');
      leaver.unsubscribe();
      leaver.unsubscribe();
      await publishAll(a, 'room', ['1', '2']);
      await eventually(() => expect(stayer.seen()).toEqual(['1', '2']));
      expect(leaver.seen()).toEqual([]);
    });

    test('keep one order when a subscriber answers at once', async (context) => {
      const [a] = await open(context);
      await a.subscribe('room', (event) => {
        if (summary(event) === 'question') a.broadcast('room', text('answer'));
      });
      const other = await follow(a, 'room');
      a.broadcast('room', text('question'));
      expect(other.seen()).toEqual(['question', 'answer']);
    });

    test('a broadcast arrives once on each node, and skips the history', async (context) => {
      const [a, b] = await open(context);
      const followers = [await follow(a, 'room'), await follow(b, 'room')];
      a.broadcast('room', text('fleeting'));
      await a.publish('room', text('kept'));
      for (const { events, seen } of followers) {
        await eventually(() => expect(seen()).toEqual(['fleeting', 'kept']));
        expect(events[0]).toEqual({
          type: 'message',
          message: text('fleeting'),
          position: undefined,
        });
      }
      expect(await missed(b, 'room')).toEqual(['kept']);
    });
  });

  describe('a key', () => {
    test('that comes again, through any node, gives the first position and no message', async (context) => {
      const [a, b] = await open(context);
      const live = await follow(b, 'room');
      const first = await a.publish('room', text('once'), 'key');
      expect(await b.publish('room', text('once', 'ann again'), 'key')).toEqual(first);
      await a.publish('room', text('end'));
      await eventually(() => expect(live.seen()).toEqual(['once', 'end']));
    });

    test('may be any text, and holds only in its room', async (context) => {
      const [a] = await open(context);
      for (const _round of [1, 2]) {
        for (const [index, key] of AWKWARD_NAMES.entries())
          await a.publish('a', text(`${index}`), key);
      }
      await a.publish('', text('elsewhere'), 'aa');
      await a.publish('b', text('elsewhere'), 'a');
      expect(await missed(a, 'a')).toEqual(numbers(AWKWARD_NAMES.length));
      expect([await missed(a, ''), await missed(a, 'b')]).toEqual([['elsewhere'], ['elsewhere']]);
    });
  });

  describe('the history', () => {
    test('gives what lies after one position and up to another', async (context) => {
      const [a, b] = await open(context);
      const start = await head(b, 'room');
      const [positions] = await Promise.all([
        publishAll(a, 'room', numbers(60)),
        publishAll(a, 'other', numbers(60)),
      ]);
      const seen = [];
      for await (const event of b.history('room', positions[9], positions[49]))
        seen.push(summary(event));
      expect(seen).toEqual(numbers(40, 10));
      expect(await missed(b, 'room', start)).toEqual(numbers(60));
      expect(await missed(b, 'room', positions[59])).toEqual([]);
    });

    test("tells a gap when the room's limit took a message, and only then", async (context) => {
      const [a, b] = await open(context, { messagesPerRoom: 3 });
      const start = await head(b, 'room');
      const positions = await publishAll(a, 'room', numbers(100));
      expect(await missed(b, 'room', positions[96])).toEqual(['97', '98', '99']);
      for (const after of [undefined, start, positions[0], positions[95]]) {
        expect(await missed(b, 'room', after)).toEqual(['(gap)', '97', '98', '99']);
      }
    });

    test('tells a quiet room from one whose messages others pushed out', async (context) => {
      const [a, b] = await open(context, { bytes: 20_000 });
      const unused = await head(b, 'unused');
      const [older, last] = await publishAll(a, 'quiet', ['older', 'last']);
      await publishAll(a, 'busy', Array(100).fill('x'.repeat(1000)));
      expect((await missed(b, 'busy')).length).toBeLessThan(20);

      expect(await missed(b, 'unused', unused)).toEqual([]);
      expect(await missed(b, 'quiet', last)).toEqual([]);
      expect(await missed(b, 'quiet', older)).toEqual(['(gap)']);
      await a.publish('quiet', text('news'));
      expect(await missed(b, 'quiet', last)).toEqual(['news']);
      expect(await missed(b, 'quiet', older)).toEqual(['(gap)', 'news']);
    });

    test('forgets by age, which is a gap only to one who missed something', async (context) => {
      const [a, b] = await open(context, { maxAge: 300 });
      const live = await follow(b, 'room');
      const last = await a.publish('room', text('old'));
      await publishAll(a, 'other', numbers(3));
      await eventually(async () => expect(await missed(a, 'room')).toEqual(['(gap)']));
      expect(await missed(a, 'room', last)).toEqual([]);
      expect(await missed(a, 'room', live.position)).toEqual(['(gap)']);
      await a.publish('room', text('new'));
      await eventually(() => expect(live.seen()).toEqual(['old', 'new']));
    });

    test('begins with a gap once its first message is gone, and not while it is whole', async (context) => {
      const [a, b] = await open(context, { messagesPerRoom: 3, bytes: 20_000 });
      await publishAll(a, 'earlier', numbers(5));
      expect(await missed(b, 'joined first')).toEqual([]);
      for (const room of ['joined first', 'published first']) {
        await publishAll(a, room, numbers(3));
        expect(await missed(b, room)).toEqual(numbers(3));
      }
      await a.publish('joined first', text('3'));
      expect(await missed(b, 'joined first')).toEqual(['(gap)', '1', '2', '3']);

      for (const room of numbers(30)) await a.publish(room, text('x'.repeat(1000)));
      expect(await missed(b, 'published first')).toEqual(['(gap)']);
      await a.publish('published first', text('news'));
      expect(await missed(b, 'published first')).toEqual(['(gap)', 'news']);
      expect(await missed(b, 'new')).toEqual([]);
    });

    test('tells a gap to a reader that the limit overtakes', async (context) => {
      const [a, b] = await open(context, { messagesPerRoom: 8 });
      const large = numbers(8).map((n) => n.padEnd(600_000));
      const positions = await publishAll(a, 'room', large);
      const seen = [];
      for await (const event of b.history('room', undefined, positions[7])) {
        if (seen.push(String(summary(event)).trim()) === 2) await publishAll(a, 'room', numbers(5));
      }
      expect(seen).toEqual(['0', '1', '(gap)', '5', '6', '7']);
    });

    test('answers a position that it never gave with a gap and all that it has', async (context) => {
      const [a] = await open(context);
      const { epoch } = await a.publish('room', text('kept'));
      for (const after of [
        { epoch: 'a.*', sequence: 1 },
        { epoch, sequence: 1e9 },
      ]) {
        expect(await missed(a, 'room', after)).toEqual(['(gap)', 'kept']);
      }
    });
  });

  test('a room of any name is just that room', async (context) => {
    const [a, b] = await open(context);
    const unit = fc.constantFrom('.', '*', '>', ' ', 'a', 'b', '\n', 'я', '\ud800', '\udfff');
    const name = fc.oneof(fc.string({ unit, maxLength: 4 }), fc.string({ unit: 'binary' }));
    let run = 0;
    const property = fc.asyncProperty(fc.uniqueArray(name, { minLength: 2 }), async (rooms) => {
      const followers = await Promise.all(rooms.map((room) => follow(b, room)));
      for (const [index, room] of rooms.entries()) {
        const membership = await a.join(room, member(`${index}`));
        a.broadcast(room, text(`broadcast ${index}`));
        await a.publish(room, text(`stored ${index}`), `run ${run}`);
        expect(await memberIds(b, room)).toEqual([`${index}`]);
        membership.leave();
      }
      for (const [index, { seen, position, unsubscribe }] of followers.entries()) {
        const expected = [`+${index}`, `-${index}`, `broadcast ${index}`, `stored ${index}`];
        await eventually(() => expect(seen().sort()).toEqual(expected));
        expect(await missed(b, rooms[index], position)).toEqual([`stored ${index}`]);
        unsubscribe();
      }
      run++;
    });
    await fc.assert(property, {
      seed: 8,
      numRuns: 12,
      examples: [[AWKWARD_NAMES]],
      endOnFailure: true,
    });
  });

  test('presence lists the members of all nodes, and tells each change once', async (context) => {
    const [a, b] = await open(context);
    const early = await a.join('room', member('early'));
    expect(await b.members('room')).toEqual([member('early')]);
    const [onA, onB] = [await follow(a, 'room'), await follow(b, 'room')];
    await b.join('room', member('late'));
    await a.join('other', member('elsewhere'));
    for (const bus of [a, b]) expect(await memberIds(bus, 'room')).toEqual(['early', 'late']);
    early.leave();
    early.leave();
    await eventually(async () => expect(await memberIds(b, 'room')).toEqual(['late']));
    for (const { seen } of [onA, onB]) expect(seen()).toEqual(['+late', '-early']);
  });

  test('a node answers what it is asked, and nobody answers for an unknown one', async (context) => {
    const [a, b] = await open(context);
    expect(await a.ask(b.nodeId, 'before any handler')).toBeUndefined();
    b.answer(async (request) => {
      if (request === 'fail') throw new Error('a fault in a handler');
      return request;
    });
    for (const request of [null, { peer: 'é\ud800', list: [1, true] }]) {
      for (const bus of [a, b]) expect(await bus.ask(b.nodeId, request)).toEqual(request);
    }
    await expect(a.ask(b.nodeId, 'fail')).rejects.toMatchObject({ code: 'ERR_NODE_FAILED' });
    for (const id of ['0123456789abcdef', '', '*', '>', 'a b\r\n'])
      expect(await a.ask(id, 1)).toBeUndefined();
  });

  test('a closed bus is not ready, and refuses by name', async (context) => {
    const [a, b] = await open(context);
    const { unsubscribe, position } = await follow(a, 'room');
    const { leave } = await a.join('room', member('ann'));
    expect(a.ready).toBe(true);
    await a.close();
    expect(a.ready).toBe(false);
    a.broadcast('room', text('dropped'));
    unsubscribe();
    leave();
    const calls = [
      () => a.publish('room', text('late')),
      () => follow(a, 'room'),
      () => a.history('room', undefined, position)[Symbol.asyncIterator]().next(),
      () => a.join('room', member('bob')),
      () => a.members('room'),
      () => a.ask(b.nodeId, 1),
    ];
    for (const call of calls)
      await expect(call()).rejects.toMatchObject({ code: 'ERR_BUS_CLOSED' });
  });
}
