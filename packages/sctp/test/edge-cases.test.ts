import { setFlagsFromString } from 'node:v8';
import { runInThisContext } from 'node:vm';
import { describe, expect, it } from 'vitest';
import { ChannelPeer } from '../../session/test/rig.ts';
import { ChunkType } from '../src/packet/chunk.ts';
import { encodeReConfig, ReConfigResult } from '../src/packet/re-config.ts';
import { forge, initChunk, names, Puppet, sackChunk } from './support/forge.ts';
import { MODES, Pair, piece, ScriptedSource } from './support/pair.ts';

describe.each(MODES)('a restart with $mode', ({ interleaving }) => {
  it('does not deliver the ordered messages that waited behind a lost one', () => {
    const peer = new Puppet({ interleaving, receiveWindow: 10_000 }).connect();
    peer.say(peer.data(1, 'first'), peer.data(3, 'third', { messageNumber: 2 }));
    peer.connect({ initiateTag: 78 });
    peer.say(peer.data(1, 'anew'));
    expect(peer.side.eventsOf('restarted')).toHaveLength(1);
    expect(peer.side.texts).toEqual(['first', 'anew']);
    expect(peer.side.stats.receiveWindow).toBe(10_000);
  });
});

describe('a peer with several reset requests under way, which repeats only those in progress', () => {
  const { performed, inProgress } = ReConfigResult;
  const ask = (peer, requestSequenceNumber, lastAssignedTsn, streamId) => {
    const numbers = { requestSequenceNumber, responseSequenceNumber: 0, lastAssignedTsn };
    return peer
      .say(encodeReConfig([{ kind: 'outgoing-reset', ...numbers, streamIds: [streamId] }]))
      .find(({ name }) => name === 'RE-CONFIG').parameters[0].result;
  };
  const resets = ({ side }) => side.eventsOf('incoming-reset').flatMap((event) => event.streamIds);

  it('is told to repeat one that overtook another', () => {
    const peer = new Puppet().connect();
    expect(ask(peer, 2, 0, 6)).toBe(inProgress);
    expect([ask(peer, 1, 0, 4), ask(peer, 2, 0, 6)]).toEqual([performed, performed]);
    expect(resets(peer)).toEqual([4, 6]);
  });

  it('is told to repeat one that came while another was deferred', () => {
    const peer = new Puppet().connect();
    expect([ask(peer, 1, 1, 4), ask(peer, 2, 1, 6)]).toEqual([inProgress, inProgress]);
    peer.say(peer.data(1, 'late', { streamId: 4 }));
    expect(ask(peer, 2, 1, 6)).toBe(performed);
    expect(resets(peer)).toEqual([4, 6]);
  });
});

describe('bad input', () => {
  it.each([0x8003, 0x8008, 0xc123])('an INIT filled by parameter %i does not throw', (type) => {
    const parameters = [{ type, value: new Uint8Array(65_468) }];
    const answers = new Puppet().feed(forge(0, [initChunk({ parameters })]));
    expect(names(answers)).toEqual([type === 0xc123 ? 'INIT ACK' : 'ABORT']);
  });
});

it('the lifetime of a message that has left gives no deadline in the past', () => {
  const peer = new Puppet().connect();
  const { association } = peer.side;
  const source = new ScriptedSource('wait', piece(10, true));
  peer.side.send(source, { lifetime: 100 });
  peer.poll();
  association.resume(0);
  peer.poll();
  peer.say(sackChunk(1));
  peer.wait(500);
  peer.side.send(new ScriptedSource(), { lifetime: 100 });
  peer.poll();
  expect(association.nextDeadline()).toBeGreaterThan(peer.now);
});

it('distrustEmptyKey is refused with a list of chunk types, which could bypass it', () => {
  const authentication = {
    chunkTypes: [ChunkType.iData],
    hmacs: ['sha256'],
    distrustEmptyKey: true,
  };
  expect(() => new Puppet({ authentication })).toThrow(/needs chunkTypes 'all'/);
});

it('a channel on a reused stream waits for the lost answer to our reset, and loses nothing', () => {
  const pair = new Pair({ both: { streams: 2 } });
  const [a, b] = [pair.a, pair.b].map((side, index) => {
    const parity = index === 0 ? 'even' : 'odd';
    const peer = new ChannelPeer(pair.network);
    const story = [];
    peer.attach(side.association, { parity, firstStreamId: 0 });
    peer.onEvent = ({ type }) => story.push(type.replace('channel-', ''));
    peer.onMessage = (message) => story.push(message);
    side.onEvent = (event) => peer.handleEvent(event);
    // The session releases what it consumes.
    side.paused = true;
    return { peer, story };
  });
  pair.connect();
  const first = a.peer.open({ label: 'first' });
  pair.network.runFor(500);
  pair.dropNext(
    ({ from, chunks }) =>
      from === 'a' && chunks.some(({ parameters }) => parameters?.[0].kind === 'response'),
  );
  first.close();
  pair.network.runUntil(() => first.state === 'closed');
  const second = a.peer.open({ label: 'second' });
  a.peer.send(second, 'early');
  pair.network.runFor(5000);

  expect([second.id, second.state]).toEqual([first.id, 'open']);
  expect(pair.b.events.slice(-4).map(({ type }) => type)).toEqual([
    'incoming-reset',
    'data',
    'data',
    'outgoing-reset',
  ]);
  expect(b.story.filter((step) => ['incoming', 'closed', 'early'].includes(step))).toEqual([
    'incoming',
    'closed',
    'incoming',
    'early',
  ]);
});

it('makes no hidden class for a reading of its statistics, which metrics take of every peer', () => {
  setFlagsFromString('--allow-natives-syntax');
  const haveOneClass = runInThisContext('(a, b) => %HaveSameMap(a, b)');
  const { side } = new Puppet().connect();
  const readings = Array.from({ length: 100 }, () => side.stats);
  expect(haveOneClass(readings[98], readings[99])).toBe(true);
});
