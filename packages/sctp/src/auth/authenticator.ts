import { type CryptoProvider, HASH_LENGTHS, type Mac } from '@sealane/crypto';
import { concatBytes } from '@sealane/wire';
import { AUTH_HEADER_LENGTH, HMAC_IDENTIFIERS, readAuth, writeAuth } from '../packet/auth.ts';
import { ChunkType } from '../packet/chunk.ts';
import type { KeyId } from '../packet/numbers.ts';
import type { HmacAlgorithm } from '../types.ts';
import { MARK_LENGTH } from './direction-mark.ts';
import type { KeyRing } from './key-ring.ts';
import { type AuthenticationPolicy, hmacNamed } from './policy.ts';

/** What the two INITs settled about SCTP-AUTH. */
export interface AuthenticationTerms {
  readonly policy: AuthenticationPolicy;
  readonly peerChunkTypes: readonly number[];
  readonly sendHmac: HmacAlgorithm;
  readonly keyVectors: Uint8Array;
}

export type AuthFailure = 'unsupported-hmac' | 'unknown-key' | 'wrong-hmac' | 'mistaken-key';

const INCOMING = 1;
const OUTGOING = 2;

const NEED_A_SECRET: ReadonlySet<number> = new Set([
  ChunkType.forwardTsn,
  ChunkType.iForwardTsn,
  ChunkType.reConfig,
  ChunkType.asconf,
  ChunkType.asconfAck,
]);

// Scratch space: every use ends before the call returns.
const receivedHmac = new Uint8Array(HASH_LENGTHS.sha256);
const expectedHmac = new Uint8Array(HASH_LENGTHS.sha256);

/** Signs and verifies the AUTH chunks of one association (RFC 4895 §6.2, §6.3). */
export class Authenticator {
  readonly keys: KeyRing;
  /** Of the AUTH chunks that we send. */
  readonly chunkLength: number;
  readonly #crypto: CryptoProvider;
  readonly #terms: AuthenticationTerms;
  /** For each chunk type, the directions in which it must be authenticated. */
  readonly #directions = new Uint8Array(256);
  readonly #macs = new Map<KeyId, Partial<Record<HmacAlgorithm, Mac>>>();

  constructor(crypto: CryptoProvider, keys: KeyRing, terms: AuthenticationTerms) {
    this.keys = keys;
    this.chunkLength = AUTH_HEADER_LENGTH + HASH_LENGTHS[terms.sendHmac];
    this.#crypto = crypto;
    this.#terms = terms;
    const { chunkTypes, everything } = terms.policy;
    for (const type of chunkTypes) this.#directions[type] = INCOMING | (everything ? OUTGOING : 0);
    // Only on request: a usrsctp listener drops a COOKIE ECHO that has an AUTH chunk before it.
    this.#directions[ChunkType.cookieEcho] &= ~OUTGOING;
    for (const type of terms.peerChunkTypes) this.#directions[type] |= OUTGOING;
  }

  /** Whether we take a chunk of this type that came under this key, or under none. */
  accepts(chunkType: number, keyId: KeyId | undefined): boolean {
    if (keyId === undefined) return (this.#directions[chunkType] & INCOMING) === 0;
    return this.trusts(keyId) || !NEED_A_SECRET.has(chunkType);
  }

  trusts(keyId: KeyId): boolean {
    return keyId !== 0 || !this.#terms.policy.distrustEmptyKey;
  }

  /** The room that sending a chunk of this type takes for an AUTH chunk and its mark, if any. */
  overheadFor(chunkType: number): number {
    return this.#directions[chunkType] & OUTGOING ? this.chunkLength + MARK_LENGTH : 0;
  }

  /** Writes the AUTH chunk at `offset`, for the chunks that follow it up to `end`. */
  sign(buffer: Uint8Array, offset: number, end: number, keyId: KeyId): void {
    const algorithm = this.#terms.sendHmac;
    const mac = this.#mac(keyId, algorithm);
    if (!mac) throw new Error(`a packet was built for key ${keyId}, which does not exist`);
    const hmacIdentifier = HMAC_IDENTIFIERS[algorithm];
    writeAuth(buffer, offset, { keyId, hmacIdentifier, hmacLength: mac.length });
    mac.compute(buffer, offset, end - offset, buffer, offset + AUTH_HEADER_LENGTH);
  }

  /** The key under which the AUTH chunk at `offset` proves the rest of the packet. */
  verify(packet: Uint8Array, offset: number): KeyId | AuthFailure {
    const { keyId, hmacIdentifier, hmacLength } = readAuth(packet, offset);
    const algorithm = hmacNamed(hmacIdentifier);
    if (!algorithm || !this.#terms.policy.hmacs.includes(algorithm)) return 'unsupported-hmac';
    const mac = this.#mac(keyId, algorithm);
    if (!mac) return 'unknown-key';
    if (mac.length !== hmacLength) return 'wrong-hmac';
    return proves(mac, packet, offset) ? keyId : this.#diagnose(packet, offset, keyId, algorithm);
  }

  /** Destroys what was derived from a key that has been removed or replaced. */
  forget(keyId: KeyId): void {
    for (const mac of Object.values(this.#macs.get(keyId) ?? {})) mac.destroy();
    this.#macs.delete(keyId);
  }

  destroy(): void {
    for (const keyId of this.#macs.keys()) this.forget(keyId);
  }

  #diagnose(packet: Uint8Array, offset: number, id: KeyId, algorithm: HmacAlgorithm): AuthFailure {
    const secret = this.keys.mistakenSecret(id);
    if (!secret) return 'wrong-hmac';
    const mac = this.#createMac(secret, algorithm);
    const isMistaken = proves(mac, packet, offset);
    mac.destroy();
    return isMistaken ? 'mistaken-key' : 'wrong-hmac';
  }

  #createMac(secret: Uint8Array, algorithm: HmacAlgorithm): Mac {
    const key = concatBytes([secret, this.#terms.keyVectors]);
    const mac = this.#crypto.createMac(algorithm, key);
    key.fill(0);
    return mac;
  }

  #mac(keyId: KeyId, algorithm: HmacAlgorithm): Mac | undefined {
    const macs = this.#macs.get(keyId);
    if (macs?.[algorithm]) return macs[algorithm];
    const secret = this.keys.secret(keyId);
    if (!secret) return undefined;
    const mac = this.#createMac(secret, algorithm);
    this.#macs.set(keyId, { ...macs, [algorithm]: mac });
    return mac;
  }
}

/** Whether the AUTH chunk at `offset` holds the HMAC that `mac` gives. */
function proves(mac: Mac, packet: Uint8Array, offset: number): boolean {
  const start = offset + AUTH_HEADER_LENGTH;
  const { length } = mac;
  for (let index = 0; index < length; index++) {
    receivedHmac[index] = packet[start + index];
    packet[start + index] = 0;
  }
  mac.compute(packet, offset, packet.length - offset, expectedHmac, 0);
  // No early exit: the time taken must not tell where the two differ.
  let difference = 0;
  for (let index = 0; index < length; index++) {
    difference |= receivedHmac[index] ^ expectedHmac[index];
    packet[start + index] = receivedHmac[index];
  }
  return difference === 0;
}
