import { ml_kem768 } from '@noble/post-quantum/ml-kem.js';
import type { RandomBytes } from '../provider.ts';
import type { KeyExchange } from './key-exchange.ts';
import { unlessRefused } from './refusal.ts';

const KEY_SEED_LENGTH = 64;
const MESSAGE_LENGTH = 32;

/** `encapsulate` makes the check of FIPS 203 §7.2 that RFC 10024 §4.2 asks of a server. */
export function nobleMlKem768(randomBytes: RandomBytes): KeyExchange {
  return {
    begin() {
      const seed = randomBytes(KEY_SEED_LENGTH);
      const { publicKey, secretKey } = ml_kem768.keygen(seed);
      seed.fill(0);
      return {
        publicKey,
        finish: (answer) => unlessRefused(() => ml_kem768.decapsulate(answer, secretKey)),
        destroy: () => secretKey.fill(0),
      };
    },
    answer(offer) {
      const message = randomBytes(MESSAGE_LENGTH);
      const result = unlessRefused(() => ml_kem768.encapsulate(offer, message));
      message.fill(0);
      return result && { publicKey: result.cipherText, secret: result.sharedSecret };
    },
  };
}
