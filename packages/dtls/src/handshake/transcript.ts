import type { CryptoProvider, HashAlgorithm } from '@sealane/crypto';
import { ByteWriter, concatBytes } from '@sealane/wire';
import type { CipherSuite } from '../algorithms.ts';
import type { DtlsVersion } from '../types.ts';
import { encodeFragment } from './flights/fragment.ts';
import { type HandshakeMessage, HandshakeType } from './messages/message.ts';

/** The messages of a handshake so far, as signatures and Finished cover them. */
export class Transcript {
  readonly #crypto: CryptoProvider;
  readonly #version: DtlsVersion;
  readonly #hash: HashAlgorithm;
  #parts: Uint8Array[] = [];

  constructor(crypto: CryptoProvider, suite: CipherSuite) {
    this.#crypto = crypto;
    this.#version = suite.version;
    this.#hash = suite.hash;
  }

  /** RFC 6347 §4.2.6 covers the header of a single fragment; RFC 9147 §5.2 only that of TLS. */
  add(message: HandshakeMessage): void {
    this.#parts.push(
      this.#version === '1.2' ? encodeFragment(message) : encodeTls(message.type, message.body),
    );
  }

  /** RFC 9846 §4.1: before a HelloRetryRequest, the first ClientHello gives way to its hash. */
  collapse(): void {
    this.#parts = [encodeTls(HandshakeType.MessageHash, this.hash())];
  }

  bytes(): Uint8Array {
    return concatBytes(this.#parts);
  }

  hash(): Uint8Array {
    return this.#crypto.hash(this.#hash, this.bytes());
  }
}

function encodeTls(type: number, body: Uint8Array): Uint8Array {
  return new ByteWriter().uint8(type).vector(3, body).finish();
}
