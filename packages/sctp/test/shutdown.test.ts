import { SealaneError } from '@sealane/wire';
import { describe, expect, it } from 'vitest';
import { ChunkType, encodeChunk } from '../src/packet/chunk.ts';
import { encodeAbort, textCause } from '../src/packet/error.ts';
import { encodeShutdown } from '../src/packet/shutdown.ts';
import { forge, initChunk, names, Puppet, sackChunk } from './support/forge.ts';
import { AUTHENTICATED, Pair, pattern, piece, ScriptedSource } from './support/pair.ts';

function expectCleanClose(pair: Pair, limit?: number) {
  pair.network.runUntil(() => pair.a.closed && pair.b.closed, limit);
  pair.network.runFor(100_000);
  expect([pair.a.closed.error, pair.b.closed.error]).toEqual([undefined, undefined]);
  expect(pair.a.association.nextDeadline()).toBe(Number.POSITIVE_INFINITY);
}

describe('shutdown (RFC 9260 §9.2)', () => {
  it('delivers what both sides have queued, and takes nothing new', () => {
    const pair = new Pair().connect();
    pair.a.send(pattern(5000));
    pair.b.send(pattern(500_000));
    pair.a.association.shutdown(pair.now);
    expect(() => pair.a.send('late')).toThrow(/closing/);
    pair.network.runUntil(() => pair.b.eventsOf('peer-shutdown').length > 0);
    expect(() => pair.b.send('late')).toThrow(/closing/);
    expectCleanClose(pair, 200);
    expect([pair.a.messages.length, pair.b.messages.length]).toEqual([1, 1]);
  });

  it.each([
    ['one side', {}, false],
    ['both sides', {}, true],
    ['both sides, with SCTP-AUTH', { ...AUTHENTICATED, allowRestart: false }, true],
  ])('from %s ends cleanly whichever two packets are lost', (_name, both, crossing) => {
    for (let first = 4; first < 12; first++) {
      for (let second = first; second < 12; second++) {
        const pair = new Pair({ both }).connect();
        pair.drop = () => [first, second].includes(pair.log.length - 1);
        pair.a.send('last words');
        pair.a.association.shutdown(pair.now);
        if (crossing) pair.b.association.shutdown(pair.now);
        expectCleanClose(pair, 10_000);
        expect(pair.b.texts).toEqual(['last words']);
      }
    }
  });

  it('is clean even if the peer vanishes once it has our SHUTDOWN ACK', () => {
    const peer = new Puppet().connect();
    peer.say(encodeShutdown(0));
    expect(peer.side.association.shutdownAcknowledged).toBe(true);
    expect(names(peer.wait(5000))).toEqual(Array(7).fill('SHUTDOWN ACK'));
    expect(peer.side.closed).toEqual({ type: 'closed', error: undefined });
  });

  it('waits no longer for SHUTDOWN COMPLETE after an outage has lengthened the timeout', () => {
    const peer = new Puppet().connect();
    peer.side.send('delayed');
    peer.wait(30_000);
    expect(names(peer.say(encodeShutdown(1)))).toEqual(['SHUTDOWN ACK']);
    expect(names(peer.wait(5000))).toEqual(Array(7).fill('SHUTDOWN ACK'));
    expect(peer.side.closed).toEqual({ type: 'closed', error: undefined });
  });

  it('stays for a peer that still asks for its SHUTDOWN ACK', () => {
    const pair = new Pair().connect();
    pair.drop = ({ from, at }) => from === 'b' && at < 6000;
    pair.a.association.shutdown(pair.now);
    expectCleanClose(pair, 10_000);
  });

  it('is not cut short, and is not clean, while our own data is unacknowledged', () => {
    const peer = new Puppet().connect();
    peer.side.send('in doubt');
    peer.poll();
    peer.say(encodeShutdown(0));
    peer.wait(60_000);
    expect(peer.side.closed).toBeUndefined();
    peer.wait(60_000);
    expect(peer.side.closed.error.code).toBe('ERR_SCTP_TIMEOUT');
  });

  it('discards a packet that bundles SHUTDOWN COMPLETE (§6.10)', () => {
    const peer = new Puppet().connect();
    const complete = encodeChunk(ChunkType.shutdownComplete);
    peer.say(encodeShutdown(0));
    peer.say(complete, sackChunk(0));
    peer.say(sackChunk(0), complete);
    expect([peer.side.closed, peer.side.stats.discards.malformed]).toEqual([undefined, 2]);
    peer.say(complete);
    expect(peer.side.closed).toEqual({ type: 'closed', error: undefined });
  });

  it('repeats the last DATA with the I bit, so as not to wait for a delayed SACK', () => {
    const peer = new Puppet().connect();
    peer.side.send('last');
    expect(peer.poll()).toMatchObject([{ name: 'DATA', tsn: 1, immediate: false }]);
    peer.side.association.shutdown(0);
    expect(peer.poll()).toMatchObject([{ name: 'DATA', tsn: 1, immediate: true }]);
    expect(names(peer.say(sackChunk(1)))).toEqual(['SHUTDOWN']);
  });

  it('fails if SHUTDOWN is never answered', () => {
    const peer = new Puppet().connect();
    peer.side.association.shutdown(0);
    expect(names(peer.wait(200_000))).toEqual(Array(11).fill('SHUTDOWN'));
    expect(peer.side.closed.error.code).toBe('ERR_SCTP_TIMEOUT');
  });

  it.each(['a', 'b'])(
    'begun by %s waits an hour for a reader that holds the window',
    (initiator) => {
      const pair = new Pair({ b: { receiveWindow: 5000 } }).connect();
      pair.b.paused = true;
      pair.a.send(pattern(50_000));
      pair[initiator].association.shutdown(pair.now);
      pair.network.runFor(3_600_000);
      expect([pair.a.closed, pair.b.closed]).toEqual([undefined, undefined]);
      pair.b.resumeReading();
      expectCleanClose(pair, 1000);
      expect(pair.b.messages).toHaveLength(1);
    },
  );

  it("waits for the peer's slow source", () => {
    const pair = new Pair().connect();
    const source = new ScriptedSource(piece(10));
    pair.b.send(source);
    pair.a.association.shutdown(pair.now);
    pair.network.runFor(600_000);
    source.feed(piece(10, true));
    pair.b.association.resume(0);
    expectCleanClose(pair, 100);
    expect(pair.a.messages).toHaveLength(1);
  });

  it('finishes a stream reset first', () => {
    const pair = new Pair().connect();
    pair.dropNext('RE-CONFIG');
    pair.a.association.resetStream(1, pair.now);
    pair.a.association.shutdown(pair.now);
    expectCleanClose(pair);
    expect(pair.b.events.map(({ type }) => type)).toEqual([
      'connected',
      'incoming-reset',
      'peer-shutdown',
      'closed',
    ]);
  });

  it('closes at once if nothing was begun or queued', () => {
    const pair = new Pair();
    pair.a.association.shutdown(0);
    pair.network.runFor(0);
    expect([pair.a.events, pair.log]).toEqual([[{ type: 'closed', error: undefined }], []]);
  });

  it('answers an INIT after its SHUTDOWN ACK with that again', () => {
    const peer = new Puppet().connect();
    peer.say(encodeShutdown(0));
    expect(names(peer.feed(forge(0, [initChunk({ initiateTag: 5 })])))).toEqual(['SHUTDOWN ACK']);
  });

  it('ignores SHUTDOWN ACK and SHUTDOWN COMPLETE that nothing has led to', () => {
    const peer = new Puppet().connect();
    expect(peer.say(encodeChunk(ChunkType.shutdownAck))).toEqual([]);
    expect(peer.say(encodeChunk(ChunkType.shutdownComplete))).toEqual([]);
    expect(peer.side.closed).toBeUndefined();
  });
});

describe('abort (§9.1)', () => {
  it.each([{}, AUTHENTICATED])('closes both sides once, with the reason', (both) => {
    const pair = new Pair({ both }).connect();
    const error = new SealaneError('ERR_TEST', 'going home');
    const source = new ScriptedSource(piece(50_000));
    pair.a.send(source);
    pair.network.runFor(0);
    pair.a.association.abort(error, pair.now);
    pair.a.association.abort(error, pair.now);
    pair.network.runFor(100_000);
    expect([pair.a.closed.error, source.calls]).toEqual([error, ['discard']]);
    expect(pair.b.closed.error).toMatchObject({
      code: 'ERR_PEER_CLOSED',
      message: expect.stringContaining('going home'),
    });
  });

  it('keeps the data that came before it', () => {
    const peer = new Puppet().connect();
    peer.side.association.handlePacket(forge(peer.tag, [peer.data(1, 'kept')]), 0);
    peer.side.association.abort(new SealaneError('ERR_TEST', 'enough'), 0);
    expect(names(peer.poll())).toEqual(['ABORT']);
    expect(peer.side.texts).toEqual(['kept']);
  });

  it('is heeded even if DATA is bundled with it, and what follows it is not (§3.3.7)', () => {
    const peer = new Puppet().connect();
    const abort = encodeChunk(ChunkType.abort);
    expect(peer.say(peer.data(1, 'before'), abort, peer.data(2, 'after'))).toEqual([]);
    expect([peer.side.texts, peer.side.closed.error.code]).toEqual([['before'], 'ERR_PEER_CLOSED']);
  });

  it("tells a fault from a deliberate close, and strips control characters from the peer's text", () => {
    const peer = new Puppet().connect();
    expect(peer.say(encodeAbort(textCause(13, 'bad\n\x1b[2J')))).toEqual([]);
    expect(peer.side.closed.error).toMatchObject({
      code: 'ERR_SCTP_ABORTED',
      message: 'the peer aborted the association: bad  [2J',
    });
  });

  it('is taken with our tag, or with the T bit and the peer tag, and not otherwise (§8.5.1 B)', () => {
    const peer = new Puppet().connect();
    const abort = (flags) => [encodeChunk(ChunkType.abort, undefined, flags)];
    peer.feed(forge(peer.tag, abort(1)));
    peer.feed(forge(77, abort(0)));
    peer.feed(forge(78, abort(1)));
    expect([peer.side.closed, peer.side.stats.discards.verificationTag]).toEqual([undefined, 3]);
    peer.feed(forge(77, abort(1)));
    expect(peer.side.closed.error.code).toBe('ERR_SCTP_ABORTED');
  });
});
