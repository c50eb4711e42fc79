export const [FIN, SYN, RST, ACK] = [0x01, 0x02, 0x04, 0x10];

const ipv6 = (last) => Uint8Array.of(0xfd, ...new Array(14).fill(0), last);
export const IPV4 = { source: Uint8Array.of(10, 0, 0, 1), destination: Uint8Array.of(10, 0, 0, 2) };
export const IPV6 = { source: ipv6(1), destination: ipv6(2) };
export const FAMILIES = [
  ['IPv4', IPV4],
  ['IPv6', IPV6],
];

export const STANDARD = { algorithm: 'internet' };
export const FLETCHER8 = { algorithm: 'fletcher8' };
export const FLETCHER16 = { algorithm: 'fletcher16' };
export const CRC32C = { algorithm: 'crc32c' };
export const OWN_OPTION = { algorithm: 'crc32c', optionKind: 253 };
export const ALTERNATES = [FLETCHER8, FLETCHER16, CRC32C, OWN_OPTION];

export const mssOption = (mss) => [2, 4, mss >>> 8, mss & 0xff];

/** A TCP segment whose checksum field is zero. */
export function segmentOf({
  flags = ACK,
  options = [],
  data = '',
  ports = [40_000, 7],
  sequence = 1000,
  acknowledged = flags & ACK ? 2000 : 0,
} = {}) {
  const header = Buffer.alloc(20 + Math.ceil(options.length / 4) * 4);
  header.writeUint16BE(ports[0], 0);
  header.writeUint16BE(ports[1], 2);
  header.writeUint32BE(sequence >>> 0, 4);
  header.writeUint32BE(acknowledged >>> 0, 8);
  header.set([(header.length / 4) << 4, flags, 0xff, 0xff], 12);
  header.set(options, 20);
  return Buffer.concat([header, Buffer.from(data)]);
}

export const headerLengthOf = (segment) => (segment[12] >>> 4) * 4;
export const optionsOf = (segment) => [...segment.subarray(20, headerLengthOf(segment))];
export const hex = (bytes) => Buffer.from(bytes).toString('hex');
