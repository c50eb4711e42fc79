import {
  AEAD_KEY_LENGTHS,
  AEAD_NONCE_LENGTH,
  type CryptoProvider,
  HASH_LENGTHS,
} from '@sealane/crypto';
import { ByteWriter, concatBytes, EMPTY_BYTES } from '@sealane/wire';
import type { CipherSuite } from '../../algorithms.ts';
import { Protection13, type TrafficKeys13 } from '../../record/protection13.ts';
import type { DtlsRole } from '../../types.ts';
import { encodeAscii } from '../messages/message.ts';

export type TrafficSecrets = Readonly<Record<DtlsRole, Uint8Array>>;

export interface HandshakeSecrets extends TrafficSecrets {
  readonly main: Uint8Array;
}

export interface ApplicationSecrets extends TrafficSecrets {
  readonly exporter: Uint8Array;
}

/** The derivations of RFC 9846 §7, without pre-shared keys. It holds no secret itself. */
export class KeySchedule13 {
  readonly #crypto: CryptoProvider;
  readonly #suite: CipherSuite;
  readonly #labelPrefix: string;
  readonly #hashLength: number;

  /** The prefix (RFC 9147 §5.9) is all that sets this apart from the schedule of TLS. */
  constructor(crypto: CryptoProvider, suite: CipherSuite, labelPrefix = 'dtls13') {
    this.#crypto = crypto;
    this.#suite = suite;
    this.#labelPrefix = labelPrefix;
    this.#hashLength = HASH_LENGTHS[suite.hash];
  }

  /** The transcript ends with the ServerHello. */
  handshakeSecrets(sharedSecret: Uint8Array, transcriptHash: Uint8Array): HandshakeSecrets {
    const zeros = new Uint8Array(this.#hashLength);
    const handshake = useOnce(this.#hmac(zeros, zeros), (early) =>
      this.#nextStage(early, sharedSecret),
    );
    const secrets = {
      client: this.#expandLabel(handshake, 'c hs traffic', transcriptHash),
      server: this.#expandLabel(handshake, 's hs traffic', transcriptHash),
      main: this.#nextStage(handshake, zeros),
    };
    handshake.fill(0);
    return secrets;
  }

  /** The transcript ends with the server's Finished. */
  applicationSecrets(mainSecret: Uint8Array, transcriptHash: Uint8Array): ApplicationSecrets {
    return {
      client: this.#expandLabel(mainSecret, 'c ap traffic', transcriptHash),
      server: this.#expandLabel(mainSecret, 's ap traffic', transcriptHash),
      exporter: this.#expandLabel(mainSecret, 'exp master', transcriptHash),
    };
  }

  verifyData(handshakeSecret: Uint8Array, transcriptHash: Uint8Array): Uint8Array {
    const finishedKey = this.#expandLabel(handshakeSecret, 'finished');
    return useOnce(finishedKey, (key) => this.#hmac(key, transcriptHash));
  }

  nextTrafficSecret(secret: Uint8Array): Uint8Array {
    return this.#expandLabel(secret, 'traffic upd');
  }

  trafficKeys(secret: Uint8Array): TrafficKeys13 {
    const keyLength = AEAD_KEY_LENGTHS[this.#suite.aead];
    return {
      key: this.#expandLabel(secret, 'key', EMPTY_BYTES, keyLength),
      iv: this.#expandLabel(secret, 'iv', EMPTY_BYTES, AEAD_NONCE_LENGTH),
      sequenceKey: this.#expandLabel(secret, 'sn', EMPTY_BYTES, keyLength),
    };
  }

  protection(secret: Uint8Array, epoch: number, connectionId: Uint8Array): Protection13 {
    const keys = this.trafficKeys(secret);
    const protection = new Protection13(this.#crypto, this.#suite.aead, epoch, keys, connectionId);
    for (const key of Object.values(keys)) key.fill(0);
    return protection;
  }

  export(secret: Uint8Array, label: string, length: number, context = EMPTY_BYTES): Uint8Array {
    const labelled = this.#expandLabel(secret, label, this.#hash(EMPTY_BYTES));
    return useOnce(labelled, (key) =>
      this.#expandLabel(key, 'exporter', this.#hash(context), length),
    );
  }

  /** HKDF-Extract, salted with what the stage before derives. */
  #nextStage(previous: Uint8Array, input: Uint8Array): Uint8Array {
    const salt = this.#expandLabel(previous, 'derived', this.#hash(EMPTY_BYTES));
    return useOnce(salt, (key) => this.#hmac(key, input));
  }

  #expandLabel(
    secret: Uint8Array,
    label: string,
    context = EMPTY_BYTES,
    length = this.#hashLength,
  ): Uint8Array {
    const info = new ByteWriter()
      .uint16(length)
      .vector(1, encodeAscii(this.#labelPrefix + label))
      .vector(1, context)
      .finish();
    const output = new Uint8Array(length);
    let block = EMPTY_BYTES;
    for (let offset = 0, counter = 1; offset < length; offset += block.length, counter++) {
      const input = concatBytes([block, info, Uint8Array.of(counter)]);
      block.fill(0);
      block = useOnce(input, (data) => this.#hmac(secret, data));
      output.set(block.subarray(0, length - offset), offset);
    }
    block.fill(0);
    return output;
  }

  #hmac(key: Uint8Array, data: Uint8Array): Uint8Array {
    return this.#crypto.hmac(this.#suite.hash, key, data);
  }

  #hash(data: Uint8Array): Uint8Array {
    return this.#crypto.hash(this.#suite.hash, data);
  }
}

/** Derives one secret from another, which it then wipes. */
function useOnce(secret: Uint8Array, derive: (secret: Uint8Array) => Uint8Array): Uint8Array {
  const derived = derive(secret);
  secret.fill(0);
  return derived;
}
