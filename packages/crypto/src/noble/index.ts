import { hmac } from '@noble/hashes/hmac.js';
import { randomBytes as systemRandomBytes } from '@noble/hashes/utils.js';
import type { CryptoProvider, RandomBytes } from '../provider.ts';
import { createGroups } from './key-exchange.ts';
import { importCertificateKey, importSigningKey } from './signatures.ts';
import { createAead, createMac, createRecordNumberMask, HASHES } from './symmetric.ts';

/**
 * The portable provider, for the simulator and for checking the others. All that it puts out follows
 * from `randomBytes`, so a seeded source repeats a run byte for byte.
 */
export function createNobleCrypto(randomBytes: RandomBytes = systemRandomBytes): CryptoProvider {
  const groups = createGroups(randomBytes);
  return {
    name: 'noble',
    randomBytes,
    hash: (algorithm, data) => HASHES[algorithm](data),
    hmac: (algorithm, key, data) => hmac(HASHES[algorithm], key, data),
    createMac,
    createAead,
    createRecordNumberMask,
    beginKeyExchange: (group) => groups[group].begin(),
    answerKeyExchange: (group, offer) => groups[group].answer(offer),
    importSigningKey: (pkcs8) => importSigningKey(pkcs8, randomBytes),
    importCertificateKey,
  };
}
