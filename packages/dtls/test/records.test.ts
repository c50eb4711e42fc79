import { createCipheriv } from 'node:crypto';
import { nodeCrypto } from '@sealane/crypto/node';
import { concatBytes, EMPTY_BYTES } from '@sealane/wire';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { CIPHER_SUITES } from '../src/algorithms.ts';
import { KeySchedule13 } from '../src/handshake/v13/key-schedule.ts';
import { isClientHello, measureRecord } from '../src/index.ts';
import { expandSequenceNumber } from '../src/record/protection13.ts';
import { REPLAY_WINDOW_SIZE, ReplayWindow } from '../src/record/replay-window.ts';
import { bytesOf, fromHex, otherRole, Pair, plaintextRecord, ROLES, VERSIONS } from './pair.ts';

describe.for(VERSIONS)('DTLS %s on datagrams', (version) => {
  const connect = (options = {}) =>
    new Pair({ both: { versions: [version], ...options } }).connect();

  test('opens several records in one datagram, empty and of full size too', () => {
    const { client, server } = connect();
    const texts = ['one', '', 'x'.repeat(16_384)];
    server.dtls.handlePacket(concatBytes(texts.map((text) => client.seal(text))), 0);
    server.poll();
    expect(server.received).toEqual(texts);
  });

  test('delivers a record once, unless it is older than the replay window', () => {
    const { client, server } = connect();
    const records = Array.from({ length: REPLAY_WINDOW_SIZE + 1 }, (_, index) =>
      client.seal(`${index}`),
    );
    for (const index of [REPLAY_WINDOW_SIZE, 1, 1, 0, REPLAY_WINDOW_SIZE]) {
      server.dtls.handlePacket(records[index].slice(), 0);
    }
    server.poll();
    expect(server.received).toEqual([`${REPLAY_WINDOW_SIZE}`, '1']);
    expect(server.dtls.stats().discards.replayed).toBe(3);
  });

  test.for([undefined, bytesOf('id')])(
    'counts and drops every changed or cut record (ID: %s)',
    (connectionId) => {
      const pair = connect({ connectionId });
      const record = pair.client.seal('data');
      const damaged = [...record].flatMap((byte, index) => [
        record.slice(0, index + 1).with(index, byte ^ 0x40),
        record.with(index, byte ^ 0x01),
      ]);
      for (const packet of damaged) pair.server.dtls.handlePacket(packet, 0);
      expect(pair.server.poll()).toEqual([]);
      expect(pair.server.received).toEqual([]);
      const discarded = Object.values(pair.server.dtls.stats().discards);
      expect(discarded.reduce((sum, count) => sum + count)).toBeGreaterThanOrEqual(damaged.length);

      pair.server.dtls.handlePacket(record, 0);
      pair.server.poll();
      expect(pair.server.received).toEqual(['data']);
    },
  );

  test('drops the rest of a datagram at another Connection ID (RFC 9147 §4)', () => {
    const pair = new Pair({ both: { versions: [version], connectionId: bytesOf('id') } }).connect();
    const records = ['first', 'foreign', 'third'].map((text) => pair.client.seal(text));
    records[1][version === '1.3' ? 1 : 11] ^= 1;
    pair.deliver('server', Buffer.concat(records));
    pair.network.runFor(1);
    expect(pair.server.received).toEqual(['first']);
  });

  test('ignores the version in a plaintext record (RFC 9147 §4)', () => {
    const pair = new Pair({ both: { versions: [version] } });
    pair.network.filter = ({ bytes }) => {
      if (bytes[0] === 22 && bytes[4] === 0) bytes.set([3, 3], 1);
      return true;
    };
    expect(pair.connect().exchange()).toEqual(['ping', 'pong']);
  });

  test('does not take its own records back', () => {
    const { client } = connect();
    client.dtls.handlePacket(client.seal('echo'), 0);
    expect(client.dtls.stats().discards.unauthentic).toBe(1);
  });

  test.for(ROLES)('a %s ignores plaintext of every type once connected', (role) => {
    const pair = connect();
    for (const type of [20, 21, 22, 23, 26])
      pair.deliver(role, plaintextRecord(type, Uint8Array.of(2, 40)));
    expect(pair.exchange()).toEqual(['ping', 'pong']);
    expect(pair[role].dtls.stats().discards.unexpected).toBe(5);
  });

  test('a server ignores a plaintext alert as soon as it has keys to read', () => {
    const pair = new Pair({ both: { versions: [version] }, server: { verdict: 'manual' } });
    pair.network.runFor(50);
    pair.deliver('server', plaintextRecord(21, Uint8Array.of(2, 40)));
    pair.network.runFor(10);
    pair.server.dtls.acceptCertificate(60);
    expect(pair.connect().exchange()).toEqual(['ping', 'pong']);
  });

  test('closes when more records fail than the integrity limit allows (RFC 9147 §4.5.3)', () => {
    const { client, server } = connect({ keyLimits: { forgeries: 3 } });
    const errors = [1, 2, 3, 4].map(() => {
      server.dtls.handlePacket(client.seal('data').fill(0, -4), 0);
      server.poll();
      return server.error?.code;
    });
    expect(errors).toEqual([undefined, undefined, undefined, 'ERR_DTLS_FORGERY_LIMIT']);
  });

  test('charges AES-GCM’s limit by size (RFC 9846 §5.5)', () => {
    const { client } = connect();
    const before = client.dtls.recordsUntilLimit;
    expect(before).toBeLessThan(2 ** 24.5);
    for (let index = 0; index < 10; index++) client.seal('x'.repeat(16_384));
    expect(client.dtls.recordsUntilLimit).toBe(before - 10);
    for (let index = 0; index < 100; index++) client.seal('x'.repeat(1024));
    expect(client.dtls.recordsUntilLimit).toBeGreaterThan(before - 20);
  });

  test('refuses to seal past the limit', () => {
    const { client } = connect({ keyLimits: { records: 10 } });
    while (client.dtls.recordsUntilLimit > 0) client.seal('data');
    expect(() => client.seal('data')).toThrow('used up');
  });

  test.for(ROLES)(
    'after a %s closes, what it overtook still arrives, and so do answers',
    (role) => {
      const pair = connect();
      const other = otherRole(role);
      pair.deliver(other, pair[role].seal('overtaken'), 50);
      pair[role].dtls.close(pair.network.now);
      pair.network.runFor(100);
      pair.send(other, 'answer');
      pair.network.runFor(100);
      expect(pair[other].events.slice(-2)).toEqual(['close-notify', 'data']);
      expect(pair[role].received).toEqual(['answer']);
      expect(() => pair[role].seal('more')).toThrow('closed');
    },
  );
});

describe('a DTLS 1.3 record made by hand', () => {
  /** From the client's logged secret and the text of RFC 9147 §4. */
  function forge(
    pair: Pair,
    label: string,
    flags: number,
    sequenceNumber: number,
    inner: Uint8Array,
  ) {
    const secret = fromHex(
      pair.client.keyLog.find((line) => line.startsWith(label))!.split(' ')[2],
    );
    const { key, iv, sequenceKey } = new KeySchedule13(nodeCrypto, CIPHER_SUITES[0]).trafficKeys(
      secret,
    );
    const number = flags & 0x08 ? [sequenceNumber >> 8, sequenceNumber] : [sequenceNumber];
    const length = flags & 0x04 ? [(inner.length + 16) >> 8, inner.length + 16] : [];
    const header = Uint8Array.of(flags, ...number, ...length);
    iv[10] ^= sequenceNumber >> 8;
    iv[11] ^= sequenceNumber;
    const cipher = createCipheriv('aes-128-gcm', key, iv).setAAD(header);
    const body = concatBytes([cipher.update(inner), cipher.final(), cipher.getAuthTag()]);
    const mask = createCipheriv('aes-128-ecb', sequenceKey, null).update(body.subarray(0, 16));
    for (const index of number.keys()) header[1 + index] ^= mask[index];
    return concatBytes([header, body]);
  }

  const APPLICATION = 'CLIENT_TRAFFIC_SECRET_0';
  const data = (text: string, zeros = 0) =>
    concatBytes([bytesOf(text), Uint8Array.of(23), new Uint8Array(zeros)]);

  function receive(pair: Pair, ...records: Uint8Array[]) {
    pair.deliver('server', concatBytes(records));
    pair.network.runFor(1);
    return pair.server.received;
  }

  test('opens with an 8-bit sequence number, across its wrap, padded, and last without a length', () => {
    const pair = new Pair().connect();
    const received = receive(
      pair,
      forge(pair, APPLICATION, 0x27, 100, data('a')),
      forge(pair, APPLICATION, 0x27, 220, data('b', 40)),
      forge(pair, APPLICATION, 0x27, 260, data('c')),
      forge(pair, APPLICATION, 0x23, 250, data('d')),
    );
    expect(received).toEqual(['a', 'b', 'c', 'd']);
  });

  test('is dropped if it is data under handshake keys, all padding, or too long', () => {
    const pair = new Pair().connect();
    const received = receive(
      pair,
      forge(pair, 'CLIENT_HANDSHAKE', 0x2e, 9, data('a')),
      forge(pair, APPLICATION, 0x2f, 1, new Uint8Array(5)),
      forge(pair, APPLICATION, 0x2f, 2, data('x'.repeat(16_385))),
    );
    expect(received).toEqual([]);
    expect(pair.server.dtls.stats().discards).toMatchObject({ unexpected: 2, malformed: 1 });
  });

  test('is dropped if it follows close_notify (RFC 9147 §5.10)', () => {
    const pair = new Pair().connect();
    const closure = forge(pair, APPLICATION, 0x2f, 5, Uint8Array.of(1, 0, 21));
    const [before, after] = [4, 6].map((number) =>
      forge(pair, APPLICATION, 0x2f, number, data(`${number}`)),
    );
    expect(receive(pair, closure, after, before)).toEqual(['4']);
  });

  test('is fatal if it holds an error alert, whatever its level (RFC 9846 §6)', () => {
    const pair = new Pair().connect();
    receive(pair, forge(pair, APPLICATION, 0x2f, 0, Uint8Array.of(1, 90, 21)));
    expect(pair.server.error).toBeUndefined();
    receive(pair, forge(pair, APPLICATION, 0x2f, 1, Uint8Array.of(1, 80, 21)));
    expect(pair.server.error?.message).toContain('internal_error');
  });

  test.for([
    [52, 'too_many_cids_requested'],
    [113, 'bad_certificate_status_response'],
    [115, 'unknown_psk_identity'],
    [117, 'general_error'],
  ] as const)('that holds alert %i is reported as %s', ([description, name]) => {
    const pair = new Pair().connect();
    receive(pair, forge(pair, APPLICATION, 0x2f, 0, Uint8Array.of(2, description, 21)));
    expect(pair.server.error?.message).toContain(name);
  });

  test.for([
    ['is an empty handshake record', ''],
    [
      'goes on after a KeyUpdate',
      '18 000001 0004 000000 000001 00  18 000001 0005 000000 000001 00',
    ],
  ])('is fatal if it %s (RFC 9846 §5.1, §5.4)', ([, hex]) => {
    const pair = new Pair().connect();
    receive(pair, forge(pair, APPLICATION, 0x2f, 0, fromHex(`${hex} 16`)));
    expect(pair.server.error?.message).toMatch(/unexpected_message: .* record/);
  });

  test('cannot be opened under handshake keys once those are dropped', () => {
    const pair = new Pair().connect();
    pair.network.runFor(241_000);
    receive(pair, forge(pair, 'CLIENT_HANDSHAKE', 0x2e, 9, Uint8Array.of(2, 80, 21)));
    expect(pair.exchange()).toEqual(['ping', 'pong']);
  });
});

test('a short sequence number expands to the closest, up to 2^48 (RFC 9147 §4.2.2)', () => {
  const property = fc.property(
    fc.integer({ min: 0, max: 2 ** 48 }),
    fc.integer({ min: -(2 ** 15), max: 2 ** 15 - 1 }),
    (expected, distance) => {
      const number = Math.max(0, expected + distance);
      return expandSequenceNumber(number % 65_536, 16, expected) === number;
    },
  );
  fc.assert(property, { seed: 1, numRuns: 2000 });
  expect(expandSequenceNumber(65_000, 16, 0)).toBe(65_000);
});

test('the replay window behaves as a set of the latest numbers', () => {
  const steps = fc.array(
    fc.oneof(fc.integer({ min: -40, max: 40 }), fc.integer({ min: -1100, max: 1100 })),
    { maxLength: 200, size: 'max' },
  );
  const property = fc.property(fc.constantFrom(0, 2 ** 32 - 500), steps, (start, distances) => {
    const window = new ReplayWindow();
    const seen = new Set<number>();
    let highest = -1;
    for (const distance of distances) {
      const number = Math.max(0, Math.max(start, highest) + distance);
      const isNew = !seen.has(number) && number > highest - REPLAY_WINDOW_SIZE;
      expect(window.isNew(number)).toBe(isNew);
      if (!isNew) continue;
      window.add(number);
      seen.add(number);
      highest = Math.max(highest, number);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test.for([
  ['nothing', '', 0],
  ['half a unified header', '3f aa 0001 00', 0],
  ['a unified header', '3f aa 0001 0020', 38],
  ['one with a short number and no ID', '27 01 0020', 36],
  ['one without a length', '3b aa 0001', -1],
  ['one that is too long', '3f aa 0001 4101', -1],
  ['a plaintext header', '16 feff 0000 000000000000 0010', 29],
  ['an RFC 9146 header', '19 fefd 0001 000000000000 aa 0010', 30],
  ['a TLS header', '16 0303 0000 000000000000 0010', -1],
  ['text', '68 65 6c 6c 6f', -1],
] as const)('measureRecord takes %s', ([, hex, length]) => {
  const bytes = fromHex(`ff ${hex}`);
  expect(measureRecord(bytes, 1, bytes.length - 1, 1)).toBe(length);
});

test('isClientHello says no to other messages, other types and scraps', () => {
  const records = [
    plaintextRecord(22, Uint8Array.of(2)),
    plaintextRecord(21, Uint8Array.of(1, 0)),
    EMPTY_BYTES,
  ];
  expect(records.map(isClientHello)).toEqual([false, false, false]);
});
