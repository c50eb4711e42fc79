import { AEAD_KEY_LENGTHS, type CryptoProvider } from '@sealane/crypto';
import { ByteReader, ByteWriter, concatBytes } from '@sealane/wire';
import type { CipherSuite } from '../../algorithms.ts';
import { fixedIvLength, Protection12 } from '../../record/protection12.ts';
import type { DtlsRole } from '../../types.ts';
import { encodeAscii } from '../messages/message.ts';

const MASTER_SECRET_LENGTH = 48;
const VERIFY_DATA_LENGTH = 12;

export type Randoms = Readonly<Record<DtlsRole, Uint8Array>>;

/** The derivations of RFC 5246. It holds no secret itself. */
export class KeySchedule12 {
  readonly #crypto: CryptoProvider;
  readonly #suite: CipherSuite;
  /** The client's random, then the server's. */
  readonly #randoms: Uint8Array;
  readonly #keySeed: Uint8Array;

  constructor(crypto: CryptoProvider, suite: CipherSuite, { client, server }: Randoms) {
    this.#crypto = crypto;
    this.#suite = suite;
    this.#randoms = concatBytes([client, server]);
    this.#keySeed = concatBytes([server, client]);
  }

  /** With a session hash, the extended one of RFC 7627 §4; without, that of RFC 5246 §8.1. */
  masterSecret(preMasterSecret: Uint8Array, sessionHash: Uint8Array | undefined): Uint8Array {
    const label = sessionHash ? 'extended master secret' : 'master secret';
    return this.#prf(preMasterSecret, label, sessionHash ?? this.#randoms, MASTER_SECRET_LENGTH);
  }

  /** RFC 5246 §6.3. */
  protection(
    masterSecret: Uint8Array,
    sender: DtlsRole,
    epoch: number,
    connectionId: Uint8Array,
  ): Protection12 {
    const { aead } = this.#suite;
    const keyLength = AEAD_KEY_LENGTHS[aead];
    const ivLength = fixedIvLength(aead);
    const block = this.#prf(
      masterSecret,
      'key expansion',
      this.#keySeed,
      2 * (keyLength + ivLength),
    );
    const reader = new ByteReader(block);
    const keys = { client: reader.bytes(keyLength), server: reader.bytes(keyLength) };
    const ivs = { client: reader.bytes(ivLength), server: reader.bytes(ivLength) };
    const chosen = { key: keys[sender], iv: ivs[sender] };
    const protection = new Protection12(this.#crypto, aead, epoch, chosen, connectionId);
    block.fill(0);
    return protection;
  }

  /** RFC 5246 §7.4.9. */
  verifyData(masterSecret: Uint8Array, sender: DtlsRole, transcriptHash: Uint8Array): Uint8Array {
    return this.#prf(masterSecret, `${sender} finished`, transcriptHash, VERIFY_DATA_LENGTH);
  }

  /** RFC 5705 §4: an empty context is not the same as none. */
  export(
    masterSecret: Uint8Array,
    label: string,
    length: number,
    context?: Uint8Array,
  ): Uint8Array {
    const seed = new ByteWriter().bytes(this.#randoms);
    if (context) seed.vector(2, context);
    return this.#prf(masterSecret, label, seed.finish(), length);
  }

  /** RFC 5246 §5. */
  #prf(secret: Uint8Array, label: string, seed: Uint8Array, length: number): Uint8Array {
    const { hash } = this.#suite;
    const labelledSeed = concatBytes([encodeAscii(label), seed]);
    const output = new Uint8Array(length);
    let chain = labelledSeed;
    for (let offset = 0; offset < length; offset += chain.length) {
      chain = this.#crypto.hmac(hash, secret, chain);
      const block = this.#crypto.hmac(hash, secret, concatBytes([chain, labelledSeed]));
      output.set(block.subarray(0, length - offset), offset);
      block.fill(0);
    }
    return output;
  }
}
