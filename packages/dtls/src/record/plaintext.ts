import { writeUint16 } from '@sealane/wire';
import {
  ContentType,
  FULL_HEADER_LENGTH,
  fullHeaderEpoch,
  MAX_PLAINTEXT_LENGTH,
} from './framing.ts';
import { type RecordProtection, readFullSequenceNumber, writeFullHeader } from './protection.ts';

/** Epoch 0: DTLSPlaintext (RFC 9147 §4). */
export const PLAINTEXT: RecordProtection = {
  epoch: 0,
  version: undefined,
  algorithm: undefined,
  carriesData: false,
  prefix: FULL_HEADER_LENGTH,
  overhead: FULL_HEADER_LENGTH,

  maxContent(): number {
    return MAX_PLAINTEXT_LENGTH;
  },

  seal(type, sequenceNumber, buffer, offset, length): number {
    writeFullHeader(buffer, offset, type, 0, sequenceNumber);
    writeUint16(buffer, offset + FULL_HEADER_LENGTH - 2, length);
    return FULL_HEADER_LENGTH + length;
  },

  matches(buffer, offset): boolean {
    return fullHeaderEpoch(buffer, offset) === 0;
  },

  open(buffer, offset, length, _expected, opened): boolean {
    opened.type = buffer[offset];
    opened.sequenceNumber = readFullSequenceNumber(buffer, offset);
    opened.start = offset + FULL_HEADER_LENGTH;
    opened.end = offset + length;
    return opened.type !== ContentType.connectionId;
  },

  destroy(): void {},
};
