// Certificate and CertificateRequest: RFC 9846 §4.5.1 and §4.4.2, RFC 5246 §7.4.2 and §7.4.4.

import { type ByteReader, ByteWriter, EMPTY_BYTES } from '@sealane/wire';
import { ProtocolError } from '../../alerts.ts';
import type { DtlsVersion } from '../../types.ts';
import {
  Extensions,
  ExtensionType,
  readCodes,
  SIGNATURE_ALGORITHMS,
  writeCodes,
} from './extensions.ts';
import { decodeList, decodeWhole, readFilled } from './message.ts';

/** RFC 8422 §5.5: the second stands for EdDSA too. */
export const ClientCertificateType = { rsaSign: 1, ecdsaSign: 64 } as const;

export function decodeCertificate(body: Uint8Array, version: DtlsVersion): Uint8Array[] {
  return decodeWhole(body, (reader) => {
    if (version === '1.3') readEmptyContext(reader);
    return decodeList(reader.vector(3), (list) => {
      const certificate = readFilled(list, 3);
      if (version === '1.3') readEmptyExtensions(list);
      return certificate;
    });
  });
}

export function encodeCertificate(chain: readonly Uint8Array[], version: DtlsVersion): Uint8Array {
  const writer = new ByteWriter();
  if (version === '1.3') writer.vector(1, EMPTY_BYTES);
  writer.vector(3, () => {
    for (const certificate of chain) {
      writer.vector(3, certificate);
      if (version === '1.3') writer.vector(2, EMPTY_BYTES);
    }
  });
  return writer.finish();
}

/** Gives the signature schemes that the server takes. */
export function decodeCertificateRequest13(body: Uint8Array): readonly number[] {
  return decodeWhole(body, (reader) => {
    readEmptyContext(reader);
    const extensions = Extensions.read(reader);
    extensions.checkRequest([ExtensionType.signatureAlgorithms, ExtensionType.serverName]);
    return extensions.require(SIGNATURE_ALGORITHMS);
  });
}

export function encodeCertificateRequest13(schemes: readonly number[]): Uint8Array {
  const writer = new ByteWriter().vector(1, EMPTY_BYTES);
  new Extensions().set(SIGNATURE_ALGORITHMS, schemes).write(writer);
  return writer.finish();
}

export interface CertificateRequest12 {
  readonly certificateTypes: Uint8Array;
  readonly schemes: readonly number[];
}

export function decodeCertificateRequest12(body: Uint8Array): CertificateRequest12 {
  return decodeWhole(body, (reader) => {
    const request = { certificateTypes: readFilled(reader, 1), schemes: readCodes(reader, 2) };
    // The authorities cannot guide a client that has only one certificate.
    reader.vector(2);
    return request;
  });
}

export function encodeCertificateRequest12(request: CertificateRequest12): Uint8Array {
  const writer = new ByteWriter().vector(1, request.certificateTypes);
  writeCodes(writer, 2, request.schemes);
  return writer.vector(2, EMPTY_BYTES).finish();
}

/** RFC 9846 §4.3: none that we know belongs in a Certificate, and we ask for no other. */
function readEmptyExtensions(reader: ByteReader): void {
  const extensions = Extensions.read(reader);
  extensions.checkRequest([]);
  if (extensions.raw.size > 0) {
    const reason = 'a certificate comes with an extension that was not requested';
    throw new ProtocolError('unsupported_extension', reason);
  }
}

/** Only authentication after the handshake has a context, and we do not offer that. */
function readEmptyContext(reader: ByteReader): void {
  if (reader.vector(1).length > 0) {
    throw new ProtocolError('illegal_parameter', 'a certificate_request_context is not empty');
  }
}
