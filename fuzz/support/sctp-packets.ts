import { crc32c } from '@sealane/checksum';
import { writeChecksum } from '../../packages/sctp/src/packet/checksum.ts';
import { COMMON_HEADER_LENGTH } from '../../packages/sctp/src/packet/header.ts';

/** Changes the packet. */
export function withChecksum(packet: Uint8Array): Uint8Array {
  if (packet.length < COMMON_HEADER_LENGTH) return packet;
  writeChecksum(packet, 0, 0);
  writeChecksum(packet, 0, crc32c(packet));
  return packet;
}
