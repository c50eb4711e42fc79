import crypto, { type KeyObject } from 'node:crypto';
import { type KeyExchange, ML_KEM_KEY_LENGTH } from '../shared/key-exchange.ts';
import { unlessRefused } from '../shared/refusal.ts';
import { plainBytes } from './bytes.ts';

/** What Node 24.7 added. */
interface KemApi {
  generateKeyPairSync(
    type: 'ml-kem-768',
    options: { publicKeyEncoding: { type: 'spki'; format: 'der' } },
  ): { publicKey: Buffer; privateKey: KeyObject };
  encapsulate(key: KeyObject): { sharedKey: Buffer; ciphertext: Buffer };
  decapsulate(key: KeyObject, ciphertext: Uint8Array): Buffer;
}

/** Undefined where Node, or the OpenSSL that it was built with, has no ML-KEM. */
export function nodeMlKem768(): KeyExchange | undefined {
  const api = crypto as unknown as KemApi;
  const generate = (): ReturnType<KemApi['generateKeyPairSync']> =>
    api.generateKeyPairSync('ml-kem-768', { publicKeyEncoding: { type: 'spki', format: 'der' } });

  const probe = 'encapsulate' in crypto ? unlessRefused(generate) : undefined;
  if (!probe) return undefined;
  // Every key has one length, so all of them share the header of the probe's encoding.
  const header = probe.publicKey.subarray(0, -ML_KEM_KEY_LENGTH);

  return {
    begin() {
      const { publicKey, privateKey } = generate();
      return {
        publicKey: plainBytes(publicKey.subarray(header.length)),
        finish: (answer) => unlessRefused(() => plainBytes(api.decapsulate(privateKey, answer))),
      };
    },
    answer: (offer) =>
      unlessRefused(() => {
        // Importing makes the check of FIPS 203 §7.2 that RFC 10024 §4.2 asks of a server.
        const key = Buffer.concat([header, offer]);
        const result = api.encapsulate(
          crypto.createPublicKey({ key, type: 'spki', format: 'der' }),
        );
        return { publicKey: plainBytes(result.ciphertext), secret: plainBytes(result.sharedKey) };
      }),
  };
}
