import { crc32c } from '@sealane/checksum';
import { describe, expect, test } from 'vitest';
import { CLIENT, connectPair, pattern, SERVER, VERSIONS } from './support/pair.ts';
import { connectScripted, createScripted } from './support/scripted-peer.ts';
import { Chunk, tap } from './support/wiretap.ts';

describe.for(VERSIONS)('records from a peer that holds the keys, DTLS %s', (version) => {
  function expectAbort(
    { network, server, peer }: ReturnType<typeof connectScripted>,
    code: string,
  ) {
    network.runUntil(() => server.closed && peer.closed !== undefined, 5000);
    expect(server.error?.code).toBe(code);
    expect(peer.closed?.error).toBeDefined();
    expect(server.messages).toEqual([]);
  }

  test('§4.1, failure 1: a record that does not decrypt ends the association', () => {
    const rig = connectScripted(version);
    const record = rig.peer.seal('hello');
    record[record.length - 1] ^= 1;
    rig.peer.send(record);
    expectAbort(rig, 'ERR_DTLS_SCTP_DECRYPT');
  });

  test('§4.1, failure 1: so does a record of an unknown connection', () => {
    const rig = connectScripted(version);
    const record = rig.peer.seal('hello');
    record[version === '1.3' ? 1 : 11] ^= 0x40;
    rig.peer.send(record);
    expectAbort(rig, 'ERR_DTLS_SCTP_DECRYPT');
  });

  test.for([3, 25])(
    '§4.1, failure 2: a message that ends %i bytes into a record ends the association',
    (length) => {
      const rig = connectScripted(version);
      rig.peer.send([
        rig.peer.seal('whole'),
        rig.peer.seal('cut in the middle').subarray(0, length),
      ]);
      expectAbort(rig, 'ERR_DTLS_SCTP_INCOMPLETE_RECORD');
    },
  );

  test('§4.1, failure 3: unfinished records beyond the budget end the association', () => {
    const rig = connectScripted(version, { maxPartialRecordBytes: 100_000 });
    for (let streamId = 1; streamId <= 10; streamId++)
      rig.peer.send(rig.peer.seal(pattern(16_000)), { streamId });
    expectAbort(rig, 'ERR_DTLS_SCTP_RESOURCES');
  });

  test.for([
    ['text', Buffer.from('plain text')],
    ['application data in epoch 0', Buffer.from('17fefd000000000000000900026869', 'hex')],
  ] as const)('§4.2: unprotected %s is a protocol violation', ([, bytes]) => {
    const rig = connectScripted(version);
    rig.peer.send(bytes);
    expectAbort(rig, 'ERR_DTLS_SCTP_UNPROTECTED');
  });

  test('§4.2: so is a plain message before the handshake', () => {
    const rig = createScripted(version);
    rig.peer.send(Buffer.from('STARTTLS'));
    expectAbort(rig, 'ERR_DTLS_SCTP_UNPROTECTED');
  });

  test('§4.9: key 0 is removed once the peer’s Finished is processed', () => {
    const { network, server, peer } = connectScripted(version);
    peer.send(peer.seal('under the empty key'), {}, 0);
    network.runFor(5000);
    expect(server.messages).toEqual([]);
    expect(server.session.stats().sctp.discards.authentication).toBeGreaterThan(0);
  });

  test('records are found wherever SCTP cuts them', () => {
    const { network, server, peer } = connectScripted(version);
    const bytes = Buffer.concat(['one ', '', 'two ', 'three'].map((text) => peer.seal(text)));
    let offset = 0;
    const byteByByte = {
      pull: () => ({ bytes: bytes.subarray(offset, ++offset), last: offset === bytes.length }),
    };
    peer.association.send({ streamId: 1, ppid: 46 }, byteByByte, network.now);
    network.runUntil(() => server.messages.length === 1);
    expect(server.texts).toEqual(['one two three']);
  });

  test('§4.4: records of other types may stand before, between and after a message’s fragments', () => {
    const { network, server, peer } = connectScripted(version);
    const old = peer.newest;
    peer.withheld = [];
    const next = peer.startHandshake();
    const [hello] = peer.withheld.splice(0);
    peer.send([peer.seal('a', old), hello, peer.seal('b', old)]);
    network.runUntil(() => peer.withheld!.length > 0);
    const [opening, ...rest] = peer.withheld.splice(0);
    peer.send([opening, peer.seal('c', old), ...rest], {}, 1);
    network.runUntil(() => server.has('rekeyed') && next.connected);
    expect(server.texts).toEqual(['ab', 'c']);
  });

  test('§4.4, §4.7: a ClientHello that is dropped does not spoil the message around it', () => {
    const { network, server, peer } = connectScripted(version);
    const old = peer.newest;
    peer.withheld = [];
    peer.startHandshake();
    const withdrawn = peer.withheld.splice(0);
    peer.newest.dtls.close(network.now);
    const [alert] = peer.takeRecords();
    server.shutdown();
    peer.send([peer.seal('a', old), ...withdrawn, alert, peer.seal('b', old)]);
    network.runFor(1000);
    expect([server.texts, server.error]).toEqual([['ab'], undefined]);
  });

  test('§4.1, failure 1: user data under a connection that was given up is not passed over', () => {
    const rig = connectScripted(version);
    const { network, server, peer } = rig;
    const record = peer.seal('lost');
    peer.startHandshake({ versions: VERSIONS.filter((other) => other !== version) });
    network.runUntil(() => server.warnings.length > 0);
    record[version === '1.3' ? 1 : 11]++;
    peer.send(record);
    expectAbort(rig, 'ERR_DTLS_SCTP_DECRYPT');
  });

  test('§4.4: the handshake is accepted on any stream', () => {
    const { network, server, peer } = createScripted(version);
    peer.handshakeStream = 77;
    peer.startHandshake();
    network.runUntil(() => server.connected && peer.newest.connected);
    expect(server.session.security?.version).toBe(version);
  });

  test.for([
    [Uint8Array.of(0, 0, 1), 'ERR_DTLS_SCTP_CONTROL_MALFORMED'],
    [Uint8Array.of(0, 0, 0, 1, 0), 'ERR_DTLS_SCTP_CONTROL_MALFORMED'],
    [new Uint8Array(0), 'ERR_DTLS_SCTP_CONTROL_MALFORMED'],
    [Uint8Array.of(0, 0, 0, 3), 'ERR_DTLS_SCTP_CONTROL_UNKNOWN'],
    [Uint8Array.of(1, 0, 0, 0), 'ERR_DTLS_SCTP_CONTROL_UNKNOWN'],
  ] as const)('§5: the control message %o is logged and dropped', ([bytes, code]) => {
    const { network, server, peer } = connectScripted(version);
    peer.sendControl(bytes);
    peer.send(peer.seal('after'), { streamId: 0 });
    network.runUntil(() => server.messages.length > 0);
    expect(server.texts).toEqual(['after']);
    expect(server.warnings).toEqual([code]);
    expect(server.has('peer-shutdown')).toBe(false);
  });

  test('§5: a control message is accepted on any stream', () => {
    const { network, server, peer } = connectScripted(version);
    peer.sendControl(1, peer.newest, 9);
    network.runUntil(() => peer.newest.closeNotify);
    expect(server.has('peer-shutdown')).toBe(true);
  });
});

describe('records that overtake a DTLS 1.3 handshake', () => {
  function withholdLastFlight() {
    const rig = createScripted('1.3', { sctp: { receiveWindow: 50_000 } });
    rig.peer.startHandshake();
    rig.peer.withheld = [];
    rig.network.runUntil(() => rig.peer.newest.connected);
    return { ...rig, flight: rig.peer.withheld };
  }

  test('are held against the window, and delivered in order once it completes', () => {
    const { network, server, peer, flight } = withholdLastFlight();
    for (const text of ['a', 'b', 'c']) peer.send(peer.seal(text.repeat(10_000)));
    peer.association.resetStream(1, network.now);
    network.runFor(2000);
    expect(server.messages).toEqual([]);
    expect(server.has('incoming-reset')).toBe(false);
    expect(peer.association.stats().peerReceiveWindow).toBeLessThan(30_000);

    peer.send(flight, { streamId: 0, ppid: 0 });
    network.runUntil(() => server.has('incoming-reset'));
    expect(server.texts.map((text) => text[0])).toEqual(['a', 'b', 'c']);
  });

  test('are not offered again without end for a handshake that never gets anywhere', () => {
    const { network, server, peer } = createScripted('1.3');
    const early = Buffer.concat([Buffer.from('3f8100000020', 'hex'), pattern(32)]);
    const emptyAck = Buffer.from('1afefd000000000000000000020000', 'hex');
    peer.send(early);
    for (let index = 0; index < 1000; index++) peer.send(emptyAck, { streamId: 0, ppid: 0 });
    network.runUntil(() => server.closed);
    expect(server.error?.code).toBe('ERR_DTLS_SCTP_RESOURCES');
  });

  test('are never delivered if they came under key 0', () => {
    const { network, server, peer, flight } = withholdLastFlight();
    peer.send(peer.seal('under the empty key'), {}, 0);
    network.runFor(100);
    peer.send(flight, { streamId: 0, ppid: 0 });
    network.runUntil(() => server.closed);
    expect(server.error?.code).toBe('ERR_DTLS_SCTP_UNPROTECTED');
    expect(server.messages).toEqual([]);
  });
});

test('a packet reflected to its sender is never delivered', () => {
  const { network, client } = connectPair({ both: { sctp: { initialTsn: 1000 } } });
  const packets = tap(network);
  for (let index = 0; index < 20; index++) client.send('mine', { unordered: true });
  network.runFor(1000);

  // SCTP-AUTH does not cover the common header, and one key serves both directions.
  const header = packets.find(({ from }) => from === 'server')!.bytes.subarray(0, 12);
  for (const { from, bytes, chunks } of packets.splice(0)) {
    if (from !== 'client' || !chunks.some(({ type }) => type === Chunk.iData)) continue;
    const reflected = Buffer.concat([header, bytes.subarray(12)]).fill(0, 8, 12);
    reflected.writeUInt32LE(crc32c(reflected), 8);
    network.inject(reflected, SERVER, CLIENT);
  }
  network.runFor(5000);
  expect([client.messages, client.closed]).toEqual([[], false]);
  expect(client.session.stats().sctp.discards.authentication).toBeGreaterThan(0);
});

test('half records of a peer that is not yet authenticated hold its receive window', () => {
  const { network, server, peer } = createScripted('1.3', { sctp: { receiveWindow: 100_000 } });
  const half = Buffer.concat([Buffer.of(0x3e, 1, 0, 0, 0x40, 0), Buffer.alloc(1000)]);
  for (let streamId = 0; streamId < 1000; streamId++) {
    const pieces = [{ bytes: half, last: false }];
    peer.association.send({ streamId, ppid: 0 }, { pull: () => pieces.pop() ?? 'wait' }, 0);
  }
  network.runFor(10_000);
  const [session] = server.host.sessions;
  expect(session.stats().sctp.receiveWindow).toBeLessThan(1500);
  expect(peer.association.tsnsSent).toBeLessThan(200);
});
