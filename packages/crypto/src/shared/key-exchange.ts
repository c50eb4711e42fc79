import { concatBytes } from '@sealane/wire';
import type { KeyShare, KeyShareAnswer } from '../provider.ts';

/** One group, in the shape of a key encapsulation, which Diffie-Hellman also fits. */
export interface KeyExchange {
  begin(): KeyShare;
  answer(offer: Uint8Array): KeyShareAnswer | undefined;
}

export const X25519_KEY_LENGTH = 32;
export const ML_KEM_KEY_LENGTH = 1184;
const ML_KEM_CIPHERTEXT_LENGTH = 1088;

export function diffieHellman(begin: () => KeyShare): KeyExchange {
  return {
    begin,
    answer(offer) {
      const share = begin();
      const secret = share.finish(offer);
      share.destroy?.();
      return secret && { publicKey: share.publicKey, secret };
    },
  };
}

/** RFC 8446 §4.2.8.2 allows only this form, while the libraries take compressed points too. */
export function isUncompressedPoint(point: Uint8Array, ownPoint: Uint8Array): boolean {
  return point.length === ownPoint.length && point[0] === 4;
}

/** RFC 10024 §4: ML-KEM comes first in both shares and in the secret. */
export function x25519MlKem768(mlKem: KeyExchange, x25519: KeyExchange): KeyExchange {
  return {
    begin() {
      const first = mlKem.begin();
      const second = x25519.begin();
      return {
        publicKey: concatBytes([first.publicKey, second.publicKey]),
        finish(answer) {
          if (answer.length !== ML_KEM_CIPHERTEXT_LENGTH + X25519_KEY_LENGTH) return undefined;
          const firstSecret = first.finish(answer.subarray(0, ML_KEM_CIPHERTEXT_LENGTH));
          const secondSecret = second.finish(answer.subarray(ML_KEM_CIPHERTEXT_LENGTH));
          return firstSecret && secondSecret && joinSecrets(firstSecret, secondSecret);
        },
        destroy() {
          first.destroy?.();
          second.destroy?.();
        },
      };
    },
    answer(offer) {
      if (offer.length !== ML_KEM_KEY_LENGTH + X25519_KEY_LENGTH) return undefined;
      const first = mlKem.answer(offer.subarray(0, ML_KEM_KEY_LENGTH));
      const second = first && x25519.answer(offer.subarray(ML_KEM_KEY_LENGTH));
      if (!first || !second) return undefined;
      return {
        publicKey: concatBytes([first.publicKey, second.publicKey]),
        secret: joinSecrets(first.secret, second.secret),
      };
    },
  };
}

function joinSecrets(first: Uint8Array, second: Uint8Array): Uint8Array {
  const secret = concatBytes([first, second]);
  first.fill(0);
  second.fill(0);
  return secret;
}
