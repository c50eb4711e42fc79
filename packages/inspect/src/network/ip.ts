// RFC 791 and RFC 8200.
import { ParameterType, readAddress } from '@sealane/sctp/codecs';
import { readUint16, readUint32 } from '@sealane/wire';
import { IPV4_HEADER_LENGTH, IPV6_HEADER_LENGTH } from './numbers.ts';

export interface IpPacket {
  readonly source: Uint8Array;
  readonly destination: Uint8Array;
  readonly protocol: number;
  /** As much as was captured. */
  readonly payload: Uint8Array;
  /** Of the payload as it was sent. */
  readonly length: number;
  readonly fragment?: Fragment | undefined;
}

interface Fragment {
  readonly id: number;
  readonly offset: number;
  readonly isLast: boolean;
}

const Extension = { hopByHop: 0, routing: 43, fragment: 44, authentication: 51, options: 60 };
const EXTENSIONS = Object.values(Extension);
const SEGMENT_ROUTING = 4;
const MAX_REMEMBERED_HOSTS = 4096;

const ipv6Hosts = new Map<string, string>();

export function readIp(bytes: Uint8Array): IpPacket | undefined {
  const version = bytes[0] >> 4;
  if (version === 4) return readIpv4(bytes);
  return version === 6 ? readIpv6(bytes) : undefined;
}

export function hostOf(address: Uint8Array): string {
  if (address.length === 4) return `${address[0]}.${address[1]}.${address[2]}.${address[3]}`;
  // Spelling an IPv6 address costs more than all else that is done to a packet.
  const key = String.fromCharCode(...address);
  let host = ipv6Hosts.get(key);
  if (host === undefined) {
    if (ipv6Hosts.size === MAX_REMEMBERED_HOSTS) ipv6Hosts.clear();
    host = readAddress({ type: ParameterType.ipv6Address, value: address }) ?? '::';
    ipv6Hosts.set(key, host);
  }
  return host;
}

function readIpv4(bytes: Uint8Array): IpPacket | undefined {
  const headerLength = (bytes[0] & 0x0f) * 4;
  // A sender that leaves segmentation to its network card leaves the length zero.
  const end = readUint16(bytes, 2) || bytes.length;
  if (headerLength < IPV4_HEADER_LENGTH || headerLength > Math.min(end, bytes.length)) {
    return undefined;
  }
  const offset = (readUint16(bytes, 6) & 0x1fff) * 8;
  const isLast = (bytes[6] & 0x20) === 0;
  return {
    source: bytes.subarray(12, 16),
    destination: bytes.subarray(16, 20),
    protocol: bytes[9],
    payload: bytes.subarray(headerLength, end),
    length: end - headerLength,
    fragment: offset > 0 || !isLast ? { id: readUint16(bytes, 4), offset, isLast } : undefined,
  };
}

function readIpv6(bytes: Uint8Array): IpPacket | undefined {
  if (bytes.length < IPV6_HEADER_LENGTH) return undefined;
  const length = readUint16(bytes, 4) || bytes.length - IPV6_HEADER_LENGTH;
  return skipExtensions({
    source: bytes.subarray(8, 24),
    destination: bytes.subarray(24, 40),
    protocol: bytes[6],
    payload: bytes.subarray(IPV6_HEADER_LENGTH, IPV6_HEADER_LENGTH + length),
    length,
  });
}

/** Passes IPv6's extension headers, up to the transport or to a fragment's data. */
export function skipExtensions(packet: IpPacket): IpPacket | undefined {
  let { protocol, payload, destination } = packet;
  let fragment: Fragment | undefined;
  while (!fragment && packet.source.length > 4 && EXTENSIONS.includes(protocol)) {
    const length = extensionLength(protocol, payload[1]);
    if (!(length <= payload.length)) return undefined;
    if (protocol === Extension.fragment) {
      const offset = readUint16(payload, 2) & 0xfff8;
      fragment = { id: readUint32(payload, 4), offset, isLast: (payload[3] & 1) === 0 };
    } else if (protocol === Extension.routing && payload[3] > 0 && length >= 24) {
      // RFC 8200 §8.1: the transport knows only the final destination.
      const at = payload[2] === SEGMENT_ROUTING ? 8 : length - 16;
      destination = payload.subarray(at, at + 16);
    }
    protocol = payload[0];
    payload = payload.subarray(length);
  }
  const length = packet.length - (packet.payload.length - payload.length);
  return { source: packet.source, destination, protocol, payload, length, fragment };
}

function extensionLength(type: number, lengthField: number): number {
  if (type === Extension.fragment) return 8;
  return type === Extension.authentication ? (lengthField + 2) * 4 : (lengthField + 1) * 8;
}
