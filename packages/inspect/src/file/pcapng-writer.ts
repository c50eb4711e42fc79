// Wireshark finds SCTP in UDP only on port 9899, and inside DTLS not at all. So each packet is
// written straight after an IP header, and its comment says what really carried it.
import { createChecksum } from '@sealane/checksum';
import { canonicalAddress, encodeAddress } from '@sealane/sctp/codecs';
import { type Address, ByteWriter, concatBytes, writeUint16 } from '@sealane/wire';
import { IPV4_HEADER_LENGTH, IpProtocol, LinkType } from '../network/numbers.ts';
import {
  BLOCK_OVERHEAD,
  BlockType,
  BYTE_ORDER_MAGIC,
  describeCarrier,
  OptionCode,
} from './pcapng-format.ts';

export interface TappedPacket {
  readonly direction: 'in' | 'out';
  readonly layer: 'udp' | 'raw' | 'decrypted';
  readonly local: Address;
  readonly remote: Address;
  readonly sctp: Uint8Array;
}

const HOP_LIMIT = 64;
const DONT_FRAGMENT = 0x4000;
const UNKNOWN_LENGTH = new Uint8Array(8).fill(0xff);
const NO_SNAP_LENGTH = 0;
const IPV4_MAPPED_PREFIX = Uint8Array.of(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff);

const encoder = new TextEncoder();

/** A section with one interface. */
export function encodeCaptureHeader(): Uint8Array {
  const section = new ByteWriter().uint32(BYTE_ORDER_MAGIC).uint16(1).uint16(0);
  addOnlyOption(section.bytes(UNKNOWN_LENGTH), OptionCode.application, encoder.encode('Sealane'));
  const device = new ByteWriter().uint16(LinkType.raw).uint16(0).uint32(NO_SNAP_LENGTH);
  return concatBytes([block(BlockType.section, section), block(BlockType.interface, device)]);
}

/** `time` is in milliseconds since 1970. */
export function encodeCapturedPacket(packet: TappedPacket, time: number): Uint8Array {
  const { direction, layer, local, remote, sctp } = packet;
  const [source, destination] = direction === 'in' ? [remote, local] : [local, remote];
  const header = ipHeader(addressBytes(source.host), addressBytes(destination.host), sctp.length);
  const length = header.length + sctp.length;
  const body = stamped(time).uint32(length).uint32(length).bytes(header).bytes(sctp);
  body.padToFour();
  if (layer !== 'raw') {
    const comment = describeCarrier({
      decrypted: layer === 'decrypted',
      sourcePort: source.port,
      destinationPort: destination.port,
    });
    addOnlyOption(body, OptionCode.comment, encoder.encode(comment));
  }
  return block(BlockType.packet, body);
}

/** Records how many packets have been left out since the capture began. */
export function encodeDropCount(count: number, time: number): Uint8Array {
  const body = stamped(time);
  addOnlyOption(body, OptionCode.droppedBySystem, uint64(new ByteWriter(), count).finish());
  return block(BlockType.statistics, body);
}

function block(type: number, body: ByteWriter): Uint8Array {
  const bytes = body.finish();
  const length = BLOCK_OVERHEAD + bytes.length;
  const frame = new ByteWriter().uint32(type).uint32(length).finish();
  return concatBytes([frame, bytes, frame.subarray(4)]);
}

/** The interface's number, and microseconds. */
function stamped(time: number): ByteWriter {
  return uint64(new ByteWriter().uint32(0), Math.round(time * 1000));
}

function uint64(writer: ByteWriter, value: number): ByteWriter {
  return writer.uint32(Math.floor(value / 2 ** 32)).uint32(value >>> 0);
}

function addOnlyOption(body: ByteWriter, code: number, value: Uint8Array): void {
  body.uint16(code).vector(2, value).padToFour();
  body.uint16(OptionCode.end).uint16(0);
}

/** Four bytes for IPv4, mapped or not, and for a host that is no address or stands for any. */
function addressBytes(host: string): Uint8Array {
  const address = canonicalAddress(host.replace(/%.*/, '').replace(/^::ffff:(?=\d+\.)/i, ''));
  return address && address !== '::' ? encodeAddress(address).value : new Uint8Array(4);
}

function ipHeader(source: Uint8Array, destination: Uint8Array, length: number): Uint8Array {
  const writer = new ByteWriter();
  if (source.length > 4 || destination.length > 4) {
    writer.uint32(0x6000_0000).uint16(length).uint8(IpProtocol.sctp).uint8(HOP_LIMIT);
    return writer.bytes(asIpv6(source)).bytes(asIpv6(destination)).finish();
  }
  writer.uint16(0x4500).uint16(IPV4_HEADER_LENGTH + length);
  writer.uint32(DONT_FRAGMENT).uint8(HOP_LIMIT).uint8(IpProtocol.sctp).uint16(0);
  const header = writer.bytes(source).bytes(destination).finish();
  writeUint16(header, 10, createChecksum('internet').update(header).digest());
  return header;
}

function asIpv6(address: Uint8Array): Uint8Array {
  if (address.length > 4) return address;
  const isAny = address.every((byte) => byte === 0);
  return isAny ? new Uint8Array(16) : concatBytes([IPV4_MAPPED_PREFIX, address]);
}
