import { describe, expect, it } from 'vitest';
import { MODES, Pair, pattern, piece, ScriptedSource } from './support/pair.ts';

const answers = (side) => side.eventsOf('reconfigured').map(({ accepted }) => accepted);

describe.each(MODES)('an incoming reset (RFC 6525 §5.1.3) with $mode', ({ mode, interleaving }) => {
  it.each([[[1]], [[]]])(
    'of streams %j comes between two messages, and numbering starts again',
    (streamIds) => {
      const pair = new Pair({ both: { interleaving } }).connect();
      const begun = new ScriptedSource(piece(2000));
      pair.b.send('first', { streamId: 1 });
      pair.b.send(begun, { streamId: 1 });
      pair.network.runFor(100);
      pair.a.association.reconfigure({ kind: 'incoming-reset', streamIds });
      pair.network.runFor(100);
      pair.b.send('held', { streamId: 1 });
      pair.network.runFor(1000);
      expect([answers(pair.a), pair.a.eventsOf('incoming-reset')]).toEqual([[true], []]);

      begun.feed(piece(10, true));
      pair.b.association.resume(1);
      pair.network.runFor(1000);
      const story = pair.a.events.slice(-3).map((event) => event.bytes?.length ?? event.streamIds);
      expect(story).toEqual([2010, streamIds, 4]);
      expect(pair.sent('b', mode).at(-1).messageNumber).toBe(0);
      expect(pair.b.eventsOf('outgoing-reset')).toEqual([]);
    },
  );

  it('loses and reorders nothing on a bad network, while both sides reset too', () => {
    for (let seed = 1; seed <= 10; seed++) {
      const pair = new Pair({ seed, both: { interleaving } }).connect();
      Object.assign(pair.network.conditions, { loss: 0.1, duplication: 0.05, jitter: 20 });
      pair.logging = false;
      for (let round = 0; round < 5; round++) {
        for (const side of [pair.a, pair.b]) {
          for (let index = 0; index < 4; index++)
            side.send(pattern(2500), { streamId: 1, ppid: 4 * round + index });
          side.association.reconfigure({ kind: 'incoming-reset', streamIds: round % 2 ? [1] : [] });
          side.association.resetStream(2 + round, pair.now);
        }
        pair.network.runFor(60);
      }
      const isDone = (side) =>
        side.messages.length === 20 &&
        side.eventsOf('outgoing-reset').flatMap(({ streamIds }) => streamIds).length === 5 &&
        answers(side).length === 5;
      pair.network.runUntil(() => isDone(pair.a) && isDone(pair.b));
      for (const { messages } of [pair.a, pair.b]) {
        expect(messages.map(({ ppid }) => ppid)).toEqual([...Array(20).keys()]);
      }
    }
  });
});

describe('adding streams (RFC 6525 §5.1.5, §5.1.6)', () => {
  it('works in each direction, once, although requests and answers are lost', () => {
    const pair = new Pair({ both: { streams: 2, maxStreams: 10 } }).connect();
    let count = 0;
    pair.drop = ({ names }) => names.includes('RE-CONFIG') && count++ % 3 === 1;
    pair.a.association.reconfigure({ kind: 'add-outgoing', count: 3 });
    pair.a.association.reconfigure({ kind: 'add-incoming', count: 1 });
    expect(() => pair.a.send('early', { streamId: 2 })).toThrow(/no stream 2/);
    pair.network.runFor(20_000);
    expect(answers(pair.a)).toEqual([true, true]);
    expect(pair.a.eventsOf('streams-added').at(-1)).toMatchObject({ outgoing: 5, incoming: 3 });
    expect(pair.b.eventsOf('streams-added').at(-1)).toMatchObject({ outgoing: 3, incoming: 5 });

    pair.a.send('there', { streamId: 4 });
    pair.b.send('back', { streamId: 2 });
    pair.network.runFor(100);
    expect([pair.b.texts, pair.a.texts, pair.a.association.streamCount]).toEqual([
      ['there'],
      ['back'],
      3,
    ]);
  });

  it.each([1, 1000])(
    "keeps in step if the peer's own request passes for a grant, and %i resets follow",
    (resets) => {
      const pair = new Pair({ both: { streams: 1000, maxStreams: 1010 } }).connect();
      pair.drop = ({ from }) => from === 'a';
      pair.a.association.reconfigure({ kind: 'add-incoming', count: 2 });
      pair.b.association.reconfigure({ kind: 'add-outgoing', count: 2 });
      pair.network.runFor(100);
      expect(answers(pair.a)).toEqual([true]);

      pair.dropNext('RE-CONFIG');
      for (let id = 0; id < resets; id++) pair.a.association.resetStream(id, pair.now);
      pair.network.runFor(20_000);
      const streamsOf = (side, type) => side.eventsOf(type).flatMap(({ streamIds }) => streamIds);
      expect(streamsOf(pair.a, 'outgoing-reset')).toHaveLength(resets);
      expect(streamsOf(pair.b, 'incoming-reset')).toHaveLength(resets);
      expect(pair.a.eventsOf('streams-added').at(-1)).toMatchObject({ incoming: 1004 });
    },
  );

  it.each(['add-outgoing', 'add-incoming'])(
    "%s is refused beyond the peer's limit, or ours",
    (kind) => {
      const pair = new Pair({ both: { streams: 2 }, a: { maxStreams: 5 } }).connect();
      expect(() => pair.a.association.reconfigure({ kind, count: 4 })).toThrow(/the limit is 5/);
      pair.a.association.reconfigure({ kind, count: 1 });
      pair.network.runFor(100);
      expect([answers(pair.a), pair.b.eventsOf('streams-added')]).toEqual([[false], []]);
    },
  );
});
