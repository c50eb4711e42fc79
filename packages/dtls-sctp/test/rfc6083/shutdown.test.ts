import { SealaneError } from '@sealane/wire';
import { describe, expect, test } from 'vitest';
import { ALERT, connectOldPeer, ONLY, ROLES } from '../support/old-peer.ts';
import { connectPair, createPair, pattern } from '../support/pair.ts';
import { QUICK } from '../support/quick-crypto.ts';
import { Chunk, tap } from '../support/wiretap.ts';

const only = { version: '1.2', both: ONLY, ...QUICK } as const;

describe.for(ROLES)('as a %s', (role) => {
  test('§4.9: close_notify leaves only when every message is acknowledged', () => {
    const { ours, peer, network } = connectOldPeer(role);
    let drops = 0;
    const packets = tap(
      network,
      ({ from, data }) => from !== role || data.length === 0 || drops++ > 2,
    );
    ours.send('slow', { streamId: 5 });
    ours.shutdown();
    network.runUntil(() => peer.texts.length === 1);
    expect(packets.some(({ data }) => data[0]?.payload[0] === ALERT)).toBe(false);

    network.runUntil(() => peer.closeNotify);
    peer.send('last');
    network.runFor(1000);
    peer.close();
    network.runUntil(() => ours.closed && peer.closed !== undefined);
    expect([ours.texts, ours.error, peer.closed?.error]).toEqual([['last'], undefined, undefined]);
    expect(packets.at(-1)?.chunks[0].type).toBe(Chunk.shutdownComplete);
  });

  test('§4.9: the peer’s close_notify comes after its messages, and is answered', () => {
    const { ours, peer, network } = connectOldPeer(role);
    let seen: string[] = [];
    ours.onEvent = ({ type }) => {
      if (type === 'peer-shutdown') seen = ours.texts;
    };
    peer.send('bye');
    network.runFor(1);
    peer.close();
    network.runUntil(() => ours.closed);
    expect([seen, peer.closeNotify, ours.error]).toEqual([['bye'], true, undefined]);
  });

  test('a peer that never reads our close_notify is waited for half a minute', () => {
    const { ours, peer, network } = connectOldPeer(role);
    peer.isDeaf = true;
    ours.shutdown();
    network.runFor(29_000);
    peer.send('still heard');
    network.runUntil(() => ours.closed, 2000);
    expect([ours.texts, ours.error]).toEqual([['still heard'], undefined]);
  });

  test('an ABORT for our unread close_notify is a clean close', () => {
    const { ours, peer, network } = connectOldPeer(role);
    peer.close();
    network.runUntil(() => peer.closeNotify);
    peer.association.abort(new SealaneError('ERR_TEST', 'unread'), network.now);
    network.runUntil(() => ours.closed);
    expect(ours.error).toBeUndefined();
  });

  test('an ABORT after its close_notify is an error while our messages are unacknowledged', () => {
    const { ours, peer, network } = connectOldPeer(role);
    tap(network, ({ from, data }) => from !== role || data.length === 0);
    ours.send('lost');
    peer.close();
    network.runFor(100);
    peer.association.abort(new SealaneError('ERR_TEST', 'gone'), network.now);
    network.runUntil(() => ours.closed);
    expect(ours.error?.code).toBe('ERR_PEER_CLOSED');
  });

  test.for([
    ['after our close_notify is clean', true, undefined],
    ['without any close_notify is not', false, 'ERR_DTLS_SCTP_UNCLEAN_SHUTDOWN'],
  ] as const)('SHUTDOWN alone %s', ([, weClose, code]) => {
    const { ours, peer, network } = connectOldPeer(role);
    if (weClose) ours.shutdown();
    network.runFor(100);
    peer.association.shutdown(network.now);
    network.runUntil(() => ours.closed);
    expect(ours.error?.code).toBe(code);
  });
});

test('with allowHalfOpen, the last request can still be answered', () => {
  const { client, server, both, network, runUntil } = connectPair({
    ...only,
    both: { ...ONLY, allowHalfOpen: true },
  });
  client.shutdown();
  network.runFor(60_000);
  server.send('answer');
  server.shutdown();
  runUntil((side) => side.closed);
  expect([client.texts, ...both.map(({ error }) => error)]).toEqual([
    ['answer'],
    undefined,
    undefined,
  ]);
});

test('from either side, at every moment of a renegotiation from either or both, nothing is lost', () => {
  for (const starters of [['client'], ['server'], ROLES] as const) {
    for (const closer of ROLES) {
      for (let delay = -15; delay < 110; delay += 10) {
        const pair = connectPair(only);
        const rekey = () => starters.map((role) => pair[role].rekey());
        pair.network.after(20, rekey);
        pair.network.runFor(20 + delay);
        for (const side of pair.both) side.send('last');
        pair[closer].shutdown();
        pair.runUntil((side) => side.closed, 5000);
        const outcome = pair.both.map(({ texts, error }) => [texts, error?.message]);
        expect(outcome, `${starters} ${closer} ${delay}`).toEqual(
          Array(2).fill([['last'], undefined]),
        );
      }
    }
  }
});

test.for([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12])(
  'under loss, duplication and reordering, messages cross renegotiations and a close (seed %i)',
  (seed) => {
    const pair = createPair({
      ...only,
      both: { ...ONLY, handshakeTimeout: 200_000, sctp: { interleaving: seed % 2 === 0 } },
      network: { seed, loss: 0.12, duplication: 0.05, jitter: 40 },
    });
    const { network, both } = pair;
    pair.runUntil((side) => side.connected);
    for (let index = 0; index < 40; index++) {
      for (const side of both) {
        const filler = pattern(index % 7 === 0 ? 9000 : 30);
        side.send(Buffer.concat([Buffer.of(index), filler]), { streamId: index % 4 });
        if (index % 12 === (side === pair.client ? 0 : seed % 3)) side.rekey();
      }
      network.runFor(300);
    }
    pair.finishRekeys(1);
    both[seed % 2].shutdown();
    pair.runUntil((side) => side.closed);
    const expected = Array.from({ length: 40 }, (_, index) => index).sort(
      (a, b) => (a % 4) - (b % 4),
    );
    for (const { messages, error } of both) {
      expect(error).toBeUndefined();
      expect(
        messages.toSorted((a, b) => a.streamId - b.streamId).map(({ bytes }) => bytes[0]),
      ).toEqual(expected);
    }
  },
);
