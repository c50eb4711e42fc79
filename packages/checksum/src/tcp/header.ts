// As much of the TCP header as checksums need: RFC 9293 §3.1.
import { SealaneError } from '@sealane/wire';

export const OptionKind = {
  end: 0,
  noOperation: 1,
  maximumSegmentSize: 2,
  checksumRequest: 14,
  checksumData: 15,
} as const;

export const CHECKSUM_OFFSET = 16;
/** An option's kind and length, which its length counts. */
export const OPTION_HEADER_LENGTH = 2;

const DATA_OFFSET_OFFSET = 12;
const FLAGS_OFFSET = 13;
const SYN = 0x02;
const RST = 0x04;
const MIN_HEADER_LENGTH = 20;
const MAX_HEADER_LENGTH = 60;

export interface Option {
  readonly kind: number;
  /** Where its kind is in the segment. */
  readonly offset: number;
  /** A view of the segment. */
  readonly data: Uint8Array;
}

export interface Header {
  readonly length: number;
  readonly isSyn: boolean;
  readonly isReset: boolean;
  readonly options: readonly Option[];
  /** Where the options end and padding begins. */
  readonly optionsEnd: number;
}

/** Undefined if the header, or an option in it, is cut short or has an impossible length. */
export function readHeader(segment: Uint8Array): Header | undefined {
  if (segment.length < MIN_HEADER_LENGTH) return undefined;
  const length = (segment[DATA_OFFSET_OFFSET] >>> 4) * 4;
  if (length < MIN_HEADER_LENGTH || length > segment.length) return undefined;

  const options: Option[] = [];
  let offset = MIN_HEADER_LENGTH;
  while (offset < length && segment[offset] !== OptionKind.end) {
    const kind = segment[offset];
    if (kind === OptionKind.noOperation) {
      offset++;
      continue;
    }
    const start = offset + OPTION_HEADER_LENGTH;
    if (start > length) return undefined;
    const end = offset + segment[offset + 1];
    if (end < start || end > length) return undefined;
    options.push({ kind, offset, data: segment.subarray(start, end) });
    offset = end;
  }
  const flags = segment[FLAGS_OFFSET];
  const isSyn = (flags & SYN) !== 0;
  return { length, isSyn, isReset: (flags & RST) !== 0, options, optionsEnd: offset };
}

export function optionsOfKind(header: Header, kind: number): Option[] {
  return header.options.filter((option) => option.kind === kind);
}

export function checksumFieldOf(segment: Uint8Array): number {
  return (segment[CHECKSUM_OFFSET] << 8) | segment[CHECKSUM_OFFSET + 1];
}

/** A copy of the segment with one more option, whose data is zero, after the others. */
export function appendOption(
  segment: Uint8Array,
  header: Header,
  kind: number,
  dataLength: number,
): { segment: Uint8Array; option: Option } {
  const offset = header.optionsEnd;
  const end = offset + OPTION_HEADER_LENGTH + dataLength;
  if (end > MAX_HEADER_LENGTH) {
    throw new SealaneError(
      'ERR_TCP_OPTIONS_FULL',
      `the TCP header has no room for option ${kind}: leave ${end - offset} of the 40 bytes of options free`,
    );
  }
  const length = Math.max(header.length, Math.ceil(end / 4) * 4);
  const grown = new Uint8Array(segment.length - header.length + length);
  grown.set(segment.subarray(0, offset));
  grown.set([kind, end - offset], offset);
  grown.set(segment.subarray(header.length), length);
  grown[DATA_OFFSET_OFFSET] = ((length / 4) << 4) | (segment[DATA_OFFSET_OFFSET] & 0x0f);
  return { segment: grown, option: { kind, offset, data: grown.subarray(end - dataLength, end) } };
}
