import { checkBytes } from '../arguments.ts';
import type { ChecksumAlgorithm } from '../checksum.ts';
import { computeFields, hasStandardChecksum, isTooLong } from './compute.ts';
import {
  carriersOf,
  ETHERNET_MSS,
  OPTION_DATA_LENGTHS,
  ownOptionsOf,
  requireConnection,
  STANDARD,
  type TcpChecksum,
  type TcpConnection,
} from './connection.ts';
import {
  checksumFieldOf,
  type Header,
  OPTION_HEADER_LENGTH,
  type Option,
  OptionKind,
  optionsOfKind,
  readHeader,
} from './header.ts';

export type TcpVerdict =
  /** `algorithm` is the one that this segment used. */
  | { readonly action: 'accept'; readonly algorithm: ChecksumAlgorithm }
  | {
      readonly action: 'discard';
      readonly reason: 'malformed' | 'wrong-checksum' | 'missing-option';
    }
  /** Discard it; and if its sequence number is acceptable, send a RST and abort the connection. */
  | { readonly action: 'reset'; readonly reason: 'misplaced-option' | 'wrong-option-length' };

/** What to do with a TCP segment (header and data). No segment makes this throw, or is changed. */
export function verifyTcpSegment(segment: Uint8Array, connection: TcpConnection): TcpVerdict {
  checkBytes('segment', segment);
  requireConnection(connection);
  const header = readHeader(segment);
  if (!header || isTooLong(segment, connection)) return { action: 'discard', reason: 'malformed' };

  const checksum = checksumUsedBy(segment, header, connection.checksum ?? STANDARD);
  const { algorithm } = checksum;
  const carriers = carriersOf(header, checksum);
  const dataLength = OPTION_DATA_LENGTHS[algorithm];
  if (dataLength > 0 && carriers.length === 0) {
    return { action: 'discard', reason: 'missing-option' };
  }

  // RFC 1146 resets for an "otherwise acceptable" segment only, so damage must be ruled out first.
  if (dataLength > 0 && carriers.every(({ data }) => data.length !== dataLength)) {
    return looksDamaged(segment, connection, algorithm, carriers)
      ? { action: 'discard', reason: 'wrong-checksum' }
      : { action: 'reset', reason: 'wrong-option-length' };
  }
  if (!isCorrect(segment, connection, algorithm, carriers)) {
    return { action: 'discard', reason: 'wrong-checksum' };
  }
  // A RST is never answered with another.
  if (hasSpareDataOption(header, checksum) && !header.isReset) {
    return { action: 'reset', reason: 'misplaced-option' };
  }
  return { action: 'accept', algorithm };
}

function checksumUsedBy(segment: Uint8Array, header: Header, agreed: TcpChecksum): TcpChecksum {
  if (header.isSyn) return STANDARD;
  // Draft §3: any control segment may carry the draft's own option, so a RST may too.
  if (header.isReset)
    return ownOptionsOf(header, agreed.optionKind).length === 1 ? agreed : STANDARD;
  // Draft §2 and §3: CRC32c may be left out of control segments, and once the MSS has fallen.
  const mayLeaveOut =
    agreed.algorithm === 'crc32c' && segment.length - header.length <= ETHERNET_MSS;
  return mayLeaveOut && carriersOf(header, agreed).length === 0 ? STANDARD : agreed;
}

function hasSpareDataOption(header: Header, { algorithm, optionKind }: TcpChecksum): boolean {
  const needed = OPTION_DATA_LENGTHS[algorithm] > 0 && optionKind === undefined ? 1 : 0;
  return optionsOfKind(header, OptionKind.checksumData).length > needed;
}

function isCorrect(
  segment: Uint8Array,
  connection: TcpConnection,
  algorithm: ChecksumAlgorithm,
  carriers: readonly Option[],
): boolean {
  if (algorithm === 'internet') return hasStandardChecksum(segment, connection);
  const { field, data } = computeFields(segment, connection, algorithm, carriers);
  const holdsData = (carrier: Option): boolean =>
    data.every((byte, index) => byte === carrier.data[index]);
  return field === checksumFieldOf(segment) && (data.length === 0 || carriers.some(holdsData));
}

/**
 * With an option of the wrong length there is no whole checksum to compare. Two signs of damage
 * remain: a wrong checksum field, and a checksum that holds once the length is put right.
 */
function looksDamaged(
  segment: Uint8Array,
  connection: TcpConnection,
  algorithm: ChecksumAlgorithm,
  carriers: readonly Option[],
): boolean {
  const { field } = computeFields(segment, connection, algorithm, carriers);
  if (field !== checksumFieldOf(segment)) return true;

  const [first] = carriers;
  const start = first.offset + OPTION_HEADER_LENGTH;
  const dataLength = OPTION_DATA_LENGTHS[algorithm];
  const mended = new Uint8Array(segment);
  mended[first.offset + 1] = OPTION_HEADER_LENGTH + dataLength;
  const data = mended.subarray(start, start + dataLength);
  return isCorrect(mended, connection, algorithm, [{ ...first, data }]);
}
