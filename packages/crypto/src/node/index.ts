import { createHash, createHmac, randomFillSync } from 'node:crypto';
import type { CryptoProvider, KeyExchangeGroup } from '../provider.ts';
import { type KeyExchange, x25519MlKem768 } from '../shared/key-exchange.ts';
import { nobleMlKem768 } from '../shared/ml-kem.ts';
import { plainBytes } from './bytes.ts';
import { nistCurve, x25519 } from './key-exchange.ts';
import { nodeMlKem768 } from './ml-kem.ts';
import { importCertificateKey, importSigningKey } from './signatures.ts';
import { createRecordNumberMask, NodeAead, NodeMac } from './symmetric.ts';

export { keyTypeOf } from './signatures.ts';

function randomBytes(length: number): Uint8Array {
  return randomFillSync(new Uint8Array(length));
}

const groups: Readonly<Record<KeyExchangeGroup, KeyExchange>> = {
  X25519MLKEM768: x25519MlKem768(nodeMlKem768() ?? nobleMlKem768(randomBytes), x25519),
  X25519: x25519,
  'P-256': nistCurve('prime256v1'),
  'P-384': nistCurve('secp384r1'),
};

/** The provider on `node:crypto`. Noble supplies ML-KEM where the running Node lacks it. */
export const nodeCrypto: CryptoProvider = {
  name: 'node',
  randomBytes,
  hash: (algorithm, data) => plainBytes(createHash(algorithm).update(data).digest()),
  hmac: (algorithm, key, data) => plainBytes(createHmac(algorithm, key).update(data).digest()),
  createMac: (algorithm, key) => new NodeMac(algorithm, key),
  createAead: (algorithm, key) => new NodeAead(algorithm, key),
  createRecordNumberMask,
  beginKeyExchange: (group) => groups[group].begin(),
  answerKeyExchange: (group, offer) => groups[group].answer(offer),
  importSigningKey,
  importCertificateKey,
};
