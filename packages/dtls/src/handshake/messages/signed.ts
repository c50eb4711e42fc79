// The body of a CertificateVerify (RFC 9846 §4.5.2, RFC 5246 §7.4.8), which also ends a
// ServerKeyExchange.

import { ByteWriter } from '@sealane/wire';
import { decodeWhole } from './message.ts';

export interface DigitallySigned {
  readonly scheme: number;
  readonly signature: Uint8Array;
}

export function decodeDigitallySigned(bytes: Uint8Array): DigitallySigned {
  return decodeWhole(bytes, (reader) => ({ scheme: reader.uint16(), signature: reader.vector(2) }));
}

export function encodeDigitallySigned({ scheme, signature }: DigitallySigned): Uint8Array {
  return new ByteWriter().uint16(scheme).vector(2, signature).finish();
}
