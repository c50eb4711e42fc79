import { checkInteger, invalidArgument } from '@sealane/wire';
import { checkBytes } from '../arguments.ts';
import { computeFields, isTooLong } from './compute.ts';
import {
  ALGORITHMS,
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
  appendOption,
  CHECKSUM_OFFSET,
  type Header,
  OPTION_HEADER_LENGTH,
  type Option,
  OptionKind,
  optionsOfKind,
  readHeader,
} from './header.ts';

export interface TcpSender extends TcpConnection {
  /** The MSS, once path MTU discovery has lowered it. At 1460 or less, CRC32c is left out. */
  readonly reducedMss?: number;
}

/** An option that the segment must have. */
interface Wanted {
  readonly kind: number;
  readonly data: readonly number[];
}

/**
 * A copy of a TCP segment (header and data) with its checksum, and with the option that this
 * needs. A SYN gets the option that asks for `sender.checksum`; it and a RST always get the
 * standard checksum.
 */
export function sealTcpSegment(segment: Uint8Array, sender: TcpSender): Uint8Array {
  checkBytes('segment', segment);
  requireConnection(sender);
  if (sender.reducedMss !== undefined) checkInteger('reducedMss', sender.reducedMss, 1, 0xffff);
  const header = readOwnHeader(segment);
  const { checksum = STANDARD } = sender;
  const used = mustUseStandard(segment, header, sender) ? STANDARD : checksum;

  const wanted = header.isSyn ? requestFor(checksum) : carrierFor(used);
  const { segment: sealed, option } = withOption(segment, header, checksum, wanted);
  if (isTooLong(sealed, sender)) {
    throw invalidArgument(
      `a segment of ${sealed.length} bytes is too long for IPv4: send less data`,
    );
  }
  const carrier = header.isSyn ? undefined : option;
  const { field, data } = computeFields(sealed, sender, used.algorithm, carrier ? [carrier] : []);
  sealed.set([field >>> 8, field & 0xff], CHECKSUM_OFFSET);
  carrier?.data.set(data);
  return sealed;
}

function readOwnHeader(segment: Uint8Array): Header {
  const header = readHeader(segment);
  if (!header) {
    throw invalidArgument(
      'segment must begin with a whole TCP header: check its data offset and the lengths of its options',
    );
  }
  if (!header.isSyn && optionsOfKind(header, OptionKind.checksumRequest).length > 0) {
    throw invalidArgument('only a SYN may carry option 14 (RFC 1146): leave it out');
  }
  return header;
}

function mustUseStandard(segment: Uint8Array, header: Header, sender: TcpSender): boolean {
  // RFC 1146: their receiver may know nothing of the connection.
  if (header.isSyn || header.isReset) return true;
  // Draft §2. A longer segment, made before the MTU fell, keeps its CRC.
  const { checksum, reducedMss = Number.POSITIVE_INFINITY } = sender;
  const size = Math.max(reducedMss, segment.length - header.length);
  return checksum?.algorithm === 'crc32c' && size <= ETHERNET_MSS;
}

function requestFor(checksum: TcpChecksum): Wanted | undefined {
  if (checksum.algorithm === 'internet') return undefined;
  if (checksum.optionKind !== undefined) return carrierFor(checksum);
  return { kind: OptionKind.checksumRequest, data: [ALGORITHMS.indexOf(checksum.algorithm)] };
}

function carrierFor({ algorithm, optionKind }: TcpChecksum): Wanted | undefined {
  const length = OPTION_DATA_LENGTHS[algorithm];
  if (length === 0) return undefined;
  return { kind: optionKind ?? OptionKind.checksumData, data: new Array(length).fill(0) };
}

/**
 * A copy in which the wanted option is the only one of its sort. One that is there already keeps
 * its place; what is left of an earlier sealing becomes No-Operation.
 */
function withOption(
  segment: Uint8Array,
  header: Header,
  checksum: TcpChecksum,
  wanted: Wanted | undefined,
): { segment: Uint8Array; option?: Option } {
  const earlier = [...carriersOf(header, STANDARD), ...ownOptionsOf(header, checksum.optionKind)];
  if (wanted?.kind === OptionKind.checksumRequest) {
    earlier.push(...optionsOfKind(header, wanted.kind));
  }
  const kept = earlier.find(
    ({ kind, data }) => kind === wanted?.kind && data.length === wanted.data.length,
  );
  const copy = new Uint8Array(segment);
  for (const { offset, data } of earlier.filter((option) => option !== kept)) {
    copy.fill(OptionKind.noOperation, offset, offset + OPTION_HEADER_LENGTH + data.length);
  }
  if (!wanted) return { segment: copy };

  const result = kept
    ? { segment: copy, option: { ...kept, data: dataIn(copy, kept) } }
    : appendOption(copy, header, wanted.kind, wanted.data.length);
  result.option.data.set(wanted.data);
  return result;
}

function dataIn(copy: Uint8Array, { offset, data }: Option): Uint8Array {
  const start = offset + OPTION_HEADER_LENGTH;
  return copy.subarray(start, start + data.length);
}
