import {
  createECDH,
  createPublicKey,
  diffieHellman as deriveSecret,
  generateKeyPairSync,
  type KeyObject,
} from 'node:crypto';
import type { KeyShare } from '../provider.ts';
import {
  diffieHellman,
  isUncompressedPoint,
  type KeyExchange,
  X25519_KEY_LENGTH,
} from '../shared/key-exchange.ts';
import { unlessRefused } from '../shared/refusal.ts';
import { plainBytes } from './bytes.ts';

/** Node's types lack the form that encodes only the public half. */
const generateWithJwk = generateKeyPairSync as unknown as (
  type: 'x25519',
  options: { publicKeyEncoding: { format: 'jwk' } },
) => { publicKey: { x: string }; privateKey: KeyObject };

/** Raw keys pass through JWK, because OpenSSL 3's DER codecs cost more than the exchange itself. */
export const x25519: KeyExchange = diffieHellman((): KeyShare => {
  const { publicKey, privateKey } = generateWithJwk('x25519', {
    publicKeyEncoding: { format: 'jwk' },
  });
  return {
    publicKey: new Uint8Array(Buffer.from(publicKey.x, 'base64url')),
    finish(answer) {
      if (answer.length !== X25519_KEY_LENGTH) return undefined;
      const key = { kty: 'OKP', crv: 'X25519', x: Buffer.from(answer).toString('base64url') };
      // OpenSSL refuses an all-zero secret, as RFC 8446 §7.4.2 requires.
      return unlessRefused(() => {
        const peerKey = createPublicKey({ key, format: 'jwk' });
        return plainBytes(deriveSecret({ privateKey, publicKey: peerKey }));
      });
    },
  };
});

/** The ECDH class takes raw points, and for P-256 needs half the time of KeyObjects. */
export function nistCurve(name: 'prime256v1' | 'secp384r1'): KeyExchange {
  return diffieHellman((): KeyShare => {
    const ecdh = createECDH(name);
    const publicKey = plainBytes(ecdh.generateKeys());
    return {
      publicKey,
      finish(answer) {
        if (!isUncompressedPoint(answer, publicKey)) return undefined;
        return unlessRefused(() => plainBytes(ecdh.computeSecret(answer)));
      },
    };
  });
}
