import { EMPTY_BYTES } from '@sealane/wire';
import { describe, expect, test } from 'vitest';
import { type MessageName, misbehave, sendLate } from './misbehave.ts';
import { bytesOf, fromHex, otherRole, Pair, ROLES, type Role } from './pair.ts';

const epochBits = (record: Uint8Array) => record[0] & 3;

describe('KeyUpdate (RFC 9147 §8)', () => {
  test.for(ROLES)('a %s keeps its old key until the update is acknowledged', (role) => {
    const pair = new Pair().connect();
    pair[role].dtls.updateKeys(false, pair.network.now);
    pair.network.runFor(15);
    const old = pair[role].seal('old');
    pair.network.runUntil(() => pair[role].events.includes('keys-updated'));
    expect([epochBits(old), epochBits(pair[role].seal('new'))]).toEqual([3, 0]);
    expect(pair.exchange()).toEqual(['ping', 'pong']);

    pair.deliver(otherRole(role), old);
    pair.network.runFor(1);
    expect(pair[otherRole(role)].received.at(-1)).toBe('old');
    expect(pair[otherRole(role)].dtls.stats()).toMatchObject({
      keyUpdatesSent: 0,
      keyUpdatesReceived: 1,
    });
  });

  test('waits for the ACK of the handshake’s last flight', () => {
    const pair = new Pair();
    pair.client.onConnected = () => pair.client.dtls.updateKeys(true, pair.network.now);
    pair.network.filter = ({ index }) => index !== 2;
    pair.network.runFor(400);
    expect(pair.client.dtls.stats().keyUpdatesSent).toBe(0);
    pair.network.runUntil(() => pair.server.events.includes('keys-updated'));
    expect(pair.exchange()).toEqual(['ping', 'pong']);
  });

  test('is not acknowledged before the verdict, so no data comes under a key that is missing', () => {
    const pair = new Pair({ server: { verdict: 'manual' } });
    pair.client.onConnected = () => pair.client.dtls.updateKeys(false, pair.network.now);
    pair.network.runFor(1000);
    pair.send('client', 'early');
    pair.network.runFor(100);
    pair.server.dtls.acceptCertificate(pair.network.now);
    pair.network.runUntil(() => pair.client.events.includes('keys-updated'));
    expect(pair.exchange()).toEqual(['ping', 'pong']);
    expect(pair.server.received).toEqual(['early', 'ping']);
  });

  test.for([
    [1, 0, 1],
    [2, 0, 1],
    [1, 241_000, 0],
    [5, 0, 0],
  ])('after %i of them and %i ms, a repeated Finished gets %i ACK (§5.8.1)', (row) => {
    const [updates, wait, acks] = row;
    const pair = new Pair();
    let lastFlight: Uint8Array;
    pair.network.filter = ({ index, bytes }) => {
      if (index === 2) lastFlight = bytes.slice();
      return index !== 2;
    };
    pair.connect();
    for (let count = 0; count < updates; count++) {
      pair.client.dtls.updateKeys(false, pair.network.now);
      pair.network.runFor(100);
    }
    pair.network.runFor(wait);
    pair.server.dtls.handlePacket(lastFlight!, pair.network.now);
    expect(pair.server.poll(pair.network.now)).toHaveLength(acks);
  });

  test('crossed requests under loss lose no data, through many epochs', () => {
    for (let seed = 0; seed < 10; seed++) {
      const pair = new Pair({
        network: { seed, loss: 0.1, duplication: 0.1, jitter: 30 },
      }).connect();
      for (let round = 0; round < 10; round++) {
        for (const role of ROLES) pair[role].dtls.updateKeys(true, pair.network.now);
        for (let step = 0; step < 3; step++) pair.exchange();
        pair.connect();
      }
      expect([pair.client.received.length, pair.server.received.length]).toEqual([30, 30]);
      expect(pair.client.dtls.stats().keyUpdatesSent).toBeGreaterThanOrEqual(10);
    }
  });

  test('runs by itself before the AEAD limit', () => {
    const pair = new Pair({ client: { keyLimits: { records: 40 } } }).connect();
    for (let index = 0; index < 200; index++) {
      pair.send('client', 'data');
      pair.network.runFor(5);
    }
    pair.network.runFor(100);
    expect(pair.server.received).toHaveLength(200);
    expect(pair.client.dtls.stats().keyUpdatesSent).toBe(6);
  });

  test('ends with a timeout if it is never acknowledged', () => {
    const pair = new Pair().connect();
    pair.network.filter = () => false;
    pair.client.dtls.updateKeys(false, pair.network.now);
    pair.network.runFor(61_000);
    expect(pair.client.error?.code).toBe('ERR_DTLS_TIMEOUT');
  });

  test('is not sent after our close_notify, even on request (RFC 9846 §6.1)', () => {
    const pair = new Pair().connect();
    pair.client.dtls.close(pair.network.now);
    pair.server.dtls.updateKeys(true, pair.network.now);
    pair.network.runFor(100);
    pair.send('server', 'still read');
    pair.network.runFor(100);
    expect(pair.client.received).toEqual(['still read']);
    expect(pair.client.dtls.stats()).toMatchObject({ keyUpdatesSent: 0, keyUpdatesReceived: 1 });
  });

  test('does not exist in DTLS 1.2', () => {
    const { client } = new Pair({ both: { versions: ['1.2'] } }).connect();
    expect(() => client.dtls.updateKeys(false, 0)).toThrow('only DTLS 1.3');
  });
});

function connectAndSend(sender: Role, name: MessageName, body: Uint8Array, both = {}) {
  const layer = misbehave(sender);
  const pair = new Pair({ both }).connect();
  sendLate(layer(), name, body);
  pair.network.runFor(1000);
  return pair;
}

describe('after a DTLS 1.3 handshake', () => {
  const withIds = { connectionId: bytesOf('id') };

  test.for([
    ['NewSessionTicket', new Uint8Array(3000)],
    ['RequestConnectionId', Uint8Array.of(2)],
    ['NewConnectionId', fromHex('0003 02aabb 01')],
  ] as const)('a client acknowledges %s and carries on', ([name, body]) => {
    const pair = connectAndSend('server', name, body, withIds);
    expect(pair.server.dtls.stats().retransmissions).toBe(0);
    expect(pair.exchange()).toEqual(['ping', 'pong']);
  });

  test.for(['', '0101'])('a RequestConnectionId of %j gets decode_error', (body) => {
    const { server } = connectAndSend('server', 'RequestConnectionId', fromHex(body), withIds);
    expect(server.error?.message).toContain('alert decode_error');
  });

  test('a Connection ID for immediate use is used (RFC 9147 §9)', () => {
    const { client } = connectAndSend(
      'server',
      'NewConnectionId',
      fromHex('0003 02aabb 00'),
      withIds,
    );
    expect(client.seal('').subarray(1, 3)).toEqual(fromHex('aabb'));
  });

  test.for([
    ['client', 'NewSessionTicket', '00', 'unexpected_message'],
    ['client', 'ClientHello', '00', 'unexpected_message'],
    ['server', 'CertificateRequest', '00', 'unexpected_message'],
    ['server', 'NewConnectionId', '0000 01', 'unexpected_message'],
    ['server', 'RequestConnectionId', '01', 'unexpected_message'],
    ['server', 'KeyUpdate', '02', 'illegal_parameter'],
    ['server', 'KeyUpdate', '0000', 'decode_error'],
  ] as const)('a %s that sends %s %s gets %s', ([sender, name, body, alert]) => {
    expect(connectAndSend(sender, name, fromHex(body))[sender].error?.message).toContain(
      `alert ${alert}`,
    );
  });
});

test.for([
  ['server', 'HelloRequest'],
  ['client', 'ClientHello'],
] as const)('a DTLS 1.2 %s that sends %s is warned, and nothing changes', ([sender, name]) => {
  const pair = connectAndSend(sender, name, EMPTY_BYTES, { versions: ['1.2'] });
  // Its peer's Finished, and a warning for each of two transmissions.
  expect(pair[sender].dtls.stats().recordsOpened).toBe(3);
  expect(pair.exchange()).toEqual(['ping', 'pong']);
});
