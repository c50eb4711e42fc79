import { SealaneError } from '@sealane/wire';
import { describe, expect, it } from 'vitest';
import { Association } from '../src/index.ts';
import { ChunkType, encodeChunk } from '../src/packet/chunk.ts';
import { forge, initChunk, names, Puppet } from './support/forge.ts';
import { A, AUTHENTICATED, B, optionsFor, Pair, piece, ScriptedSource } from './support/pair.ts';

const EMPTY_COOKIE = { type: 7, value: new Uint8Array(0) };

/** Our side has sent its INIT. */
function dialling() {
  const peer = new Puppet();
  peer.side.association.connect(0);
  peer.tag = peer.poll()[0].initiateTag;
  return peer;
}

/** The chunks of an answer's packet, as words in hex. */
function wireOf({ packet }) {
  return Buffer.from(packet.bytes.subarray(12)).toString('hex').match(/.{8}/g).join(' ');
}

function expectOneAssociation(pair: Pair) {
  pair.a.send('from a');
  pair.b.send('from b');
  pair.network.runUntil(() => pair.a.messages.length > 0 && pair.b.messages.length > 0);
  pair.network.runFor(20_000);
  expect([pair.a.texts, pair.b.texts]).toEqual([['from b'], ['from a']]);
  for (const { events } of [pair.a, pair.b]) {
    const types = events.map(({ type }) => type).filter((type) => type !== 'peer-used-key');
    expect(types).toEqual(['connected', 'data']);
  }
}

describe('the handshake (RFC 9260 §5.1)', () => {
  it('takes four packets, and tells each side what the other announced', () => {
    const pair = new Pair({
      a: { adaptationIndication: 2, streams: 10 },
      b: { interleaving: false },
    });
    pair.connect();
    expect(pair.log.map((packet) => packet.names)).toEqual([
      ['INIT'],
      ['INIT ACK'],
      ['COOKIE ECHO'],
      ['COOKIE ACK'],
    ]);
    expect(pair.b.association.peer).toMatchObject({
      adaptationIndication: 2,
      interleaving: true,
      partialReliability: true,
      streamReset: true,
    });
    expect([pair.a.association.streamCount, pair.b.association.streamCount]).toEqual([10, 10]);
    expect([pair.a.association.interleaving, pair.b.association.interleaving]).toEqual([
      false,
      false,
    ]);
  });

  it.each(['INIT', 'INIT ACK', 'COOKIE ECHO', 'COOKIE ACK'])('survives a lost %s', (name) => {
    for (const both of [{}, AUTHENTICATED]) {
      const pair = new Pair({ both });
      pair.dropNext(name, 2);
      expectOneAssociation(pair.connect());
    }
  });

  it('backs off, and gives up after Max.Init.Retransmits', () => {
    const pair = new Pair({ loss: 1, a: { timers: { maxInitRetransmissions: 3 } } });
    pair.a.association.connect(0);
    pair.network.runUntil(() => pair.a.closed);
    expect(pair.sent('a', 'INIT').map(({ at }) => at)).toEqual([0, 1000, 3000, 7000]);
    expect(pair.a.closed.error.code).toBe('ERR_SCTP_TIMEOUT');
  });

  it.each([{}, AUTHENTICATED])('asks again when its cookie has gone stale (§5.2.6)', (both) => {
    const pair = new Pair({ both, b: { timers: { cookieLifetime: 500 } } });
    pair.dropNext('COOKIE ECHO');
    pair.connect();
    expect(pair.sent('b', 'ERROR')[0].causes[0].type).toBe(3);
    expect(pair.sent('a', 'INIT')).toHaveLength(2);
    expectOneAssociation(pair);
  });

  it('gives up if every cookie goes stale', () => {
    const pair = new Pair({ delay: 100, b: { timers: { cookieLifetime: 50 } } });
    pair.a.association.connect(0);
    pair.network.runUntil(() => pair.a.closed);
    expect(pair.a.closed.error.message).toMatch(/cookies expire/);
  });

  it('answers a repeated COOKIE ECHO even after the cookie has expired (§5.2.4 D)', () => {
    const pair = new Pair({ b: { timers: { cookieLifetime: 500 } } });
    pair.dropNext('COOKIE ACK', 2);
    pair.connect();
    expect(pair.sent('a', 'INIT')).toHaveLength(1);
  });

  it('takes DATA that is bundled with COOKIE ECHO, and acknowledges it at once', () => {
    const peer = new Puppet();
    const [initAck] = peer.feed(forge(0, [initChunk()]));
    peer.tag = initAck.initiateTag;
    const echo = encodeChunk(ChunkType.cookieEcho, initAck.parameters.at(-1).value);
    expect(names(peer.say(echo, peer.data(1, 'early')))).toEqual(['COOKIE ACK', 'SACK']);
    expect(peer.side.texts).toEqual(['early']);
  });

  it('ignores a cookie with any byte changed', () => {
    const peer = new Puppet();
    const [initAck] = peer.feed(forge(0, [initChunk()]));
    peer.tag = initAck.initiateTag;
    const cookie = initAck.parameters.at(-1).value;
    for (let index = 0; index < cookie.length; index++) {
      const changed = cookie.with(index, cookie[index] ^ 1);
      expect(peer.say(encodeChunk(ChunkType.cookieEcho, changed))).toEqual([]);
    }
    expect(peer.side.stats.discards.cookie).toBe(cookie.length);
  });

  it.each([
    ['no outbound streams', { outboundStreams: 0 }],
    ['no inbound streams', { inboundStreams: 0 }],
    ['a window under 1500', { receiveWindow: 1499 }],
  ])('aborts an INIT with %s (§3.3.2)', (_name, fields) => {
    const [abort] = new Puppet().feed(forge(0, [initChunk(fields)]));
    expect(abort).toMatchObject({
      name: 'ABORT',
      reflected: false,
      causes: [{ type: 7 }],
      packet: { verificationTag: 77 },
    });
  });

  it('ignores an INIT whose Initiate Tag is zero', () => {
    expect(new Puppet().feed(forge(0, [initChunk({ initiateTag: 0 })]))).toEqual([]);
  });

  it('aborts an INIT ACK without a cookie, and names the parameter (§3.3.10.2)', () => {
    const peer = dialling();
    const [abort] = peer.say(initChunk({}, ChunkType.initAck));
    expect(abort.packet.verificationTag).toBe(77);
    expect(wireOf(abort)).toBe('0600000e 0002000a 00000001 00070000');
    expect(peer.side.closed.error.code).toBe('ERR_SCTP_PROTOCOL_VIOLATION');
  });

  it('echoes an empty cookie, whose content is for its maker to judge', () => {
    const peer = dialling();
    const [echo] = peer.say(initChunk({ parameters: [EMPTY_COOKIE] }, ChunkType.initAck));
    expect(wireOf(echo)).toBe('0a000004');
    peer.say(encodeChunk(ChunkType.cookieAck));
    expect(peer.side.connected).toBe(true);
  });

  it('aborts an INIT or INIT ACK with a host name, and quotes it (§3.3.10.5)', () => {
    const hostName = { type: 11, value: Buffer.from('a.example\0') };
    const parameters = [hostName, EMPTY_COOKIE];
    const answers = [
      ...new Puppet().feed(forge(0, [initChunk({ parameters: [hostName] })])),
      ...dialling().say(initChunk({ parameters }, ChunkType.initAck)),
    ];
    expect(answers.map(wireOf)).toEqual(
      Array(2).fill('06000016 00050012 000b000e 612e6578 616d706c 65000000'),
    );
  });

  it('does not quote a host name that is too long for an ABORT', () => {
    const parameters = [{ type: 11, value: Buffer.alloc(1400, 'a') }];
    const [abort] = new Puppet().feed(forge(0, [initChunk({ parameters })]));
    expect(wireOf(abort)).toBe('0600000c 00050008 000b0004');
  });

  it('discards a packet that bundles INIT ACK (§6.10)', () => {
    const peer = dialling();
    const initAck = initChunk({ parameters: [EMPTY_COOKIE] }, ChunkType.initAck);
    expect(peer.say(initAck, encodeChunk(ChunkType.cookieAck))).toEqual([]);
    expect(peer.side.stats.discards.malformed).toBe(1);
  });

  it.each(['a', 'b'])('ends with the reason when `admit` of side %s refuses', (side) => {
    const admit = (peer) => (peer.adaptationIndication === 2 ? undefined : 'wrong adaptation');
    const pair = new Pair({ [side]: { admit } });
    pair.a.association.connect(0);
    pair.network.runUntil(() => pair.a.closed);
    expect(pair.a.closed.error).toMatchObject({
      code: 'ERR_SCTP_PEER_REFUSED',
      message: expect.stringContaining('wrong adaptation'),
    });
    expect(Buffer.from(pair.sent(side, 'ABORT')[0].causes[0].value).toString()).toBe(
      'wrong adaptation',
    );
  });

  it('sends what was queued early, and discards what has no stream', () => {
    const pair = new Pair({ b: { streams: 4 } });
    const source = new ScriptedSource(piece(10, true));
    pair.a.send('kept', { streamId: 3 });
    pair.a.send(source, { streamId: 4 });
    pair.a.association.resetStream(5, 0);
    pair.connect().network.runFor(1000);
    expect(pair.b.texts).toEqual(['kept']);
    expect(source.calls).toEqual(['discard']);
    expect(pair.a.eventsOf('outgoing-reset')).toMatchObject([{ streamIds: [5], performed: false }]);
    expect(() => pair.a.send('x', { streamId: 4 })).toThrow(/no stream 4/);
  });

  it.each([
    { maxPacketSize: 100 },
    { maxPacketSize: 600, ...AUTHENTICATED },
    { localPort: 0 },
    { streams: 0 },
    { receiveWindow: 1499 },
    { timers: { delayedAck: 501 } },
    { timers: { minRto: Number.NaN } },
    { authentication: { chunkTypes: [1], hmacs: ['sha256'] } },
    { authentication: { chunkTypes: 'all', hmacs: [] } },
  ])('refuses the options %j', (options) => {
    expect(() => new Association(optionsFor(1, options), { port: 1 })).toThrow(SealaneError);
  });
});

describe.each([
  ['without SCTP-AUTH', { lowerLayer: 'dtls' }],
  ['with SCTP-AUTH', { ...AUTHENTICATED, allowRestart: false }],
])('INIT collisions (§5.2.1, §5.2.4) %s', (_name, both) => {
  it('end in one association, whenever the second side starts and whichever two packets are lost', () => {
    for (const lag of [0, 5, 15, 25, 35]) {
      for (let first = -1; first < 8; first++) {
        for (let second = first; second < 8; second++) {
          const pair = new Pair({ both });
          pair.drop = () => [first, second].includes(pair.log.length - 1);
          pair.network.after(lag, () => pair.b.association.connect(pair.now));
          expectOneAssociation(pair.connect());
        }
      }
    }
  });

  it('end in one association under loss, duplication and heavy reordering', () => {
    for (let seed = 1; seed <= 100; seed++) {
      const pair = new Pair({ both, seed, loss: 0.1, duplication: 0.3, jitter: 1500 });
      pair.b.association.connect(0);
      expectOneAssociation(pair.connect());
    }
  });

  it('take the new tag of a peer that answered first and then began itself (action B)', () => {
    const pair = new Pair({ both });
    pair.a.association.connect(0);
    pair.network.runUntil(() => pair.packetWith('a', 'COOKIE ECHO'));
    pair.b = pair.attach(B, A, optionsFor(99, both));
    pair.b.association.connect(pair.now);
    expectOneAssociation(pair.connect());
  });
});

describe('restart (§5.2.2, §5.2.4 A)', () => {
  function restartA(pair: Pair, options = {}) {
    pair.a = pair.attach(A, B, optionsFor(99, options));
    pair.a.association.connect(pair.now);
    pair.network.runFor(5000);
  }

  it('begins anew, drops what was under way, and keeps unread data in the window', () => {
    const pair = new Pair({ b: { partialDeliveryPoint: 0, receiveWindow: 10_000 } }).connect();
    const unsent = new ScriptedSource();
    pair.b.paused = true;
    pair.a.send(new ScriptedSource(piece(500)));
    pair.b.send(unsent);
    pair.network.runFor(100);
    restartA(pair);
    expect(pair.b.events.map(({ type }) => type)).toEqual([
      'connected',
      'data',
      'message-abandoned',
      'restarted',
    ]);
    expect(unsent.calls).toEqual(['discard']);
    expect(pair.b.stats.receiveWindow).toBe(9500);

    pair.a.send('again');
    pair.b.send('welcome');
    pair.network.runFor(100);
    expect([pair.a.texts, pair.b.texts]).toEqual([['welcome'], ['again']]);
  });

  it('cannot be repeated by replaying its packets, or those of the first handshake', () => {
    const pair = new Pair().connect();
    restartA(pair);
    for (const { bytes } of pair.log.filter(({ from }) => from === 'a')) pair.injectAtB(bytes);
    pair.a.send('still here');
    pair.network.runFor(100);
    expect(pair.b.events.map(({ type }) => type)).toEqual(['connected', 'restarted', 'data']);
  });

  it('is refused from another host', () => {
    const pair = new Pair().connect();
    pair.injectAtB(forge(0, [initChunk()]), { host: '10.0.0.9', port: 1 });
    expect(pair.sent('b', 'ABORT')[0].causes[0].type).toBe(11);
    expect(pair.b.closed).toBeUndefined();
  });

  it.each([
    ['allowRestart is false', { allowRestart: false }],
    ['COOKIE ECHO must be authenticated (RFC 4895 §6.3)', AUTHENTICATED],
  ])('does not happen if %s', (_name, both) => {
    const pair = new Pair({ both }).connect();
    restartA(pair, both);
    expect(pair.a.connected).toBe(false);
    expect([pair.b.closed, pair.b.eventsOf('restarted')]).toEqual([undefined, []]);
  });
});
