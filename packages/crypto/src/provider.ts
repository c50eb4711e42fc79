export type HashAlgorithm = 'sha1' | 'sha256' | 'sha384' | 'sha512';
export type AeadAlgorithm = 'aes-128-gcm' | 'aes-256-gcm' | 'chacha20-poly1305';
export type KeyExchangeGroup = 'X25519MLKEM768' | 'X25519' | 'P-256' | 'P-384';
/** `'rsa-pss'` is an RSA key that its certificate restricts to PSS. `'rsa'` signs either way. */
export type KeyType = 'P-256' | 'P-384' | 'ed25519' | 'rsa' | 'rsa-pss';
export type RandomBytes = (length: number) => Uint8Array;

/** ECDSA signatures are DER, and a PSS salt is as long as the hash, as TLS has them. */
export type SignatureAlgorithm =
  | { readonly kind: 'ed25519' }
  | {
      readonly kind: 'ecdsa' | 'rsa-pss' | 'rsa-pkcs1';
      readonly hash: Exclude<HashAlgorithm, 'sha1'>;
    };

export const HASH_LENGTHS: Readonly<Record<HashAlgorithm, number>> = {
  sha1: 20,
  sha256: 32,
  sha384: 48,
  sha512: 64,
};

export const AEAD_KEY_LENGTHS: Readonly<Record<AeadAlgorithm, number>> = {
  'aes-128-gcm': 16,
  'aes-256-gcm': 32,
  'chacha20-poly1305': 32,
};

export const AEAD_NONCE_LENGTH = 12;
export const AEAD_TAG_LENGTH = 16;

/** An object made once a key. It copies the key, and forgets it on `destroy`. */
export interface Keyed {
  destroy(): void;
}

/** Works in place. `length` counts the text alone, and the tag stands right after it. */
export interface Aead extends Keyed {
  seal(
    nonce: Uint8Array,
    additionalData: Uint8Array,
    buffer: Uint8Array,
    offset: number,
    length: number,
  ): void;
  /** On false the text is left unusable. */
  open(
    nonce: Uint8Array,
    additionalData: Uint8Array,
    buffer: Uint8Array,
    offset: number,
    length: number,
  ): boolean;
}

/** RFC 9147 §4.2.3: the mask that hides a record's sequence number. */
export interface RecordNumberMask extends Keyed {
  /** The mask's first two bytes, big-endian, for the 16 bytes of ciphertext at `offset`. */
  compute(buffer: Uint8Array, offset: number): number;
}

export interface Mac extends Keyed {
  readonly length: number;
  /** The output may lie inside the input: it is written last. */
  compute(
    buffer: Uint8Array,
    offset: number,
    length: number,
    output: Uint8Array,
    outputOffset: number,
  ): void;
}

/** One side's ephemeral key. For X25519MLKEM768 only the client can begin. */
export interface KeyShare {
  /** As in a TLS key_share. */
  readonly publicKey: Uint8Array;
  /** Undefined if the answer is malformed, off the curve, or gives an all-zero secret. */
  finish(answer: Uint8Array): Uint8Array | undefined;
  /** Wipes the private key; it may be called twice. `node:crypto` has no way to, and lacks this. */
  destroy?(): void;
}

export interface KeyShareAnswer {
  readonly publicKey: Uint8Array;
  readonly secret: Uint8Array;
}

export interface SigningKey {
  readonly type: KeyType;
  sign(algorithm: SignatureAlgorithm, message: Uint8Array): Uint8Array;
}

export interface VerifyingKey {
  readonly type: KeyType;
  /** False, never a throw, for a malformed signature or an algorithm of another key type. */
  verify(algorithm: SignatureAlgorithm, message: Uint8Array, signature: Uint8Array): boolean;
}

/** All the randomness and cryptography that the protocols use. Every call is synchronous. */
export interface CryptoProvider {
  readonly name: string;
  randomBytes(length: number): Uint8Array;
  hash(algorithm: HashAlgorithm, data: Uint8Array): Uint8Array;
  hmac(algorithm: HashAlgorithm, key: Uint8Array, data: Uint8Array): Uint8Array;
  createMac(algorithm: HashAlgorithm, key: Uint8Array): Mac;
  createAead(algorithm: AeadAlgorithm, key: Uint8Array): Aead;
  createRecordNumberMask(algorithm: AeadAlgorithm, key: Uint8Array): RecordNumberMask;
  beginKeyExchange(group: KeyExchangeGroup): KeyShare;
  /** Undefined for an offer that `KeyShare.finish` would refuse. */
  answerKeyExchange(group: KeyExchangeGroup, offer: Uint8Array): KeyShareAnswer | undefined;
  /** Takes PKCS#8 DER. Throws a SealaneError for a key that it cannot use. */
  importSigningKey(pkcs8: Uint8Array): SigningKey;
  /** The key of a DER certificate. Undefined if it is malformed, unsupported, or RSA under 2048 bits. */
  importCertificateKey(certificate: Uint8Array): VerifyingKey | undefined;
}
