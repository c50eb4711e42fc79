// Where records begin and end. Two headers exist:
//   full (RFC 6347 §4.1, RFC 9146 §4): type, version, epoch, sequence number, [Connection ID], length
//   unified (RFC 9147 §4):             flags, [Connection ID], short sequence number, [length]

import { readUint16 } from '@sealane/wire';

export const ContentType = {
  changeCipherSpec: 20,
  alert: 21,
  handshake: 22,
  applicationData: 23,
  connectionId: 25,
  ack: 26,
} as const;

export const FULL_HEADER_LENGTH = 13;
export const FULL_EPOCH_OFFSET = 3;
export const FULL_SEQUENCE_OFFSET = 5;
export const FULL_CONNECTION_ID_OFFSET = 11;

export const UnifiedFlag = {
  fixed: 0x20,
  connectionId: 0x10,
  longSequence: 0x08,
  length: 0x04,
  epoch: 0x03,
} as const;

export const MAX_CONNECTION_ID_LENGTH = 255;
export const MAX_PLAINTEXT_LENGTH = 16_384;
/** RFC 9846 §5.2. The AEAD suites of DTLS 1.2 stay under it too. */
const MAX_BODY_LENGTH = MAX_PLAINTEXT_LENGTH + 256;
export const MAX_RECORD_LENGTH = FULL_HEADER_LENGTH + MAX_CONNECTION_ID_LENGTH + MAX_BODY_LENGTH;

const DTLS_MAJOR_VERSION = 0xfe;
const CLIENT_HELLO = 1;

export function isUnifiedHeader(firstByte: number): boolean {
  return (firstByte & 0xe0) === UnifiedFlag.fixed;
}

/** The epoch in a full header, or -1 for a unified one. */
export function fullHeaderEpoch(bytes: Uint8Array, offset: number): number {
  return isUnifiedHeader(bytes[offset]) ? -1 : readUint16(bytes, offset + FULL_EPOCH_OFFSET);
}

/** The length of the header that begins with this byte, or -1 if none does. */
export function measureHeader(firstByte: number, connectionIdLength: number): number {
  if (isUnifiedHeader(firstByte)) {
    return (
      1 +
      (firstByte & UnifiedFlag.connectionId ? connectionIdLength : 0) +
      (firstByte & UnifiedFlag.longSequence ? 2 : 1) +
      (firstByte & UnifiedFlag.length ? 2 : 0)
    );
  }
  switch (firstByte) {
    case ContentType.connectionId:
      return FULL_HEADER_LENGTH + connectionIdLength;
    case ContentType.changeCipherSpec:
    case ContentType.alert:
    case ContentType.handshake:
    case ContentType.applicationData:
    case ContentType.ack:
      return FULL_HEADER_LENGTH;
    default:
      return -1;
  }
}

/**
 * Frames a byte stream of records. Gives the record's total length, which may exceed `available`;
 * 0 if its header is not whole yet; -1 if it is no record, has no length field, or is too long.
 */
export function measureRecord(
  bytes: Uint8Array,
  offset: number,
  available: number,
  connectionIdLength: number,
): number {
  const length = measureAnyVersion(bytes, offset, available, connectionIdLength);
  // In a stream, the version is what tells a record from a message that is none.
  const isForeign =
    length > 0 && !isUnifiedHeader(bytes[offset]) && bytes[offset + 1] !== DTLS_MAJOR_VERSION;
  return isForeign ? -1 : length;
}

/** RFC 9147 §4: legacy_record_version is ignored. */
function measureAnyVersion(
  bytes: Uint8Array,
  offset: number,
  available: number,
  connectionIdLength: number,
): number {
  if (available === 0) return 0;
  const firstByte = bytes[offset];
  const headerLength = measureHeader(firstByte, connectionIdLength);
  if (headerLength < 0 || lacksLength(firstByte)) return -1;
  if (available < headerLength) return 0;
  const bodyLength = readUint16(bytes, offset + headerLength - 2);
  return bodyLength > MAX_BODY_LENGTH ? -1 : headerLength + bodyLength;
}

/** The length of a datagram's record at `offset`, or -1 if no whole record is there. */
export function measureDatagramRecord(
  datagram: Uint8Array,
  offset: number,
  connectionIdLength: number,
): number {
  const available = datagram.length - offset;
  if (lacksLength(datagram[offset])) {
    const bodyLength = available - measureHeader(datagram[offset], connectionIdLength);
    return bodyLength >= 0 && bodyLength <= MAX_BODY_LENGTH ? available : -1;
  }
  const length = measureAnyVersion(datagram, offset, available, connectionIdLength);
  return length > 0 && length <= available ? length : -1;
}

/** Where a record's Connection ID starts, or -1 if it has none. */
export function recordConnectionIdOffset(record: Uint8Array): number {
  if (isUnifiedHeader(record[0])) return record[0] & UnifiedFlag.connectionId ? 1 : -1;
  return record[0] === ContentType.connectionId ? FULL_CONNECTION_ID_OFFSET : -1;
}

/** Whether this is a plaintext record that holds a ClientHello, or a fragment of one. */
export function isClientHello(record: Uint8Array): boolean {
  return (
    record[0] === ContentType.handshake &&
    record[FULL_HEADER_LENGTH] === CLIENT_HELLO &&
    fullHeaderEpoch(record, 0) === 0
  );
}

function lacksLength(firstByte: number): boolean {
  return isUnifiedHeader(firstByte) && !(firstByte & UnifiedFlag.length);
}
