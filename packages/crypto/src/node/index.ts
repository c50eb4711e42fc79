import { createHash, createHmac } from 'node:crypto';
import type { CryptoProvider, KeyExchangeGroup } from '../provider.ts';
import { type KeyExchange, x25519MlKem768 } from '../shared/key-exchange.ts';
import { nobleMlKem768 } from '../shared/ml-kem.ts';
import { plainBytes } from './bytes.ts';
import { nistCurve, x25519 } from './key-exchange.ts';
import { nodeMlKem768 } from './ml-kem.ts';
import { randomBytes } from './random.ts';
import { importCertificateKey, importSigningKey } from './signatures.ts';
import { createRecordNumberMask, NodeAead, NodeMac } from './symmetric.ts';

export { diffieHellman } from '../shared/key-exchange.ts';
export { verifyingKey } from '../shared/key-policy.ts';
export { keyTypeOf } from './signatures.ts';

const mlKem768 = nodeMlKem768() ?? nobleMlKem768(randomBytes);

/** Every group, on the given code for the two common curves. */
export function keyExchanges(
  curves: Readonly<Record<'X25519' | 'P-256', KeyExchange>>,
): Pick<CryptoProvider, 'beginKeyExchange' | 'answerKeyExchange'> {
  const groups: Readonly<Record<KeyExchangeGroup, KeyExchange>> = {
    ...curves,
    X25519MLKEM768: x25519MlKem768(mlKem768, curves.X25519),
    'P-384': nistCurve('secp384r1'),
  };
  return {
    beginKeyExchange: (group) => groups[group].begin(),
    answerKeyExchange: (group, offer) => groups[group].answer(offer),
  };
}

/** The provider on `node:crypto`. Noble supplies ML-KEM where the running Node lacks it. */
export const nodeCrypto: CryptoProvider = {
  name: 'node',
  randomBytes,
  hash: (algorithm, data) => plainBytes(createHash(algorithm).update(data).digest()),
  hmac: (algorithm, key, data) => plainBytes(createHmac(algorithm, key).update(data).digest()),
  createMac: (algorithm, key) => new NodeMac(algorithm, key),
  createAead: (algorithm, key) => new NodeAead(algorithm, key),
  createRecordNumberMask,
  ...keyExchanges({ X25519: x25519, 'P-256': nistCurve('prime256v1') }),
  importSigningKey,
  importCertificateKey,
};
