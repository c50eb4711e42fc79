// Negotiation: RFC 1146, "TCP Alternate Checksum Request Option", and draft §3.
import { checkInteger, invalidArgument } from '@sealane/wire';
import { checkBytes } from '../arguments.ts';
import {
  ALGORITHMS,
  ownOptionsOf,
  requireOptionKind,
  requireTcpChecksum,
  STANDARD,
  type TcpChecksum,
} from './connection.ts';
import { type Header, OptionKind, optionsOfKind, readHeader } from './header.ts';

/** The first of the two kinds that are kept for experiments (RFC 4727). */
const DEFAULT_OPTION_KIND = 253;
const JUMBO_MTU = 9000;
const JUMBO_MSS = 8948;

export interface TcpChecksumPolicy {
  /** What this end can send and receive, best first. */
  readonly supported: readonly TcpChecksum[];
  /** The MTU of this end's link. */
  readonly mtu: number;
  /** The MSS that this end advertises. */
  readonly mss: number;
  /** Use CRC32c without jumbo frames too (draft §2). */
  readonly crc32cAtAnySize?: boolean;
}

/** What this end's SYN should ask for; or, given the peer's SYN, what its SYN-ACK should. */
export function chooseTcpChecksum(policy: TcpChecksumPolicy, peerSyn?: Uint8Array): TcpChecksum {
  requirePolicy(policy);
  const { supported, mtu, mss, crc32cAtAnySize } = policy;
  const wantsCrc32c = crc32cAtAnySize || mtu >= JUMBO_MTU || mss >= JUMBO_MSS;
  if (peerSyn === undefined) {
    return supported.find(({ algorithm }) => algorithm !== 'crc32c' || wantsCrc32c) ?? STANDARD;
  }

  const syn = readSyn('peerSyn', peerSyn);
  if (!syn) return STANDARD;
  // Draft §3: an end whose MSS equals the peer's must agree, whatever the size.
  const acceptsCrc32c = wantsCrc32c || mss === numberIn(syn, OptionKind.maximumSegmentSize, 2);
  const choice = supported.find(
    (checksum) => asksFor(syn, checksum) && (checksum.algorithm !== 'crc32c' || acceptsCrc32c),
  );
  return choice ?? STANDARD;
}

/**
 * The checksum of a connection, from its two SYNs in either order. Undefined if both name the same
 * algorithm but it is none of the four, which only an onlooker can meet.
 *
 * @param options.optionKind The kind of the draft's own option: 253 unless set.
 */
export function negotiateTcpChecksum(
  syn: Uint8Array,
  synAck: Uint8Array,
  options?: { readonly optionKind?: number },
): TcpChecksum | undefined {
  if (options !== undefined && typeof options !== 'object') {
    throw invalidArgument('options must be an object, such as { optionKind: 254 }');
  }
  const optionKind = options?.optionKind ?? DEFAULT_OPTION_KIND;
  requireOptionKind(optionKind);
  const first = readSyn('syn', syn);
  const second = readSyn('synAck', synAck);
  if (!first || !second) return STANDARD;

  const number = requestedNumber(first);
  if (number !== undefined && number !== 0 && number === requestedNumber(second)) {
    return number < ALGORITHMS.length ? { algorithm: ALGORITHMS[number] } : undefined;
  }
  const own: TcpChecksum = { algorithm: 'crc32c', optionKind };
  return asksFor(first, own) && asksFor(second, own) ? own : STANDARD;
}

function readSyn(name: string, segment: Uint8Array): Header | undefined {
  checkBytes(name, segment);
  const header = readHeader(segment);
  return header?.isSyn ? header : undefined;
}

function asksFor(syn: Header, { algorithm, optionKind }: TcpChecksum): boolean {
  return optionKind === undefined
    ? requestedNumber(syn) === ALGORITHMS.indexOf(algorithm)
    : ownOptionsOf(syn, optionKind).length > 0;
}

function requestedNumber(syn: Header): number | undefined {
  return numberIn(syn, OptionKind.checksumRequest, 1);
}

/** An option's value, unless it has the wrong length or is repeated with another value. */
function numberIn(header: Header, kind: number, length: number): number | undefined {
  const values = optionsOfKind(header, kind).map(({ data }) =>
    data.length === length ? data.reduce((value, byte) => (value << 8) | byte, 0) : undefined,
  );
  return new Set(values).size === 1 ? values[0] : undefined;
}

function requirePolicy(policy: TcpChecksumPolicy): void {
  if (!Array.isArray(policy?.supported)) {
    throw invalidArgument("supported must be a list, such as [{ algorithm: 'crc32c' }]");
  }
  for (const checksum of policy.supported) requireTcpChecksum(checksum);
  checkInteger('mtu', policy.mtu, 1, 0xffffffff);
  checkInteger('mss', policy.mss, 1, 0xffff);
}
