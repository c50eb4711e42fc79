// RFC 9260 §6.8 and Appendix A. The CRC32c is the one field that travels low byte first.
import type { crc32c } from '@sealane/checksum';
import { ChunkType } from './chunk.ts';

const CHECKSUM_OFFSET = 8;

export function checksumOf(packet: Uint8Array): number {
  const at = CHECKSUM_OFFSET;
  return (
    (packet[at] | (packet[at + 1] << 8) | (packet[at + 2] << 16) | (packet[at + 3] << 24)) >>> 0
  );
}

export function writeChecksum(buffer: Uint8Array, packetOffset: number, checksum: number): void {
  for (let index = 0; index < 4; index++) {
    buffer[packetOffset + CHECKSUM_OFFSET + index] = checksum >>> (8 * index);
  }
}

/** The field is cleared for the computation, and then put back. */
export function hasCorrectChecksum(packet: Uint8Array, compute: typeof crc32c): boolean {
  const received = checksumOf(packet);
  writeChecksum(packet, 0, 0);
  const computed = compute(packet, 0, packet.length);
  writeChecksum(packet, 0, received);
  return computed === received;
}

/** RFC 9653 §5.2: a packet with one of these chunks never carries a zero in place of its CRC. */
export function needsRealChecksum(chunkType: number): boolean {
  return (
    chunkType === ChunkType.init ||
    chunkType === ChunkType.cookieEcho ||
    chunkType === ChunkType.asconf
  );
}
