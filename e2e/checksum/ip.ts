import { createChecksum } from '@sealane/checksum';
import { ByteWriter } from '@sealane/wire';

const TCP = 6;
const HOP_LIMIT = 64;

export function ipPacketOf(segment: Uint8Array, { source, destination }) {
  const writer = new ByteWriter();
  if (source.length === 16) {
    writer.uint32(0x60000000).uint16(segment.length).uint8(TCP).uint8(HOP_LIMIT);
    return Buffer.from(writer.bytes(source).bytes(destination).bytes(segment).finish());
  }
  writer
    .uint16(0x4500)
    .uint16(20 + segment.length)
    .uint32(0)
    .uint8(HOP_LIMIT)
    .uint8(TCP)
    .uint16(0);
  const header = Buffer.from(writer.bytes(source).bytes(destination).finish());
  header.writeUint16BE(createChecksum('internet').update(header).digest(), 10);
  return Buffer.concat([header, segment]);
}

/** Undefined for another protocol. */
export function segmentIn(packet: Buffer) {
  if (packet[0] >>> 4 === 6) return packet[6] === TCP ? packet.subarray(40) : undefined;
  return packet[9] === TCP ? packet.subarray((packet[0] & 0x0f) * 4) : undefined;
}
