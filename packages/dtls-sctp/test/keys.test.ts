import type { CryptoProvider, Keyed } from '@sealane/crypto';
import { nodeCrypto } from '@sealane/crypto/node';
import { SealaneError } from '@sealane/wire';
import { describe, expect, test } from 'vitest';
import { CLIENT, connectPair, type Pair, SERVER, VERSIONS } from './support/pair.ts';
import { tap } from './support/wiretap.ts';

/** A provider that knows which of its ciphers and MACs have not been destroyed. */
function watchedCrypto() {
  const live = new Set<Keyed>();
  const watch = <Key extends Keyed>(key: Key) => {
    const destroy = key.destroy.bind(key);
    key.destroy = () => {
      live.delete(key);
      destroy();
    };
    live.add(key);
    return key;
  };
  const crypto: CryptoProvider = {
    ...nodeCrypto,
    createMac(algorithm, key) {
      const mac = nodeCrypto.createMac(algorithm, key);
      // SCTP-AUTH's key 0 holds no secret: it begins at once with a RANDOM parameter.
      return Buffer.from(key).toString('hex', 0, 4) === '80020024' ? mac : watch(mac);
    },
    createAead: (...args) => watch(nodeCrypto.createAead(...args)),
    createRecordNumberMask: (...args) => watch(nodeCrypto.createRecordNumberMask(...args)),
  };
  return { crypto, live };
}

const ENDINGS: Record<string, (pair: Pair) => void> = {
  'a shutdown': ({ client }) => client.shutdown(),
  'an abort': ({ client, network }) =>
    client.session.abort(new SealaneError('ERR_ABORTED', 'enough'), network.now),
  'a refused certificate': ({ server }) => {
    server.judge = () => new SealaneError('ERR_REVOKED', 'revoked');
    server.rekey();
  },
};

describe.for(VERSIONS)('DTLS %s', (version) => {
  test('§4.7, §4.9: no cipher or MAC of the old connection outlives a rekey', () => {
    const { crypto, live } = watchedCrypto();
    const { client, finishRekeys } = connectPair({ version, both: { crypto } });
    client.rekey();
    finishRekeys(1);
    const lasting = new Set(live);
    client.rekey();
    finishRekeys(2);
    expect(lasting.size).toBeGreaterThanOrEqual(6);
    expect([...lasting].filter((key) => live.has(key))).toEqual([]);
  });

  test.for(Object.keys(ENDINGS))('§4.2: %s in mid-rekey destroys every connection', (ending) => {
    for (let moment = 0; moment <= 60; moment += 15) {
      const { crypto, live } = watchedCrypto();
      const pair = connectPair({ version, both: { crypto } });
      pair.client.rekey();
      pair.network.runFor(moment);
      expect(live.size).toBeGreaterThan(0);
      ENDINGS[ending](pair);
      pair.runUntil((side) => side.closed);
      expect(live.size).toBe(0);
    }
  });

  test('§3.4: a replayed packet delivers nothing, under its own key or after a rekey', () => {
    const { network, client, server, finishRekeys } = connectPair({ version });
    const packets = tap(network);
    client.send('once', { unordered: true });
    network.runFor(1000);
    const { bytes } = packets.find(({ data }) => data.some(({ ppid }) => ppid === 46))!;
    network.inject(bytes, CLIENT, SERVER);
    client.rekey();
    finishRekeys(1);
    network.inject(bytes, CLIENT, SERVER);
    network.runFor(1000);
    expect([server.texts, server.closed]).toEqual([['once'], false]);
  });
});

test('§4.8.2: what came before a KeyUpdate is opened first, although the application reads nothing', () => {
  const { network, client, server } = connectPair();
  server.stopReading();
  for (const text of ['a', 'b', 'c', 'd', 'e']) {
    client.send(text);
    network.runFor(1);
    client.session.updateKeys(false, network.now);
    network.runFor(1000);
  }
  expect([server.texts.join(''), server.closed]).toEqual(['abcde', false]);
});
