// What a connection has agreed, and where that puts its checksum. "The draft" in this folder is
// draft-ietf-tcpm-anumita-tcp-stronger-checksum-00.
import { checkInteger, invalidArgument } from '@sealane/wire';
import { type ChecksumAlgorithm, requireAlgorithm } from '../checksum.ts';
import { type Header, type Option, OptionKind, optionsOfKind } from './header.ts';

/** A checksum, and the way in which it is negotiated and carried. */
export interface TcpChecksum {
  readonly algorithm: ChecksumAlgorithm;
  /** For `crc32c` in the draft's own option: its kind, such as 253. Absent for RFC 1146's options. */
  readonly optionKind?: number;
}

/** One direction of a connection. */
export interface TcpConnection {
  /** The IP address of the segment's sender: 4 or 16 bytes. */
  readonly source: Uint8Array;
  readonly destination: Uint8Array;
  /** The standard checksum if absent. */
  readonly checksum?: TcpChecksum;
}

export const STANDARD: TcpChecksum = Object.freeze({ algorithm: 'internet' });

/** By their numbers in option 14. The last is the draft's (§3). */
export const ALGORITHMS: readonly ChecksumAlgorithm[] = [
  'internet',
  'fletcher8',
  'fletcher16',
  'crc32c',
];

/** How many bytes of each checksum travel in an option. */
export const OPTION_DATA_LENGTHS: Record<ChecksumAlgorithm, number> = {
  internet: 0,
  fletcher8: 0,
  fletcher16: 2,
  crc32c: 4,
};

/** Draft §2: at this MSS or less, a sender may return to the standard checksum. */
export const ETHERNET_MSS = 1460;

/** The kinds below have other meanings, or are reserved. */
const LEAST_FREE_OPTION_KIND = 35;

/** Experiments share their kinds, so an option of another length is someone else's. */
export function ownOptionsOf(header: Header, optionKind: number | undefined): Option[] {
  return header.options.filter(
    ({ kind, data }) => kind === optionKind && data.length === OPTION_DATA_LENGTHS.crc32c,
  );
}

/** The options in which a segment carries this checksum. */
export function carriersOf(header: Header, { optionKind }: TcpChecksum): Option[] {
  return optionKind === undefined
    ? optionsOfKind(header, OptionKind.checksumData)
    : ownOptionsOf(header, optionKind);
}

export function requireOptionKind(optionKind: number): void {
  checkInteger('optionKind', optionKind, LEAST_FREE_OPTION_KIND, 0xff);
}

export function requireTcpChecksum(checksum: TcpChecksum): void {
  if (typeof checksum !== 'object' || checksum === null) {
    throw invalidArgument("a TCP checksum must be an object, such as { algorithm: 'fletcher16' }");
  }
  requireAlgorithm(checksum.algorithm);
  if (checksum.optionKind === undefined) return;
  if (checksum.algorithm !== 'crc32c') {
    throw invalidArgument('only crc32c has an option of its own: leave optionKind out');
  }
  requireOptionKind(checksum.optionKind);
}

export function requireConnection(connection: TcpConnection): void {
  const length = lengthOf(connection?.source);
  if ((length !== 4 && length !== 16) || length !== lengthOf(connection.destination)) {
    throw invalidArgument(
      'source and destination must be Uint8Arrays: both of 4 bytes (IPv4) or both of 16 (IPv6)',
    );
  }
  if (connection.checksum !== undefined) requireTcpChecksum(connection.checksum);
}

function lengthOf(address: Uint8Array): number | undefined {
  return address instanceof Uint8Array ? address.length : undefined;
}
