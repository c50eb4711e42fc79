import { SealaneError } from '@sealane/wire';
import { describe, expect, test } from 'vitest';
import { ONLY } from './support/old-peer.ts';
import { connectPair, createPair, digest, pattern, SERVER, VERSIONS } from './support/pair.ts';
import { QUICK } from './support/quick-crypto.ts';
import { CONTROL_PPID, connectScripted } from './support/scripted-peer.ts';
import { Chunk, tap } from './support/wiretap.ts';

describe.for(VERSIONS)('§4.10: shutdown, DTLS %s', (version) => {
  test('steps 1 to 9: data, request, the peer’s data, close_notify each way, then SCTP', () => {
    const { network, client, server, both, runUntil } = connectPair({ version });
    network.runFor(1000);
    const packets = tap(network);
    client.send(pattern(50_000));
    server.send(pattern(500_000));
    client.shutdown();
    expect(() => client.send('more')).toThrow(/shutting down/);
    network.runUntil(() => server.has('peer-shutdown'));
    expect(server.messages).toHaveLength(1);
    expect(() => server.send('more')).toThrow(/shutting down/);
    runUntil((side) => side.closed);

    const names = new Map([
      [46, 'data'],
      [CONTROL_PPID, 'request'],
      [0, 'close_notify'],
    ]);
    const steps = packets.flatMap(({ from, data, chunks }) => [
      ...data.filter(({ first }) => first).map(({ ppid }) => `${from} ${names.get(ppid!)}`),
      ...chunks.filter(({ type }) => type === Chunk.shutdown).map(() => 'SHUTDOWN'),
    ]);
    expect([...new Set(steps)]).toEqual([
      'client data',
      'server data',
      'client request',
      'server close_notify',
      'client close_notify',
      'SHUTDOWN',
    ]);
    expect(digest(client.messages[0].bytes)).toBe(digest(pattern(500_000)));
    expect(both.map((side) => side.error)).toEqual([undefined, undefined]);
    expect(both.map((side) => side.host.sessions.size)).toEqual([0, 0]);
  });

  test('from one side or both, at every moment of a rekey from one side or both, nothing is lost', () => {
    for (const rekeying of [['client'], ['server'], ['client', 'server']] as const) {
      for (const closing of [['client'], ['server'], ['client', 'server']] as const) {
        for (let moment = 0; moment <= 120; moment += 5) {
          const pair = connectPair({ version, ...QUICK });
          for (const role of rekeying) pair[role].rekey();
          pair.network.runFor(moment);
          for (const side of pair.both) side.send('last words');
          for (const role of closing) pair[role].shutdown();
          pair.runUntil((side) => side.closed, 1000);
          for (const side of pair.both) {
            expect([side.error, side.texts], `${rekeying} ${closing} ${moment}`).toEqual([
              undefined,
              ['last words'],
            ]);
          }
        }
      }
    }
  });

  test('step 2: a handshake under way is aborted', () => {
    const { client, both, runUntil } = connectPair({ version });
    client.rekey();
    client.shutdown();
    runUntil((side) => side.closed);
    expect(both.map((side) => [side.has('rekeyed'), side.error])).toEqual([
      [false, undefined],
      [false, undefined],
    ]);
  });

  test('step 5: the side that gets the request aborts the handshake that it started', () => {
    const { network, client, server, both, runUntil } = connectPair({ version });
    network.runFor(1000);
    client.shutdown();
    server.rekey();
    runUntil((side) => side.closed);
    expect(both.map((side) => [side.has('rekeyed'), side.error])).toEqual([
      [false, undefined],
      [false, undefined],
    ]);
  });

  test('step 7: every open connection gets a close_notify', () => {
    const { network, peer } = connectScripted(version);
    peer.startHandshake();
    network.runFor(1000);
    peer.sendControl(1);
    network.runUntil(() => peer.closed !== undefined);
    expect(peer.connections.map(({ closeNotify }) => closeNotify)).toEqual([true, true]);
    expect(peer.closed?.error).toBeUndefined();
  });

  test('a long message queued before the shutdown is still rekeyed', () => {
    const { client, server, runUntil } = connectPair({
      version,
      both: { rekey: { bytes: 500_000 }, sctp: { receiveWindow: 100_000 } },
    });
    client.send(pattern(3_000_000));
    client.shutdown();
    runUntil((side) => side.closed);
    expect([client.error, server.messages.length]).toEqual([undefined, 1]);
    expect(client.session.stats().rekeys).toBeGreaterThan(1);
  });

  test('a shutdown before the handshake still delivers what was queued', () => {
    const { client, server, runUntil } = createPair({ version });
    client.send('only message');
    client.shutdown();
    runUntil((side) => side.closed);
    expect([client.error, server.texts]).toEqual([undefined, ['only message']]);
  });

  test('with allowHalfOpen, the peer’s last request can still be answered', () => {
    const { network, client, server, runUntil } = connectPair({
      version,
      server: { allowHalfOpen: true },
    });
    client.send('question');
    client.shutdown();
    network.runUntil(() => server.has('peer-shutdown'));
    network.runFor(5000);
    server.send('answer');
    server.shutdown();
    runUntil((side) => side.closed);
    expect([client.texts, client.error, server.error]).toEqual([['answer'], undefined, undefined]);
  });

  test('a shutdown that cannot finish is reported as a failure', () => {
    const { network, client } = connectPair({ version });
    network.detach(SERVER);
    client.send('lost');
    client.shutdown();
    network.runUntil(() => client.closed);
    expect(client.error).toBeInstanceOf(SealaneError);
  });

  test('an SCTP shutdown without DTLS’s is not taken for a clean close', () => {
    const { network, server, peer } = connectScripted(version);
    peer.association.shutdown(network.now);
    network.runUntil(() => server.closed);
    expect(server.error?.code).toBe('ERR_DTLS_SCTP_UNCLEAN_SHUTDOWN');
  });

  test('a close_notify without a request is answered after our data', () => {
    const { network, server, peer } = connectScripted(version);
    peer.newest.dtls.close(network.now);
    peer.pump(peer.newest);
    server.send('queued');
    network.runUntil(() => server.closed);
    expect(peer.received.map(({ bytes }) => bytes.toString())).toEqual(['queued']);
    expect([peer.newest.closeNotify, server.error]).toEqual([true, undefined]);
  });

  test('a message queued for a stream that the peer then refuses makes the close unclean', () => {
    const { client, server, runUntil } = createPair({ version, server: { sctp: { streams: 1 } } });
    client.send('has no stream', { streamId: 1 });
    client.send('has one', { streamId: 0 });
    client.shutdown();
    runUntil((side) => side.closed);
    expect(server.texts).toEqual(['has one']);
    expect(client.warnings).toEqual(['ERR_SCTP_INVALID_STREAM']);
    expect(client.error?.code).toBe('ERR_SCTP_INVALID_STREAM');
  });

  test('a fatal alert that comes while the request is queued ends the association', () => {
    const { network, server, peer } = connectScripted(version);
    const arriving: Uint8Array[] = [];
    network.filter = ({ bytes }) => arriving.push(bytes.slice()) < 0;
    peer.newest.dtls.rejectCertificate(new SealaneError('ERR_REVOKED', 'revoked'), network.now);
    peer.pump(peer.newest);
    network.runFor(1);
    network.filter = undefined;

    server.shutdown();
    server.session.handlePacket(arriving[0], network.now);
    network.runUntil(() => server.closed);
    expect(server.error?.code).toBe('ERR_DTLS_ALERT');
  });

  test.for(['client', 'server'] as const)(
    'an abort by the %s is heard at every moment of the first handshake',
    (role) => {
      // Before 40 ms the server has no association to abort.
      for (let moment = 42; moment <= 100; moment += 5) {
        const pair = createPair({ version, ...QUICK });
        pair.network.runFor(moment);
        const [session] = pair[role].host.sessions;
        session.abort(new SealaneError('ERR_ABORTED', 'enough'), pair.network.now);
        pair.runUntil((side) => side.closed, 20);
        expect(pair.both.map((side) => side.error?.code).sort()).toEqual([
          'ERR_ABORTED',
          'ERR_PEER_CLOSED',
        ]);
      }
    },
  );

  test('an abort ends both sides at once', () => {
    const { network, client, server, runUntil } = connectPair({ version });
    const reason = new SealaneError('ERR_ABORTED', 'enough');
    client.session.abort(reason, network.now);
    runUntil((side) => side.closed, 20);
    expect(client.error).toBe(reason);
    expect(server.error).toBeInstanceOf(SealaneError);
  });
});

test('a close while records still wait for their keys is not clean', () => {
  const { network, server, peer } = connectScripted('1.3');
  const old = peer.newest;
  server.verdictDelay = 60_000;
  const next = peer.startHandshake();
  network.runUntil(() => next.connected);
  peer.send(peer.seal('never opened', next));
  peer.sendControl(1, old);
  peer.association.shutdown(network.now);
  network.runUntil(() => server.closed);
  expect(server.messages).toEqual([]);
  expect(server.error?.code).toBe('ERR_DTLS_SCTP_DECRYPT');
});

describe.for([
  ['the draft', {}],
  ['RFC 6083', { version: '1.2', both: ONLY }],
] as const)('a peer that vanishes in mid-close, in %s', ([, mode]) => {
  const cases = [
    ['client', 'client'],
    ['client', 'server'],
    ['server', 'client'],
    ['server', 'server'],
  ] as const;

  test.for(cases)(
    'begun by the %s: once the %s has closed, the other waits under 5 s, whatever was lost',
    ([closing, leaving]) => {
      for (const lost of [[Chunk.shutdownComplete], [Chunk.shutdownAck, Chunk.shutdownComplete]]) {
        const pair = connectPair({ ...QUICK, ...mode });
        const { network, both } = pair;
        tap(network, ({ from, chunks }) => {
          const isLost = pair[leaving].closed || chunks.some(({ type }) => lost.includes(type));
          return from !== leaving || !isLost;
        });
        for (const side of both) side.send('last words');
        pair[closing].shutdown();
        network.runUntil(() => pair[leaving].closed, 10_000);
        pair.runUntil((side) => side.closed, 5000);
        for (const side of both) {
          expect([side.error, side.texts]).toEqual([undefined, ['last words']]);
        }
      }
    },
  );

  test('after any packet, a close is early only if every message has arrived both ways', () => {
    let early = 0;
    for (let passed = 0; passed < 24; passed++) {
      const pair = connectPair({ ...QUICK, ...mode });
      const { network, both } = pair;
      network.runFor(1000);
      const cutAt = network.packetCount + passed;
      network.filter = ({ index }) => index < cutAt;
      for (const side of both) side.send(pattern(3000));
      pair.client.shutdown();
      network.runFor(30_000);
      if (!both.some((side) => side.closed)) continue;
      early++;
      expect(both.map(({ messages }) => messages.length)).toEqual([1, 1]);
    }
    expect(early).toBeGreaterThan(0);
    expect(early).toBeLessThan(24);
  });
});
