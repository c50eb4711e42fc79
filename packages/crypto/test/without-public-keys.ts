import type { CryptoProvider, KeyExchangeGroup } from '../src/index.ts';

/**
 * For runs of thousands of handshakes, in which the order of events is under test: public-key
 * operations are replaced by hashes. Keys still differ at every handshake, and the key schedule,
 * Finished, the records and SCTP-AUTH are real.
 */
export function withoutPublicKeys(base: CryptoProvider): CryptoProvider {
  const mix = (...inputs: Uint8Array[]) => base.hash('sha256', Buffer.concat(inputs));
  // ML-KEM's shares keep their size, since it makes a hello span datagrams.
  const share = (group: KeyExchangeGroup) =>
    base.randomBytes(group === 'X25519MLKEM768' ? 1216 : 32);
  return {
    ...base,
    beginKeyExchange(group) {
      const publicKey = share(group);
      return { publicKey, finish: (answer) => mix(publicKey, answer) };
    },
    answerKeyExchange(group, offer) {
      const publicKey = share(group);
      return { publicKey, secret: mix(offer, publicKey) };
    },
    importSigningKey: () => ({ type: 'P-256', sign: (_, message) => mix(message) }),
    importCertificateKey: () => ({
      type: 'P-256',
      verify: (_, message, signature) => Buffer.compare(mix(message), signature) === 0,
    }),
  };
}
