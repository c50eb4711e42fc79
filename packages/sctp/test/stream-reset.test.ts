import { describe, expect, it } from 'vitest';
import { ChunkType, encodeChunk } from '../src/packet/chunk.ts';
import { encodeForwardTsn } from '../src/packet/forward-tsn.ts';
import { encodeParameters } from '../src/packet/parameter.ts';
import { encodeReConfig, ReConfigResult } from '../src/packet/re-config.ts';
import { names, Puppet, sackChunk } from './support/forge.ts';
import { MODES, Pair, pattern } from './support/pair.ts';

const { performed, denied, inProgress, badSequenceNumber } = ReConfigResult;

const request = (requestSequenceNumber, lastAssignedTsn, streamIds, responseSequenceNumber = 0) =>
  encodeReConfig([
    {
      kind: 'outgoing-reset',
      requestSequenceNumber,
      responseSequenceNumber,
      lastAssignedTsn,
      streamIds,
    },
  ]);
const response = (responseSequenceNumber, result) =>
  encodeReConfig([{ kind: 'response', responseSequenceNumber, result }]);
const parametersIn = (chunks) =>
  chunks.filter(({ name }) => name === 'RE-CONFIG').flatMap(({ parameters }) => parameters);
const resultsIn = (chunks) => parametersIn(chunks).map(({ result }) => result);
const story = ({ events }) =>
  events.slice(1).map((event) => (event.bytes ? Buffer.from(event.bytes).toString() : event.type));

describe.each(MODES)('stream reset (RFC 6525) with $mode', ({ mode, interleaving }) => {
  it('follows the queued data, and numbering starts again', () => {
    const pair = new Pair({ both: { interleaving } }).connect();
    pair.a.send('one');
    pair.a.send('two');
    pair.a.association.resetStream(0, pair.now);
    expect(() => pair.a.send('late')).toThrow(/being reset/);
    pair.network.runUntil(() => pair.a.eventsOf('outgoing-reset').length > 0, 40);
    pair.a.send('anew');
    pair.network.runFor(100);
    expect(story(pair.b)).toEqual(['one', 'two', 'incoming-reset', 'anew']);
    expect(pair.sent('a', mode).map(({ messageNumber }) => messageNumber)).toEqual([0, 1, 0]);
  });

  it('lets a stream be closed both ways and used again at once, many times, under loss', () => {
    for (let seed = 1; seed <= 20; seed++) {
      const pair = new Pair({
        both: { interleaving },
        seed,
        loss: 0.1,
        duplication: 0.1,
        jitter: 40,
      });
      const { a, b, network } = pair.connect();
      b.onEvent = ({ type }) => type === 'incoming-reset' && b.association.resetStream(0, pair.now);
      for (let round = 1; round <= 8; round++) {
        a.send(pattern(3000), { maxRetransmissions: 0, unordered: round % 2 === 0 });
        a.send(pattern(2000), { ppid: round + 100 });
        a.send('x', { maxRetransmissions: 0 });
        a.association.resetStream(0, pair.now);
        const done = (side, type) => side.eventsOf(type).length === round;
        network.runUntil(
          () => done(a, 'outgoing-reset') && done(a, 'incoming-reset') && done(b, 'outgoing-reset'),
        );
      }
      const seen = b.events.filter(({ type, ppid }) => type === 'incoming-reset' || ppid > 100);
      expect(seen.map(({ ppid }) => ppid ?? 'reset')).toEqual(
        [1, 2, 3, 4, 5, 6, 7, 8].flatMap((round) => [round + 100, 'reset']),
      );
    }
  });

  it('is deferred until the data before it has come, and holds the data after it (§5.2.2)', () => {
    const peer = new Puppet({ interleaving }).connect();
    expect(resultsIn(peer.say(request(1, 1, [0])))).toEqual([inProgress]);
    expect(resultsIn(peer.say(request(1, 1, [0])))).toEqual([inProgress]);
    expect(resultsIn(peer.say(request(2, 1, [7])))).toEqual([inProgress]);
    peer.say(peer.data(2, 'after'), peer.data(3, 'elsewhere', { streamId: 1 }));
    expect(resultsIn(peer.say(peer.data(1, 'before')))).toEqual([performed]);
    expect(resultsIn(peer.say(request(1, 1, [0])))).toEqual([performed]);
    expect(story(peer.side)).toEqual(['elsewhere', 'before', 'incoming-reset', 'after']);
  });

  it('when deferred, is completed by a FORWARD TSN', () => {
    const peer = new Puppet({ interleaving }).connect();
    peer.say(request(1, 1, [0]));
    const type = interleaving ? ChunkType.iForwardTsn : ChunkType.forwardTsn;
    const skipped = [{ streamId: 0, messageNumber: 0 }];
    expect(resultsIn(peer.say(encodeForwardTsn(type, { newCumulativeTsn: 1, skipped })))).toEqual([
      performed,
    ]);
    peer.say(peer.data(2, 'anew'));
    expect(story(peer.side)).toEqual(['incoming-reset', 'anew']);
  });
});

describe('our requests', () => {
  it('batch the streams that are ready, a packet at a time', () => {
    const pair = new Pair().connect();
    for (let id = 0; id < 1000; id++) pair.a.association.resetStream(id, pair.now);
    pair.network.runFor(100);
    const resets = pair.b.eventsOf('incoming-reset');
    expect(resets).toHaveLength(2);
    expect(resets.flatMap(({ streamIds }) => streamIds)).toEqual([...Array(1000).keys()]);
  });

  it('wait for the acknowledgement of the last TSN assigned, and name it', () => {
    const peer = new Puppet().connect();
    peer.side.send('x');
    peer.side.association.resetStream(0, 0);
    expect(names(peer.poll())).toEqual(['DATA']);
    expect(parametersIn(peer.say(sackChunk(1)))).toMatchObject([
      { requestSequenceNumber: 1, responseSequenceNumber: 0, lastAssignedTsn: 1, streamIds: [0] },
    ]);
  });

  it('are retransmitted until the peer counts as dead', () => {
    const peer = new Puppet({ timers: { maxRetransmissions: 2 } }).connect();
    peer.side.association.resetStream(0, 0);
    expect(peer.wait(20_000).map(({ at }) => at)).toEqual([0, 1000, 3000]);
    expect(peer.side.closed.error.code).toBe('ERR_SCTP_TIMEOUT');
  });

  it('go on for as long as the peer says "in progress" (§5.2.7 H2)', () => {
    const peer = new Puppet({ timers: { maxRetransmissions: 0, maxRto: 1000 } }).connect();
    peer.side.association.resetStream(0, 0);
    peer.poll();
    for (let round = 0; round < 20; round++) {
      peer.say(response(1, inProgress));
      expect(parametersIn(peer.wait(1000))).toMatchObject([{ requestSequenceNumber: 1 }]);
    }
    peer.say(response(1, performed));
    peer.say(response(1, performed));
    expect(peer.side.events.slice(1)).toEqual([
      { type: 'outgoing-reset', streamIds: [0], performed: true },
    ]);
  });

  it('are made again under a new number if the peer was busy with its own (§5.2.1)', () => {
    const peer = new Puppet().connect();
    peer.side.association.resetStream(0, 0);
    peer.poll();
    peer.say(response(1, ReConfigResult.requestAlreadyInProgress));
    peer.say(response(1, ReConfigResult.requestAlreadyInProgress));
    expect(parametersIn(peer.wait(1000))).toMatchObject([{ requestSequenceNumber: 2 }]);
    peer.say(response(2, performed));
    expect(peer.side.eventsOf('outgoing-reset')).toMatchObject([{ performed: true }]);
  });

  const adding = (requestSequenceNumber) =>
    encodeReConfig([{ kind: 'add-outgoing', requestSequenceNumber, count: 2 }]);

  it.each([
    [{ kind: 'incoming-reset', streamIds: [1] }, request(1, 0, [1], 1)],
    [{ kind: 'incoming-reset', streamIds: [] }, request(1, 0, [], 1)],
    [{ kind: 'add-incoming', count: 2 }, adding(1)],
  ])('for %j are granted by a request alone (§5.2.3, §5.2.6)', (ours, theirs) => {
    const peer = new Puppet({ streams: 2, maxStreams: 4 }).connect();
    peer.side.association.reconfigure(ours);
    peer.poll();
    peer.say(theirs);
    expect(peer.side.eventsOf('reconfigured')).toMatchObject([{ accepted: true }]);
    expect(peer.wait(10_000)).toEqual([]);
  });

  it('for streams are not granted by the request that follows an earlier response', () => {
    const peer = new Puppet({ streams: 2, maxStreams: 6 }).connect();
    peer.side.association.reconfigure({ kind: 'add-incoming', count: 2 });
    peer.side.association.reconfigure({ kind: 'add-incoming', count: 2 });
    peer.poll();
    peer.say(response(1, performed));
    peer.say(adding(1));
    expect(parametersIn(peer.wait(1000))).toMatchObject([{ requestSequenceNumber: 2 }]);
  });

  it('skip no number when a busy answer is followed by what passes for a grant', () => {
    const peer = new Puppet({ streams: 2, maxStreams: 6 }).connect();
    peer.side.association.reconfigure({ kind: 'add-incoming', count: 2 });
    peer.poll();
    peer.say(response(1, ReConfigResult.requestAlreadyInProgress));
    peer.say(adding(1));
    peer.side.association.resetStream(0, peer.now);
    expect(parametersIn(peer.poll())).toMatchObject([
      { kind: 'add-incoming', requestSequenceNumber: 2 },
      { kind: 'outgoing-reset', requestSequenceNumber: 3 },
    ]);
  });

  it('count as performed when the peer follows with its own (§5.2.2 E1)', () => {
    const peer = new Puppet().connect();
    peer.side.association.resetStream(4, 0);
    peer.poll();
    peer.say(request(1, 0, [4], 1));
    expect(story(peer.side)).toEqual(['outgoing-reset', 'incoming-reset']);
  });

  it('when denied, leave the numbering as it was', () => {
    const peer = new Puppet().connect();
    peer.side.send('x');
    peer.side.association.resetStream(0, 0);
    peer.poll();
    peer.say(sackChunk(1));
    peer.say(response(1, denied));
    peer.side.send('y');
    expect(peer.poll()).toMatchObject([{ messageNumber: 1 }]);
    expect(peer.side.eventsOf('outgoing-reset')).toMatchObject([{ performed: false }]);
  });

  it('are not sent to a peer without the extension', () => {
    const peer = new Puppet().connect({ parameters: [] });
    peer.side.association.resetStream(0, 0);
    expect(peer.wait(0)).toEqual([]);
    expect(peer.side.eventsOf('outgoing-reset')).toMatchObject([{ performed: false }]);
  });
});

describe("the peer's requests", () => {
  it('are performed once, however often they come', () => {
    const peer = new Puppet().connect();
    peer.say(request(1, 0, []));
    peer.say(peer.data(1, 'one'));
    expect(resultsIn(peer.say(request(1, 0, [])))).toEqual([performed]);
    peer.say(peer.data(2, 'two', { messageNumber: 1 }));
    expect(story(peer.side)).toEqual(['incoming-reset', 'one', 'two']);
  });

  it('are one reset when a deferred one is repeated under new numbers', () => {
    const peer = new Puppet().connect();
    peer.say(request(1, 1, [0]));
    expect(resultsIn(peer.say(request(2, 1, [0])))).toEqual([inProgress]);
    peer.say(peer.data(1, 'last'));
    expect(resultsIn(peer.say(request(3, 1, [0])))).toEqual([performed]);
    expect(story(peer.side)).toEqual(['last', 'incoming-reset']);
  });

  it('are refused with a wrong sequence number or a stream that does not exist', () => {
    const peer = new Puppet({ streams: 4 }).connect();
    expect(resultsIn(peer.say(request(9000, 0, [0])))).toEqual([badSequenceNumber]);
    expect(resultsIn(peer.say(request(1, 0, [4])))).toEqual([denied]);
    expect(story(peer.side)).toEqual([]);
  });

  it('for an SSN/TSN reset are told both next TSNs (§5.1.7 D3, D4)', () => {
    const peer = new Puppet().connect();
    peer.side.send('x');
    peer.poll();
    const [answer] = peer.say(encodeReConfig([{ kind: 'tsn-reset', requestSequenceNumber: 1 }]));
    expect(Buffer.from(answer.packet.bytes.subarray(12, 36)).toString('hex')).toBe(
      '82000018 00100014 00000001 00000002 00000002 00000001'.replaceAll(' ', ''),
    );
    expect(answer.parameters).toMatchObject([{ result: denied, nextTsns: [2, 1] }]);
  });

  it.each([15, 17, 18])(
    'are denied if of type %i: an SSN/TSN reset, or streams beyond the limit',
    (type) => {
      const peer = new Puppet({ streams: 4 }).connect();
      const value = Uint8Array.of(0, 0, 0, 1, 0, 1, 0, 0);
      const chunk = encodeChunk(ChunkType.reConfig, encodeParameters([{ type, value }]));
      expect(resultsIn(peer.say(chunk))).toEqual([denied]);
      expect(resultsIn(peer.say(request(2, 0, [0])))).toEqual([performed]);
    },
  );
});
