// The State Cookie (RFC 9260 §5.1.3): an association in the keeping of the peer, under our MAC.
import { type CryptoProvider, HASH_LENGTHS } from '@sealane/crypto';
import {
  ByteReader,
  ByteWriter,
  concatBytes,
  copyBytes,
  EMPTY_BYTES,
  equalBytes,
} from '@sealane/wire';
import { ChunkType } from '../packet/chunk.ts';
import { encodeInit, type Init, readInit } from '../packet/init.ts';
import type { Tsn, VerificationTag } from '../packet/numbers.ts';
import type { Identity } from './announcement.ts';

const MAC_LENGTH = HASH_LENGTHS.sha256;
const SECRET_LIFETIME = 3_600_000;

export interface Cookie {
  readonly expiresAt: number;
  /** The two Tie-Tags of §5.2.2, as one number. Zero if no association existed. */
  readonly tieTag: number;
  readonly local: Identity;
  readonly peer: Init;
}

export class CookieJar {
  readonly #crypto: CryptoProvider;
  /** The current secret, then the one before it. */
  #secrets: readonly Uint8Array[] = [];
  #renewAt = Number.NEGATIVE_INFINITY;

  constructor(crypto: CryptoProvider) {
    this.#crypto = crypto;
  }

  /** The cookie opens only for the same `origin`. */
  seal({ expiresAt, tieTag, local, peer }: Cookie, origin: string, now: number): Uint8Array {
    if (now >= this.#renewAt) {
      this.#secrets = [this.#crypto.randomBytes(MAC_LENGTH), ...this.#secrets.slice(0, 1)];
      this.#renewAt = now + SECRET_LIFETIME;
    }
    const body = new ByteWriter()
      .bytes(new Uint8Array(Float64Array.of(expiresAt).buffer))
      .uint48(tieTag)
      .uint32(local.tag)
      .uint32(local.initialTsn)
      .vector(1, local.random)
      .bytes(encodeInit(ChunkType.init, peer))
      .finish();
    return concatBytes([this.#mac(this.#secrets[0], origin, body), body]);
  }

  open(sealed: Uint8Array, origin: string): Cookie | undefined {
    const mac = sealed.subarray(0, MAC_LENGTH);
    const body = sealed.subarray(MAC_LENGTH);
    if (!this.#secrets.some((secret) => equalBytes(mac, this.#mac(secret, origin, body)))) {
      return undefined;
    }
    const reader = new ByteReader(copyBytes(body));
    return {
      expiresAt: new Float64Array(copyBytes(reader.bytes(8)).buffer)[0],
      tieTag: reader.uint48(),
      local: {
        tag: reader.uint32() as VerificationTag,
        initialTsn: reader.uint32() as Tsn,
        random: keep(reader.vector(1)),
      },
      peer: readInit(reader.rest(), 0),
    };
  }

  #mac(secret: Uint8Array, origin: string, body: Uint8Array): Uint8Array {
    const data = new ByteWriter().vector(2, new TextEncoder().encode(origin)).bytes(body).finish();
    return this.#crypto.hmac('sha256', secret, data);
  }
}

/** A view would keep the whole cookie alive for as long as the association. */
function keep(bytes: Uint8Array): Uint8Array {
  return bytes.length > 0 ? copyBytes(bytes) : EMPTY_BYTES;
}
