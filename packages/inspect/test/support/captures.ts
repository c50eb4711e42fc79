// Builds captures straight from the formats' figures, sharing no code with the inspector.
import { crc32c } from '@sealane/checksum';

type Bytes = Uint8Array | number[];

export const join = (...parts: Bytes[]) => Buffer.concat(parts.map((part) => Buffer.from(part)));
export const u16 = (value: number) => [(value >>> 8) & 0xff, value & 0xff];
export const u32 = (value: number) => [...u16(value >>> 16), ...u16(value)];
export const padded = (bytes: Bytes) => join(bytes, Buffer.alloc(-bytes.length & 3));

export const RAW_IP = 101;

/** The frames are a second apart. */
export function pcap(frames: Uint8Array[], linkType = RAW_IP, form = { big: false, nano: false }) {
  const order = (bytes: number[]) => (form.big ? bytes : bytes.reverse());
  const words = (...values: number[]) => values.flatMap((value) => order(u32(value)));
  const header = [
    ...words(form.nano ? 0xa1b23c4d : 0xa1b2c3d4),
    ...[2, 4].flatMap((version) => order(u16(version))),
    ...words(0, 0, 262_144, linkType),
  ];
  const fraction = (index: number) => (index % 2) * (form.nano ? 250_000_000 : 250_000);
  const records = frames.flatMap((frame, index) => [
    Buffer.from(words(1_700_000_000 + index, fraction(index), frame.length, frame.length)),
    frame,
  ]);
  return Buffer.concat([Buffer.from(header), ...records]);
}

/** A big-endian pcapng block. */
export function block(type: number, ...body: Bytes[]) {
  const bytes = padded(join(...body));
  return join(u32(type), u32(bytes.length + 12), bytes, u32(bytes.length + 12));
}

export const SECTION = block(0x0a0d0d0a, u32(0x1a2b3c4d), u16(1), u16(0), u32(-1), u32(-1));

/** The frames of a little-endian pcap file. */
export function framesOf(file: Buffer) {
  const frames: Buffer[] = [];
  for (let at = 24; at < file.length; at += 16 + file.readUInt32LE(at + 8)) {
    frames.push(Buffer.from(file.subarray(at + 16, at + 16 + file.readUInt32LE(at + 8))));
  }
  return frames;
}

/** Takes an Ethernet frame with IPv4. */
export function unwrap(frame: Buffer) {
  const ip = frame.subarray(14, 14 + frame.readUInt16BE(16));
  return { ip, from: ip[14] * 16 + ip[15], to: ip[18] * 16 + ip[19], payload: ip.subarray(20) };
}

export const address4 = (host: number) => Buffer.from([10, 0, ...u16(host)]);
export const address6 = (host: number) => join([0xfd], Buffer.alloc(13), u16(host));

export function ipv4(from: number, to: number, protocol: number, payload: Bytes, fragment = 0) {
  const start = [0x45, 0, ...u16(20 + payload.length), 0, 7, ...u16(fragment), 64, protocol, 0, 0];
  return join(start, address4(from), address4(to), payload);
}

export function ipv6(from: number, to: number, next: number, payload: Bytes) {
  const start = [0x60, 0, 0, 0, ...u16(payload.length), next, 64];
  return join(start, address6(from), address6(to), payload);
}

export function udp(from: number, to: number, payload: Bytes) {
  return join(u16(from), u16(to), u16(8 + payload.length), u16(0), payload);
}

/** A chunk or a parameter: `head` is the type and flags, or the type. */
export function tlv(head: number, ...value: Bytes[]) {
  const bytes = join(...value);
  return padded(join(u16(head), u16(4 + bytes.length), bytes));
}

export function withCrc(packet: Buffer) {
  packet.writeUInt32LE(0, 8);
  packet.writeUInt32LE(crc32c(packet), 8);
  return packet;
}

export const init = (type: 1 | 2, tag: number, ...parameters: Bytes[]) =>
  tlv(type << 8, u32(tag), u32(65_536), u16(10), u16(10), u32(100), ...parameters);
export const data = (tsn: number, payload: Bytes | string, { flags = 3, ppid = 0 } = {}) =>
  tlv(flags, u32(tsn), u16(0), u16(0), u32(ppid), Buffer.from(payload));
export const sack = (tsn: number, window = 65_536) => tlv(0x0300, u32(tsn), u32(window), u32(0));
export const COOKIE_ECHO = tlv(0x0a00, u32(1));
export const COOKIE_ACK = tlv(0x0b00);

/** Makes the IP packets of an association between host 1, port 1000, and host 2, port 2000. */
export function conversation({ clientTag = 0x11, serverTag = 0x22, client = 1 } = {}) {
  const packet = (isClient: boolean, tag: number, chunks: Bytes[]) => {
    const ports = isClient ? [1000, 2000] : [2000, 1000];
    const sctp = withCrc(join(ports.flatMap(u16), u32(tag), u32(0), ...chunks));
    return isClient ? ipv4(client, 2, 132, sctp) : ipv4(2, client, 132, sctp);
  };
  const opening = (clientParameters: Bytes[] = [], serverParameters = clientParameters) => [
    packet(true, 0, [init(1, clientTag, ...clientParameters)]),
    packet(false, clientTag, [init(2, serverTag, tlv(7, u32(1)), ...serverParameters)]),
    packet(true, serverTag, [COOKIE_ECHO]),
    packet(false, clientTag, [COOKIE_ACK]),
  ];
  return {
    packet,
    opening,
    client: (...chunks: Bytes[]) => packet(true, serverTag, chunks),
    server: (...chunks: Bytes[]) => packet(false, clientTag, chunks),
  };
}

/** Takes an IPv4 packet with SCTP. */
export function withChecksum(packet: Buffer, checksum: number) {
  const copy = Buffer.from(packet);
  copy.writeUInt32BE(checksum, 28);
  return copy;
}
