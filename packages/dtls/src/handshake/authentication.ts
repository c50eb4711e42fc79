// Certificates, signatures and Finished, as far as both versions treat them alike.

import type { KeyType, SigningKey, VerifyingKey } from '@sealane/crypto';
import { equalBytes } from '@sealane/wire';
import { ProtocolError } from '../alerts.ts';
import { SIGNATURE_SCHEMES, type SignatureScheme } from '../algorithms.ts';
import type { Settings } from '../settings.ts';
import type { DtlsVersion } from '../types.ts';
import { decodeCertificate } from './messages/certificate.ts';
import { expectMessage, type HandshakeMessage, HandshakeType } from './messages/message.ts';
import { decodeDigitallySigned, encodeDigitallySigned } from './messages/signed.ts';

const MAX_CHAIN_LENGTH = 16;

export interface PeerCertificate {
  readonly chain: readonly Uint8Array[];
  readonly key: VerifyingKey;
}

/** A certificate whose holder has signed this handshake. */
export interface ProvenPeer {
  readonly chain: readonly Uint8Array[];
  readonly scheme: SignatureScheme;
}

export function readPeerCertificate(
  { crypto, role }: Settings,
  message: HandshakeMessage,
  version: DtlsVersion,
): PeerCertificate {
  const chain = decodeCertificate(expectMessage(message, HandshakeType.Certificate), version);
  if (chain.length === 0) {
    if (role === 'client') throw new ProtocolError('decode_error', 'the server has no certificate');
    const alert = version === '1.3' ? 'certificate_required' : 'handshake_failure';
    throw new ProtocolError(alert, 'the client sent no certificate, and one is required');
  }
  if (chain.length > MAX_CHAIN_LENGTH) {
    const reason = `the peer's chain has more than ${MAX_CHAIN_LENGTH} certificates`;
    throw new ProtocolError('bad_certificate', reason);
  }
  const key = crypto.importCertificateKey(chain[0]);
  if (!key) {
    const reason = "the peer's certificate needs a P-256, P-384, Ed25519 or RSA (2048+ bits) key";
    throw new ProtocolError('unsupported_certificate', reason);
  }
  return { chain, key };
}

/** Both sides always authenticate, so a server has to ask. */
export function expectCertificateRequest(message: HandshakeMessage): Uint8Array {
  if (message.type === HandshakeType.CertificateRequest) return message.body;
  const reason = 'the server did not ask for our certificate: have it require client certificates';
  throw new ProtocolError('unexpected_message', reason);
}

export function selectScheme(
  key: SigningKey,
  offered: readonly number[],
  version: DtlsVersion,
): SignatureScheme {
  const usable = SIGNATURE_SCHEMES.filter(
    (scheme) => offered.includes(scheme.code) && fits(scheme, key.type, version),
  );
  if (usable.length === 0) {
    const reason = `the peer takes no signature that our ${key.type} key can make`;
    throw new ProtocolError('handshake_failure', reason);
  }
  return usable.find((scheme) => scheme.keyType === key.type) ?? usable[0];
}

export function sign(key: SigningKey, scheme: SignatureScheme, content: Uint8Array): Uint8Array {
  const signature = key.sign(scheme.algorithm, content);
  return encodeDigitallySigned({ scheme: scheme.code, signature });
}

export function checkSignature(
  { chain, key }: PeerCertificate,
  signed: Uint8Array,
  content: Uint8Array,
  version: DtlsVersion,
): ProvenPeer {
  const { scheme: code, signature } = decodeDigitallySigned(signed);
  const scheme = SIGNATURE_SCHEMES.find((candidate) => candidate.code === code);
  if (!scheme || !fits(scheme, key.type, version)) {
    const reason = `signature scheme ${code} was not offered for the peer's ${key.type} key`;
    throw new ProtocolError('illegal_parameter', reason);
  }
  if (!key.verify(scheme.algorithm, content, signature)) {
    throw new ProtocolError('decrypt_error', "the peer's signature does not match its certificate");
  }
  return { chain, scheme };
}

export function checkFinished(message: HandshakeMessage, verifyData: Uint8Array): void {
  if (!equalBytes(expectMessage(message, HandshakeType.Finished), verifyData)) {
    throw new ProtocolError('decrypt_error', "the peer's Finished does not match the handshake");
  }
}

/** RFC 9846 §4.3.3: only DTLS 1.2 signs with PKCS#1, or with ECDSA on a curve of its choice. */
function fits(
  { keyType, algorithm }: SignatureScheme,
  key: KeyType,
  version: DtlsVersion,
): boolean {
  if (version === '1.3') return keyType === key && algorithm.kind !== 'rsa-pkcs1';
  return algorithm.kind === 'ecdsa' ? key === 'P-256' || key === 'P-384' : keyType === key;
}
