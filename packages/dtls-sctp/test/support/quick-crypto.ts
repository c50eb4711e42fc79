import type { CryptoProvider } from '@sealane/crypto';
import { nodeCrypto } from '@sealane/crypto/node';
import type { FixtureName } from '../../../crypto/test/credentials.ts';
import { credentialsOf } from './pair.ts';

/**
 * For runs of thousands of handshakes, in which the order of events is under test: public-key
 * operations are replaced by hashes. Keys still differ at every handshake, and the key schedule,
 * Finished, the records and SCTP-AUTH are real.
 */
const quickCrypto: CryptoProvider = Object.assign(Object.create(nodeCrypto), {
  beginKeyExchange() {
    const publicKey = nodeCrypto.randomBytes(32);
    return { publicKey, finish: (answer: Uint8Array) => mix(publicKey, answer) };
  },
  answerKeyExchange(_group: string, offer: Uint8Array) {
    const publicKey = nodeCrypto.randomBytes(32);
    return { publicKey, secret: mix(offer, publicKey) };
  },
  importSigningKey: () => ({
    type: 'P-256',
    sign: (_: unknown, message: Uint8Array) => mix(message),
  }),
  importCertificateKey: () => ({
    type: 'P-256',
    verify: (_: unknown, message: Uint8Array, signature: Uint8Array) =>
      Buffer.compare(mix(message), signature) === 0,
  }),
});

function mix(...inputs: Uint8Array[]) {
  return nodeCrypto.hash('sha256', Buffer.concat(inputs));
}

function quickSide(name: FixtureName) {
  return { crypto: quickCrypto, credentials: credentialsOf(name, Infinity, quickCrypto) };
}

export const QUICK = { client: quickSide('client'), server: quickSide('server') };
