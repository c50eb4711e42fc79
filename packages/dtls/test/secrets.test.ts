import type { CryptoProvider } from '@sealane/crypto';
import { nodeCrypto } from '@sealane/crypto/node';
import { describe, expect, test, vi } from 'vitest';
import { ExtensionType } from '../src/handshake/messages/extensions.ts';
import { TrafficKeys } from '../src/handshake/v13/traffic-keys.ts';
import { editClientHello, misbehave, on } from './misbehave.ts';
import { Pair, ROLES, SctpPair, seededCrypto, VERSIONS } from './pair.ts';

/** A provider that remembers every secret that it was given as a key. */
function watchedCrypto() {
  const keys: Uint8Array[] = [];
  const watch = (key: Uint8Array) => keys[keys.push(key) - 1];
  const crypto: CryptoProvider = {
    ...nodeCrypto,
    hmac: (algorithm, key, data) => nodeCrypto.hmac(algorithm, watch(key), data),
    createAead: (algorithm, key) => nodeCrypto.createAead(algorithm, watch(key)),
  };
  return { crypto, keys, unwiped: () => keys.filter((key) => key.some((byte) => byte !== 0)) };
}

describe.for(VERSIONS)('DTLS %s', (version) => {
  test('has wiped every secret that it derived once it is destroyed', () => {
    const { crypto, keys, unwiped } = watchedCrypto();
    const pair = new Pair({ both: { crypto, versions: [version] } }).connect();
    for (const role of ROLES) {
      pair[role].dtls.exportKeyingMaterial('label', 64);
      pair[role].dtls.destroy();
    }
    expect(keys.length).toBeGreaterThan(10);
    expect(unwiped()).toHaveLength(0);
  });
});

test.for([
  ['DTLS 1.3', {}],
  ['DTLS 1.3 with a second hello', { groups: ['P-256'] }],
  ['DTLS 1.2', { versions: ['1.2'] }],
] as const)('%s destroys every key share, wherever the handshake stops', ([, server]) => {
  const live = new Set();
  const crypto: CryptoProvider = {
    ...nodeCrypto,
    beginKeyExchange(group) {
      const share = { ...nodeCrypto.beginKeyExchange(group), destroy: () => live.delete(share) };
      live.add(share);
      return share;
    },
  };
  for (let flights = 0; flights < 6; flights++) {
    const pair = new SctpPair({ both: { crypto }, server });
    expect(live.size).toBe(1);
    for (let flight = 0; flight < flights; flight++) pair.move(ROLES[flight % 2]);
    for (const role of ROLES) pair[role].dtls.destroy();
    expect(live.size).toBe(0);
  }
  new SctpPair({ both: { crypto }, server }).run();
  expect(live.size).toBe(0);
});

test.for(['X25519MLKEM768', 'X25519', 'P-256', 'P-384'] as const)(
  'a destroyed %s share of noble no longer gives the secret',
  (group) => {
    const share = seededCrypto(1).beginKeyExchange(group);
    const { publicKey, secret } = nodeCrypto.answerKeyExchange(group, share.publicKey)!;
    share.destroy!();
    expect(share.finish(publicKey)).not.toEqual(secret);
  },
);

test('a DTLS 1.3 client that refuses to change keys wipes the ones that it derived', () => {
  misbehave(
    'server',
    on('Finished', (message) => [message, message]),
  );
  const destroy = vi.spyOn(TrafficKeys.prototype, 'destroy');
  const { client, server } = new Pair();
  for (const hello of client.poll()) server.dtls.handlePacket(hello, 0);
  const flight = server.poll();
  // The second Finished comes before the first, which is the record of the same length before it.
  const last = flight.pop()!;
  const length = 22 + 12 + 32;
  flight.push(last.slice(0, -2 * length), last.slice(-length), last.slice(-2 * length, -length));
  for (const datagram of flight) client.dtls.handlePacket(datagram, 0);
  client.poll();
  expect(client.error?.message).toContain('wrong epoch');
  expect(destroy).toHaveBeenCalledOnce();
});

test('DTLS 1.2 exports nothing without the extended master secret (RFC 7627 §5.4)', () => {
  misbehave(
    'client',
    editClientHello(({ extensions }) => extensions.raw.delete(ExtensionType.extendedMasterSecret)),
  );
  const pair = new Pair({ both: { versions: ['1.2'] } }).connect();
  expect(pair.exchange()).toEqual(['ping', 'pong']);
  for (const role of ROLES) {
    expect(() => pair[role].dtls.exportKeyingMaterial('label', 16)).toThrow('extended master');
  }
});

describe('the key that a KeyUpdate replaced', () => {
  function updated() {
    const pair = new Pair().connect();
    const old = pair.client.seal('old');
    pair.client.dtls.updateKeys(false, pair.network.now);
    pair.network.runFor(100);
    const deliverOld = () => {
      pair.deliver('server', old);
      pair.network.runFor(1);
      return pair.server.received;
    };
    return { pair, deliverOld };
  }

  test('is dropped after four minutes (RFC 9147 §4.2.1)', () => {
    const { pair, deliverOld } = updated();
    pair.send('client', 'new');
    pair.network.runFor(241_000);
    expect(deliverOld()).toEqual(['new']);
  });

  test('is kept for as long as the new one is unused (RFC 9147 §8)', () => {
    const { pair, deliverOld } = updated();
    pair.network.runFor(500_000);
    expect(deliverOld()).toEqual(['old']);
  });
});
