// RFC 9147 §5.3 and §5.4, RFC 9846 §4.2.2 to §4.2.4 and §4.4.1, RFC 6347 §4.2.1.

import { type ByteReader, ByteWriter, DecodeError, equalBytes } from '@sealane/wire';
import { Extensions, readCodes, writeCodes } from './extensions.ts';
import { decodeWhole, encodeAscii, readFilled } from './message.ts';

export const RANDOM_LENGTH = 32;
export const NO_COMPRESSION = 0;
const MAX_SESSION_ID_LENGTH = 32;
/** RFC 6347 §4.2.1: a HelloVerifyRequest says DTLS 1.0, whatever will be negotiated. */
const DTLS_1_0 = 0xfeff;

/** The SHA-256 of "HelloRetryRequest", which as a ServerHello's random makes it one. */
export const HELLO_RETRY_RANDOM = Uint8Array.from([
  0xcf, 0x21, 0xad, 0x74, 0xe5, 0x9a, 0x61, 0x11, 0xbe, 0x1d, 0x8c, 0x02, 0x1e, 0x65, 0xb8, 0x91,
  0xc2, 0xa2, 0x11, 0x16, 0x7a, 0xbb, 0x8c, 0x5e, 0x07, 0x9e, 0x09, 0xe2, 0xc8, 0xa8, 0x33, 0x9c,
]);

const DOWNGRADED_TO_1_2 = encodeAscii('DOWNGRD\x01');
const DOWNGRADED_FURTHER = encodeAscii('DOWNGRD\x00');
/**
 * Our own, after the pattern of those two. SCTP's adaptation indication is not authenticated, but
 * the server signs its random. To any other implementation these are eight random bytes.
 */
const FELL_BACK_TO_RFC_6083 = encodeAscii('DOWN6083');
const SENTINEL_OFFSET = RANDOM_LENGTH - DOWNGRADED_TO_1_2.length;

export interface ClientHello {
  readonly legacyVersion: number;
  readonly random: Uint8Array;
  readonly sessionId: Uint8Array;
  readonly legacyCookie: Uint8Array;
  readonly cipherSuites: readonly number[];
  readonly compressionMethods: Uint8Array;
  readonly extensions: Extensions;
}

export function decodeClientHello(body: Uint8Array): ClientHello {
  return decodeWhole(body, (reader) => ({
    legacyVersion: reader.uint16(),
    random: reader.bytes(RANDOM_LENGTH),
    sessionId: readSessionId(reader),
    legacyCookie: reader.vector(1),
    cipherSuites: readCodes(reader, 2),
    compressionMethods: readFilled(reader, 1),
    extensions: readOptionalExtensions(reader),
  }));
}

export function encodeClientHello(hello: ClientHello): Uint8Array {
  const writer = new ByteWriter().uint16(hello.legacyVersion).bytes(hello.random);
  writer.vector(1, hello.sessionId).vector(1, hello.legacyCookie);
  writeCodes(writer, 2, hello.cipherSuites);
  writer.vector(1, hello.compressionMethods);
  hello.extensions.write(writer);
  return writer.finish();
}

export interface ServerHello {
  readonly legacyVersion: number;
  readonly random: Uint8Array;
  readonly sessionId: Uint8Array;
  readonly cipherSuite: number;
  readonly compressionMethod: number;
  readonly extensions: Extensions;
}

export function decodeServerHello(body: Uint8Array): ServerHello {
  return decodeWhole(body, (reader) => ({
    legacyVersion: reader.uint16(),
    random: reader.bytes(RANDOM_LENGTH),
    sessionId: readSessionId(reader),
    cipherSuite: reader.uint16(),
    compressionMethod: reader.uint8(),
    extensions: readOptionalExtensions(reader),
  }));
}

export function encodeServerHello(hello: ServerHello): Uint8Array {
  const writer = new ByteWriter().uint16(hello.legacyVersion).bytes(hello.random);
  writer.vector(1, hello.sessionId).uint16(hello.cipherSuite).uint8(hello.compressionMethod);
  if (hello.extensions.raw.size > 0) hello.extensions.write(writer);
  return writer.finish();
}

export function isHelloRetryRequest(hello: ServerHello): boolean {
  return equalBytes(hello.random, HELLO_RETRY_RANDOM);
}

export function markDowngrade(serverRandom: Uint8Array): void {
  serverRandom.set(DOWNGRADED_TO_1_2, SENTINEL_OFFSET);
}

export function isMarkedDowngrade(serverRandom: Uint8Array): boolean {
  const end = serverRandom.subarray(SENTINEL_OFFSET);
  return equalBytes(end, DOWNGRADED_TO_1_2) || equalBytes(end, DOWNGRADED_FURTHER);
}

export function markFallback(serverRandom: Uint8Array): void {
  serverRandom.set(FELL_BACK_TO_RFC_6083, SENTINEL_OFFSET);
}

export function isMarkedFallback(serverRandom: Uint8Array): boolean {
  return equalBytes(serverRandom.subarray(SENTINEL_OFFSET), FELL_BACK_TO_RFC_6083);
}

/** Gives the cookie. */
export function decodeHelloVerifyRequest(body: Uint8Array): Uint8Array {
  return decodeWhole(body, (reader) => {
    reader.skip(2);
    return reader.vector(1);
  });
}

export function encodeHelloVerifyRequest(cookie: Uint8Array): Uint8Array {
  return new ByteWriter().uint16(DTLS_1_0).vector(1, cookie).finish();
}

export function decodeEncryptedExtensions(body: Uint8Array): Extensions {
  return decodeWhole(body, Extensions.read);
}

export function encodeEncryptedExtensions(extensions: Extensions): Uint8Array {
  const writer = new ByteWriter();
  extensions.write(writer);
  return writer.finish();
}

function readSessionId(reader: ByteReader): Uint8Array {
  const sessionId = reader.vector(1);
  if (sessionId.length > MAX_SESSION_ID_LENGTH) throw new DecodeError('a session ID is too long');
  return sessionId;
}

function readOptionalExtensions(reader: ByteReader): Extensions {
  return reader.remaining > 0 ? Extensions.read(reader) : new Extensions();
}
