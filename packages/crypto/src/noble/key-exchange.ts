import { x25519 } from '@noble/curves/ed25519.js';
import { p256, p384 } from '@noble/curves/nist.js';
import type { KeyExchangeGroup, RandomBytes } from '../provider.ts';
import {
  diffieHellman,
  isUncompressedPoint,
  type KeyExchange,
  X25519_KEY_LENGTH,
  x25519MlKem768,
} from '../shared/key-exchange.ts';
import { nobleMlKem768 } from '../shared/ml-kem.ts';
import { unlessRefused } from '../shared/refusal.ts';

export function createGroups(randomBytes: RandomBytes): Record<KeyExchangeGroup, KeyExchange> {
  const montgomery = diffieHellman(() => {
    const secretKey = randomBytes(X25519_KEY_LENGTH);
    return {
      publicKey: x25519.getPublicKey(secretKey),
      // Noble refuses an all-zero secret, as RFC 8446 §7.4.2 requires.
      finish: (answer) => unlessRefused(() => x25519.getSharedSecret(secretKey, answer)),
      destroy: () => secretKey.fill(0),
    };
  });
  return {
    X25519MLKEM768: x25519MlKem768(nobleMlKem768(randomBytes), montgomery),
    X25519: montgomery,
    'P-256': nistCurve(p256, randomBytes),
    'P-384': nistCurve(p384, randomBytes),
  };
}

function nistCurve(curve: typeof p256, randomBytes: RandomBytes): KeyExchange {
  return diffieHellman(() => {
    const seed = randomBytes(curve.lengths.seed as number);
    const secretKey = curve.utils.randomSecretKey(seed);
    seed.fill(0);
    const publicKey = curve.getPublicKey(secretKey, false);
    return {
      publicKey,
      finish(answer) {
        if (!isUncompressedPoint(answer, publicKey)) return undefined;
        // The secret is the x coordinate: a compressed point without its first byte.
        return unlessRefused(() => curve.getSharedSecret(secretKey, answer, true).slice(1));
      },
      destroy: () => secretKey.fill(0),
    };
  });
}
