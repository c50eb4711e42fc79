// Rules of the RFCs that only a peer that is odd, or hostile, puts to the test.

import { createRoute } from '@sealane/wire';
import { describe, expect, test } from 'vitest';
import { Association } from '../../src/index.ts';
import { encodeAddress } from '../../src/packet/address.ts';
import { ChunkType, encodeChunk } from '../../src/packet/chunk.ts';
import { encodeHeartbeat } from '../../src/packet/heartbeat.ts';
import { encodeReConfig, ReConfigResult } from '../../src/packet/re-config.ts';
import { encodeShutdown } from '../../src/packet/shutdown.ts';
import { forge, initChunk, names, Puppet, sackChunk } from '../support/forge.ts';
import { A, B, optionsFor, Pair, SCTP_PORT } from '../support/pair.ts';

const COOKIE = { type: 7, value: new Uint8Array(8) };
const heartbeat = encodeHeartbeat(new Uint8Array(8));

describe('RFC 9260', () => {
  test.for([
    ['cumulative ack', sackChunk(2)],
    ['gap block', sackChunk(0, { gapBlocks: [{ start: 2, end: 2 }] })],
  ])('§12.4: a %s of a TSN that was never sent aborts', ([, sack]) => {
    const peer = new Puppet().connect();
    peer.side.send('one');
    peer.poll();
    expect(names(peer.say(sack))).toEqual(['ABORT']);
    expect(peer.side.closed.error.code).toBe('ERR_SCTP_PROTOCOL_VIOLATION');
  });

  test('§12.4: one packet draws one packet of answers', () => {
    const unknown = encodeChunk(0xfe, new Uint8Array(40));
    const answers = new Puppet().connect().say(...Array(26).fill(unknown));
    expect(answers.length).toBeGreaterThan(20);
    expect(new Set(answers.map(({ packet }) => packet)).size).toBe(1);
  });

  test('§9.1: a packet with an ABORT draws nothing, wherever it comes from', () => {
    const pair = new Pair().connect();
    const chunks = [heartbeat, encodeChunk(ChunkType.abort)];
    pair.injectAtB(forge(pair.b.association.localTag, chunks), { ...A, port: 1 });
    expect(pair.b.closed).toBeDefined();
    expect(pair.sent('b', 'HEARTBEAT ACK')).toEqual([]);
  });

  test('§8.3: a HEARTBEAT is answered from COOKIE-ECHOED on', () => {
    const peer = new Puppet();
    peer.side.association.connect(0);
    peer.tag = peer.poll()[0].initiateTag;
    expect(peer.say(heartbeat)).toEqual([]);
    peer.say(initChunk({ parameters: [COOKIE] }, ChunkType.initAck));
    expect(names(peer.say(heartbeat))).toEqual(['HEARTBEAT ACK']);
  });

  test('§6: DATA that follows its SHUTDOWN is not received', () => {
    const peer = new Puppet().connect();
    peer.say(encodeShutdown(0));
    expect(names(peer.say(peer.data(1, 'late')))).toEqual([]);
    expect(peer.side.messages).toEqual([]);
  });

  test('§5.2.1: an INIT that crosses ours is not answered if it brings a new address', () => {
    const route = createRoute(A.host, B.host, B.port);
    const association = new Association(optionsFor(1, { localAddresses: [A.host] }), {
      port: SCTP_PORT,
      route,
    });
    const buffer = new Uint8Array(1200);
    const answers = (packet: Uint8Array, from = route) => {
      association.handlePacket(packet, 0, from);
      return association.pollTransmit(buffer, 0) > 0;
    };
    const initListing = (host: string) =>
      forge(0, [initChunk({ parameters: [encodeAddress(host)] })]);
    association.connect(0);
    association.pollTransmit(buffer, 0);
    expect(answers(initListing(B.host), createRoute(A.host, '10.0.0.9', B.port))).toBe(false);
    expect(answers(initListing(B.host))).toBe(true);
    answers(forge(association.localTag, [initChunk({ parameters: [COOKIE] }, ChunkType.initAck)]));
    expect(answers(initListing('10.0.0.9'))).toBe(false);
    expect(answers(initListing(B.host))).toBe(true);
  });
});

describe('RFC 6525', () => {
  const askForReset = (requestSequenceNumber: number, streamIds: number[]) =>
    encodeReConfig([{ kind: 'incoming-reset', requestSequenceNumber, streamIds }]);
  const parametersOf = (chunks) => chunks.flatMap(({ parameters = [] }) => parameters);

  test('§5.1.2 A4: a reset that was asked for names that request, and not a later one', () => {
    const peer = new Puppet().connect();
    expect(parametersOf(peer.say(askForReset(1, [1]), askForReset(2, [2]))).at(-1)).toMatchObject({
      kind: 'outgoing-reset',
      streamIds: [1],
      responseSequenceNumber: 1,
    });
  });

  test('§5.2.3: there is nothing to do for streams whose reset has just been sent', () => {
    const peer = new Puppet().connect();
    peer.side.association.resetStream(1, 0);
    peer.poll();
    const answers = [...peer.say(askForReset(1, [1])), ...peer.say(askForReset(2, [1, 2]))];
    expect(parametersOf(answers).map(({ result }) => result)).toEqual([
      ReConfigResult.nothingToDo,
      ReConfigResult.performed,
    ]);
  });
});

test.for([
  null,
  { limit: 1 << 24 },
  { limit: 1 << 24, budget: { available: -1 } },
  { limit: 1 << 24, budget: { available: Number.NaN } },
  { limit: 1 << 24, budget: { available: '1' } },
  { limit: 1000, budget: { available: 0 } },
  { limit: 2 ** 32, budget: { available: 0 } },
  { budget: { available: 0 } },
])('windowGrowth %j is refused', (windowGrowth) => {
  expect(() => new Puppet({ windowGrowth })).toThrow(/^windowGrowth\.(limit|budget) must be/);
});
