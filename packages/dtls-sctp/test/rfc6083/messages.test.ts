import { describe, expect, test } from 'vitest';
import { withChecksum } from '../../../sctp/test/support/forge.ts';
import {
  APPLICATION_DATA,
  CHANGE_CIPHER_SPEC,
  connectOldPeer,
  HANDSHAKE,
  meetOldPeer,
  ONLY,
  ROLES,
} from '../support/old-peer.ts';
import { connectPair, credentialsOf, digest, pattern } from '../support/pair.ts';
import { decode, tap } from '../support/wiretap.ts';

const only = { version: '1.2', both: ONLY } as const;

function sourceOf(...pieces: Uint8Array[]) {
  const settled: boolean[] = [];
  return {
    settled,
    pull: () => ({ bytes: pieces.shift()!, last: pieces.length === 0 }),
    settle: (_: unknown, delivered: boolean) => settled.push(delivered),
  };
}

describe.for(ROLES)('as a %s', (role) => {
  test('§3.2, §4.1: messages of 1 and 16384 bytes pass both ways, each as one record', () => {
    const { ours, peer, network } = connectOldPeer(role);
    const texts = ['x', 'y'.repeat(16_384)];
    for (const text of texts) {
      ours.send(text, { streamId: 9 });
      peer.send(text, { streamId: 3 });
    }
    network.runFor(1000);
    expect(peer.received).toEqual(texts.map((text) => ({ streamId: 9, text })));
    expect(ours.texts).toEqual(texts);
    expect(ours.session.stats()).toMatchObject({ recordsSealed: 2, recordsOpened: 2 });
  });

  test('§4.4, §3.5: DTLS goes once, in order, on stream 0, with no Connection ID', () => {
    const { ours, peer, network, finishHandshakes } = meetOldPeer(role);
    const packets = tap(network);
    finishHandshakes(1);
    network.runFor(5000);
    ours.shutdown();
    network.runUntil(() => peer.closeNotify);
    const chunks = packets.filter(({ from }) => from === role).flatMap(({ data }) => data);
    const records = [...new Map(chunks.map((chunk) => [chunk.tsn, chunk])).values()];
    const types =
      role === 'client' ? [22, 22, 22, 22, 20, 22, 21] : [22, 22, 22, 22, 22, 20, 22, 21];
    expect(records.map(({ payload }) => payload[0])).toEqual(types);
    for (const { payload, ...header } of records) {
      expect(header).toMatchObject({ streamId: 0, unordered: false, ppid: 0 });
      expect(payload.readUInt16BE(11)).toBe(payload.length - 13);
    }
  });

  test('RSA keys and a certificate over two records work on both sides', () => {
    const rsa = credentialsOf('rsa');
    const credentials = { ...rsa, chain: [...rsa.chain, pattern(21_000)] };
    const { ours } = connectOldPeer(role, {
      ours: { credentials },
      quirks: { dtls: { credentials } },
    });
    expect(ours.session.security?.cipherSuite).toContain('ECDHE_RSA');
    expect(ours.eventsOf('verify-certificate')[0].chain[1]).toHaveLength(21_000);
  });

  test('§4.5: a message whose AUTH chunk was cut off is not delivered', () => {
    const { ours, peer, network } = connectOldPeer(role);
    network.filter = (datagram) => {
      const { from, auth, bytes } = decode(datagram);
      if (from === role || !auth) return true;
      const rest = bytes.subarray(auth.offset + 4 + auth.value.length);
      datagram.bytes = withChecksum(Buffer.concat([bytes.subarray(0, auth.offset), rest]));
      return true;
    };
    peer.send('stripped');
    network.runFor(500);
    expect(ours.texts).toEqual([]);
    expect(ours.session.stats().sctp.discards.authentication).toBeGreaterThan(0);
  });
});

test('a message above 16384 bytes is refused, and the association stays up', () => {
  const { client, server, network } = connectPair(only);
  expect(() => client.send(pattern(16_385))).toThrow(
    expect.objectContaining({
      code: 'ERR_MESSAGE_TOO_LARGE',
      message: expect.stringContaining('16384'),
    }),
  );
  client.send('after');
  network.runFor(100);
  expect(server.texts).toEqual(['after']);
});

test('a source is gathered into one record, or dropped whole if it is too long', () => {
  const { client, server, network } = connectPair(only);
  const whole = pattern(16_384);
  const fits = sourceOf(whole.subarray(0, 100), whole.subarray(100));
  const tooLong = sourceOf(whole, pattern(1));
  client.send(tooLong);
  client.send(fits);
  network.runFor(1000);
  expect(server.messages.map(({ bytes }) => digest(bytes))).toEqual([digest(whole)]);
  expect([fits.settled, tooLong.settled]).toEqual([
    [true, true],
    [false, false],
  ]);
  expect(client.warnings).toEqual(['ERR_MESSAGE_TOO_LARGE']);
});

test('the control PPID of the draft is an ordinary one', () => {
  const { client, server, network } = connectPair(only);
  client.send('mine', { ppid: 0x44544c53 });
  network.runFor(100);
  expect(server.messages).toMatchObject([{ ppid: 0x44544c53 }]);
});

test('§3.3: a record that thousands have overtaken is still delivered', () => {
  const { ours, peer, network } = connectOldPeer('server');
  const late = peer.seal('late');
  for (let count = 0; count < 2000; count++) peer.seal('skipped');
  peer.send('first');
  peer.sendRaw(late);
  network.runFor(100);
  expect(ours.texts).toEqual(['first', 'late']);
});

test('§1.1: unordered messages pass a lost one, and half of an abandoned one does no harm', () => {
  const { ours, peer, network } = connectOldPeer('server');
  let count = 0;
  tap(network, ({ from, data }) => from === 'server' || data.length === 0 || ++count !== 2);
  peer.send('z'.repeat(5000), { maxRetransmissions: 0 });
  peer.send('ordered');
  peer.send('unordered', { unordered: true, streamId: 2 });
  network.runFor(5000);
  expect(ours.texts).toEqual(['unordered', 'ordered']);
  expect(ours.session.stats().sctp.receiveWindow).toBe(2 ** 20);
});

test('§4.7: messages that overtake ChangeCipherSpec and Finished wait for them', () => {
  const { ours, peer, network } = meetOldPeer('client');
  let isCut = true;
  tap(
    network,
    ({ from, data }) => !(isCut && from === 'server' && data[0]?.payload[0] === CHANGE_CIPHER_SPEC),
  );
  network.runUntil(() => peer.handshakes === 1);
  network.runFor(50);
  peer.send('one');
  peer.send('two', { unordered: true });
  network.runFor(50);
  expect(ours.connected).toBe(false);
  expect(ours.session.stats().sctp.messagesReceived).toBe(7);
  isCut = false;
  network.runUntil(() => ours.connected);
  expect(ours.texts).toEqual(['one', 'two']);
});

test.for([
  ['two records', (record: Buffer) => Buffer.concat([record, record]), 'ERR_DTLS_SCTP_UNPROTECTED'],
  ['no record', () => Buffer.from('plain'), 'ERR_DTLS_SCTP_UNPROTECTED'],
  ['a forged record', (record: Buffer) => record.fill(0, 25), 'ERR_DTLS_SCTP_DECRYPT'],
  [
    'a record of an epoch to come',
    (record: Buffer) => record.fill(2, 4, 5),
    'ERR_DTLS_SCTP_DECRYPT',
  ],
  ['more than any record', () => Buffer.alloc(20_000, APPLICATION_DATA), 'ERR_DTLS_SCTP_RESOURCES'],
] as const)('§4.1: a message with %s ends the association', ([, spoil, code]) => {
  const rfc6083 = { policy: 'allow', allowPlaintext: true } as const;
  const { ours, peer, network } = connectOldPeer('server', { ours: { rfc6083 } });
  peer.sendRaw(spoil(peer.seal('some text')));
  network.runUntil(() => ours.closed);
  expect([ours.error?.code, ours.texts]).toEqual([code, []]);
});

test('a reader that stops closes the window, and loses nothing', () => {
  const { client, server, network } = connectPair({
    ...only,
    server: { sctp: { receiveWindow: 50_000 } },
  });
  server.stopReading();
  for (let count = 0; count < 20; count++) client.send(pattern(16_000, count));
  network.runFor(5000);
  expect(server.bytesReceived).toBeLessThan(100_000);
  server.resumeReading();
  network.runUntil(() => server.messages.length === 20);
  expect(digest(server.messages[19].bytes)).toBe(digest(pattern(16_000, 19)));
});

describe('plain messages before the handshake', () => {
  function sendPlainFirst(allowPlaintext: boolean) {
    const rig = meetOldPeer('server', { ours: { rfc6083: { policy: 'allow', allowPlaintext } } });
    rig.peer.onConnected = () => {
      rig.peer.sendRaw(Buffer.from('CER'));
      rig.peer.sendRaw(Buffer.alloc(3000, HANDSHAKE));
      rig.peer.start();
    };
    return rig;
  }

  test('§6.5: are refused by default, and the error names the option', () => {
    const { ours, network } = sendPlainFirst(false);
    network.runUntil(() => ours.closed);
    expect(ours.error?.message).toContain('rfc6083AllowPlaintext');
    expect([ours.connected, ours.texts]).toEqual([false, []]);
  });

  test('§6.5.2, step 4: once allowed, are marked, and delivered after the handshake', () => {
    const { ours, peer, network, finishHandshakes } = sendPlainFirst(true);
    network.runUntil(() => ours.has('verify-certificate'));
    expect(ours.messages).toEqual([]);
    finishHandshakes(1);
    peer.send('protected');
    network.runFor(100);
    expect(ours.messages.map(({ bytes, encrypted }) => [bytes.length, encrypted])).toEqual([
      [3, false],
      [3000, false],
      [9, undefined],
    ]);
  });

  test('hold the receive window, so that a stranger cannot pile them up', () => {
    const { ours, peer, network } = meetOldPeer('server', {
      ours: { rfc6083: { policy: 'allow', allowPlaintext: true }, sctp: { receiveWindow: 30_000 } },
    });
    peer.onConnected = () => {
      for (let count = 0; count < 200; count++) peer.sendRaw(pattern(1000));
    };
    network.runUntil(() => ours.closed);
    expect(ours.error?.code).toBe('ERR_CONNECT_TIMEOUT');
    expect(ours.session.stats().sctp.messagesReceived).toBeLessThan(40);
  });
});
