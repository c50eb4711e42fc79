import { nodeCrypto } from '@sealane/crypto/node';
import { EMPTY_BYTES, NEVER, SealaneError } from '@sealane/wire';
import { describe, expect, test } from 'vitest';
import { testCredentials } from '../../crypto/test/credentials.ts';
import { encodeFragment } from '../src/handshake/flights/fragment.ts';
import { encodeHelloVerifyRequest } from '../src/handshake/messages/hello.ts';
import { HandshakeType } from '../src/handshake/messages/message.ts';
import { isClientHello, MAX_RECORD_LENGTH, measureRecord } from '../src/index.ts';
import { misbehave, sendLate } from './misbehave.ts';
import {
  bytesOf,
  otherRole,
  type Peer,
  plaintextRecord,
  ROLES,
  SctpPair,
  VERSIONS,
} from './pair.ts';

/** Offers records as the layer above does: early ones again, after each that was handled. */
function offer(peer: Peer, records: Uint8Array[]) {
  for (let waiting = records; waiting.length > 0; ) {
    const early = waiting.filter((record) => peer.dtls.openRecord(record, 0) === 'early');
    expect(early.length).toBeLessThan(waiting.length);
    waiting = early;
  }
}

describe.for(VERSIONS)('DTLS %s over SCTP', (version) => {
  const both = { versions: [version] };
  const [first, last] =
    version === '1.3' ? (['client', 'server'] as const) : (['server', 'client'] as const);

  /** Runs until one side has connected, and returns its last flight undelivered. */
  function untilLastFlight(pair: SctpPair) {
    pair.move('client');
    pair.move('server');
    if (first === 'server') pair.move('client');
    const flight = pair[first].poll();
    expect(pair[first].connected).toBe(true);
    return flight;
  }

  test('sends whole records one at a time, with no cookie, ACK or timer', () => {
    const pair = new SctpPair({ both: { ...both, verifyAddress: true } });
    const counts = [...ROLES, ...ROLES, ...ROLES].map((role) => {
      const records = pair[role].poll();
      for (const record of records)
        expect(measureRecord(record, 0, record.length, 1)).toBe(record.length);
      offer(pair[otherRole(role)], records);
      expect(pair[role].dtls.nextDeadline()).toBe(NEVER);
      return records.length;
    });
    expect(counts).toEqual(version === '1.3' ? [1, 6, 3, 0, 0, 0] : [1, 5, 5, 2, 0, 0]);
    expect(pair.server.dtls.openRecord(pair.client.seal('data'), 0)).toEqual(bytesOf('data'));
    expect(pair.server.dtls.maxPlaintext).toBe(version === '1.3' ? 16_384 : 16_383);
  });

  test('cuts a long chain into records of the largest size', () => {
    const { chain, key } = testCredentials(nodeCrypto, 'server');
    const credentials = { chain: [...chain, new Uint8Array(21_000)], key };
    const pair = new SctpPair({ both, server: { credentials } });
    pair.move('client');
    const flight = pair.server.poll();
    const longest = Math.max(...flight.map(({ length }) => length));
    expect(longest).toBeGreaterThan(16_384);
    expect(longest).toBeLessThanOrEqual(MAX_RECORD_LENGTH);
    offer(pair.client, flight);
    expect(pair.run().client.peerChain![1]).toHaveLength(21_000);
    expect(pair.server.connected).toBe(true);
  });

  test('connects when every flight arrives backwards', () => {
    const pair = new SctpPair({ both });
    for (const role of [...ROLES, ...ROLES, ...ROLES])
      offer(pair[otherRole(role)], pair[role].poll().reverse());
    expect([pair.client.connected, pair.server.connected]).toEqual([true, true]);
  });

  test('data and close_notify are early, and untouched, until the peer is authenticated', () => {
    const pair = new SctpPair({ both });
    const flight = untilLastFlight(pair);
    const data = pair[first].seal('data');
    pair[first].dtls.close(0);
    const [closure] = pair[first].poll();
    const untouched = data.slice();
    for (const record of flight) {
      expect([data, closure].map((early) => pair[last].dtls.openRecord(early, 0))).toEqual([
        'early',
        'early',
      ]);
      pair[last].dtls.openRecord(record, 0);
    }
    if (last === 'server') expect(pair.server.dtls.openRecord(data, 0)).toBe('early');
    expect(data).toEqual(untouched);

    pair[last].poll();
    expect(pair[last].dtls.openRecord(closure, 0)).toBe('handled');
    expect(pair[last].dtls.openRecord(data, 0)).toEqual(bytesOf('data'));
    expect(pair[first].dtls.openRecord(pair[last].seal('answer'), 0)).toEqual(bytesOf('answer'));
    pair[last].poll();
    expect(pair[last].events.slice(-2)).toEqual(['connected', 'close-notify']);
  });

  test('opens records 2^15 - 1 apart in either order, across the 16-bit wrap, and twice', () => {
    const { client, server } = new SctpPair({ both: { ...both, crypto: withoutCipher() } }).run();
    const buffer = new Uint8Array(64);
    for (let round = 0; round < 3; round++) {
      const old = client.seal('old');
      for (let index = 2; index < 2 ** 15; index++) client.dtls.sealRecord(buffer, 0, 0);
      const results = [client.seal('new'), old.slice(), old].map((record) =>
        server.dtls.openRecord(record, 0),
      );
      expect(results).toEqual(['new', 'old', 'old'].map(bytesOf));
      server.dtls.openRecord(client.seal('next'), 0);
    }
  });

  test('calls invalid what is forged, cut, plaintext or for another connection', () => {
    const { client, server } = new SctpPair({ both }).run();
    const records = [
      client.seal('data').fill(0, -4),
      client.seal('data').subarray(0, -1),
      plaintextRecord(21, Uint8Array.of(2, 40)),
      plaintextRecord(23, bytesOf('data')),
      new SctpPair({ both }).run().client.seal('data'),
      server.seal('reflected'),
      EMPTY_BYTES,
    ];
    for (const record of records) expect(server.dtls.openRecord(record, 0)).toBe('invalid');
    expect(server.poll()).toEqual([]);
    expect(server.error).toBeUndefined();
  });

  test('calls plaintext data invalid during the handshake too', () => {
    const { server } = new SctpPair({ both });
    expect(server.dtls.openRecord(plaintextRecord(23, bytesOf('data')), 0)).toBe('invalid');
  });

  test('a handshake record that comes twice is fatal', () => {
    const { client, server } = new SctpPair({ both });
    const [hello] = client.poll();
    offer(server, [hello, hello]);
    server.poll();
    expect(server.error?.message).toContain('came twice');
  });

  describe.for(ROLES)('a %s that gives up', (role) => {
    test.for([0, 1, 2, 3])(
      'after %d flights is heard, whatever epoch the peer is in',
      (flights) => {
        for (const how of ['close', 'reject']) {
          const pair = new SctpPair({ both });
          for (let index = 0; index < flights; index++) pair.move(ROLES[index % 2]);
          if (how === 'close') pair[role].dtls.close(0);
          else pair[role].dtls.rejectCertificate(new SealaneError('ERR_TEST', 'no'), 0);
          const other = pair[otherRole(role)];
          // The peer does not poll meanwhile, so a verdict that it asks for stays pending.
          const records = pair[role].poll();
          const results = records.map((record) => other.dtls.openRecord(record, 0));
          other.poll();
          if (results.at(-1) === 'early') offer(other, records.slice(-1));
          other.poll();
          expect(results).not.toContain('invalid');
          expect(['closed', 'close-notify']).toContain(other.events.at(-1));
        }
      },
    );
  });
});

/** Sealing 100,000 records is slow under real AES, and only the nonce matters here. */
function withoutCipher(): typeof nodeCrypto {
  return {
    ...nodeCrypto,
    createRecordNumberMask: () => ({ compute: () => 0, destroy() {} }),
    createAead: () => ({
      seal: (nonce, _data, buffer, offset, length) => buffer.set(nonce, offset + length),
      open: (nonce, _data, buffer, offset, length) =>
        nonce.every((byte, index) => buffer[offset + length + index] === byte),
      destroy() {},
    }),
  };
}

describe('KeyUpdate over SCTP (draft §4.8.2)', () => {
  test('is acknowledged, leaves the answer to the caller, and keeps the previous epoch', () => {
    const pair = new SctpPair().run();
    const { client, server } = pair;
    const old = client.seal('old');
    client.dtls.updateKeys(true, 0);
    pair.run();
    expect([client.events.at(-1), server.events.at(-1)]).toEqual([
      'keys-updated',
      'key-update-requested',
    ]);
    expect(server.dtls.stats().keyUpdatesSent).toBe(0);
    expect(server.dtls.openRecord(client.seal('new'), 0)).toEqual(bytesOf('new'));
    expect(server.dtls.openRecord(old, 0)).toEqual(bytesOf('old'));

    server.dtls.updateKeys(false, 0);
    expect(pair.run().server.events.at(-1)).toBe('keys-updated');
    expect(client.dtls.openRecord(server.seal('back'), 0)).toEqual(bytesOf('back'));
  });

  test('waits while the verdict is pending', () => {
    const pair = new SctpPair({ server: { verdict: 'manual' } }).run();
    pair.client.dtls.updateKeys(false, 0);
    expect(pair.move('client')).toEqual(['handled']);
    expect(pair.server.poll()).toEqual([]);
    pair.server.dtls.acceptCertificate(0);
    expect(pair.run().client.events.at(-1)).toBe('keys-updated');
    expect(pair.server.dtls.openRecord(pair.client.seal('new'), 0)).toEqual(bytesOf('new'));
  });
});

test('only a few messages are held while the verdict is pending', () => {
  const layer = misbehave('server');
  const pair = new SctpPair({ client: { verdict: 'manual' } }).run();
  for (let index = 0; index < 10; index++) {
    expect(pair.client.error).toBeUndefined();
    sendLate(layer(), 'NewSessionTicket', new Uint8Array(100));
    pair.run();
  }
  expect(pair.client.error?.message).toContain('too far ahead');
});

test('a NewSessionTicket over SCTP gets no ACK', () => {
  const layer = misbehave('server');
  const pair = new SctpPair().run();
  sendLate(layer(), 'NewSessionTicket', new Uint8Array(100));
  expect(pair.move('server')).toEqual(['handled']);
  expect(pair.client.poll()).toEqual([]);
});

test('a DTLS 1.2 renegotiation over SCTP is fatal (draft §4.8.1)', () => {
  const layer = misbehave('server');
  const pair = new SctpPair({ both: { versions: ['1.2'] } }).run();
  sendLate(layer(), 'HelloRequest', EMPTY_BYTES);
  expect(pair.run().client.error?.message).toContain('renegotiation');
});

test('a client answers a HelloVerifyRequest, but not for ever', () => {
  const { client } = new SctpPair();
  client.poll();
  const answers = [0, 1, 2, 3].map((messageSeq) => {
    const body = encodeHelloVerifyRequest(bytesOf(`cookie ${messageSeq}`));
    const request = encodeFragment({
      type: HandshakeType.HelloVerifyRequest,
      messageSeq,
      epoch: 0,
      body,
    });
    client.dtls.openRecord(plaintextRecord(22, request), 0);
    const [answer] = client.poll();
    return isClientHello(answer) && Buffer.from(answer).includes(`cookie ${messageSeq}`);
  });
  expect(answers).toEqual([true, true, true, false]);
});
