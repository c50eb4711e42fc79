// What each checksum covers, and how its value is laid out in a segment.
import { ByteWriter } from '@sealane/wire';
import { type ChecksumAlgorithm, createChecksum } from '../checksum.ts';
import type { TcpConnection } from './connection.ts';
import { CHECKSUM_OFFSET, OPTION_HEADER_LENGTH, type Option } from './header.ts';

const PROTOCOL_TCP = 6;
const ZEROS = new Uint8Array(40);

export interface ChecksumFields {
  /** For the header's checksum field. */
  readonly field: number;
  /** For the option. */
  readonly data: readonly number[];
}

/** IPv4's pseudo-header has 16 bits for the length. */
export function isTooLong(segment: Uint8Array, connection: TcpConnection): boolean {
  return isIpv4(connection) && segment.length > 0xffff;
}

/** RFC 1146: the checksum field and the data of the options that carry a checksum count as zero. */
export function computeFields(
  segment: Uint8Array,
  connection: TcpConnection,
  algorithm: ChecksumAlgorithm,
  carriers: readonly Option[],
): ChecksumFields {
  const sum = createChecksum(algorithm);
  // Draft §2 and §4: CRC32c covers the pseudo-header only on IPv6, which has no header checksum.
  if (algorithm !== 'crc32c' || !isIpv4(connection)) {
    sum.update(pseudoHeader(connection, segment.length));
  }
  sum.update(segment.subarray(0, CHECKSUM_OFFSET)).update(ZEROS.subarray(0, 2));
  let position = CHECKSUM_OFFSET + 2;
  for (const { offset, data } of carriers) {
    const start = offset + OPTION_HEADER_LENGTH;
    sum.update(segment.subarray(position, start)).update(ZEROS.subarray(0, data.length));
    position = start + data.length;
  }
  return layOut(algorithm, sum.update(segment.subarray(position)).digest());
}

/** RFC 1071 §1 (3): the sum takes in the field, so either form of zero passes there. */
export function hasStandardChecksum(segment: Uint8Array, connection: TcpConnection): boolean {
  const sum = createChecksum('internet').update(pseudoHeader(connection, segment.length));
  return sum.update(segment).digest() === 0;
}

function layOut(algorithm: ChecksumAlgorithm, value: number): ChecksumFields {
  const byteAt = (shift: number): number => (value >>> shift) & 0xff;
  switch (algorithm) {
    case 'internet':
    case 'fletcher8':
      return { field: value, data: [] };
    case 'fletcher16':
      return { field: value >>> 16, data: [8, 0].map(byteAt) };
    case 'crc32c':
      // Draft §2 takes SCTP's mapping, in which the low byte goes first.
      return { field: 0, data: [0, 8, 16, 24].map(byteAt) };
  }
}

/** RFC 9293 §3.1 and RFC 8200 §8.1. */
function pseudoHeader(connection: TcpConnection, length: number): Uint8Array {
  const writer = new ByteWriter().bytes(connection.source).bytes(connection.destination);
  if (isIpv4(connection)) return writer.uint16(PROTOCOL_TCP).uint16(length).finish();
  return writer.uint32(length).uint32(PROTOCOL_TCP).finish();
}

function isIpv4({ source }: TcpConnection): boolean {
  return source.length === 4;
}
