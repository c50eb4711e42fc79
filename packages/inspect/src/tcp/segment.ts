// RFC 9293 §3.1, as far as is needed to tell flows apart.
import { readUint16, readUint32 } from '@sealane/wire';
import { hostOf, type IpPacket } from '../network/ip.ts';
import { formatAddress } from '../words.ts';

const MIN_HEADER_LENGTH = 20;
const Flag = { fin: 0x01, syn: 0x02, reset: 0x04, ack: 0x10 };

export interface Segment {
  readonly source: Uint8Array;
  readonly destination: Uint8Array;
  readonly from: string;
  readonly to: string;
  readonly sequence: number;
  readonly isSyn: boolean;
  readonly isAck: boolean;
  readonly isFin: boolean;
  readonly isReset: boolean;
  readonly header: Uint8Array;
  /** Undefined if the snap length cut it. */
  readonly whole: Uint8Array | undefined;
  readonly dataLength: number;
}

export function readSegment({
  source,
  destination,
  payload,
  length,
}: IpPacket): Segment | undefined {
  if (payload.length < MIN_HEADER_LENGTH) return undefined;
  const headerLength = (payload[12] >> 4) * 4;
  const has = (flag: number): boolean => (payload[13] & flag) !== 0;
  return {
    source,
    destination,
    from: formatAddress(hostOf(source), readUint16(payload, 0)),
    to: formatAddress(hostOf(destination), readUint16(payload, 2)),
    sequence: readUint32(payload, 4),
    isSyn: has(Flag.syn),
    isAck: has(Flag.ack),
    isFin: has(Flag.fin),
    isReset: has(Flag.reset),
    header: payload.subarray(0, headerLength),
    whole: payload.length === length ? payload : undefined,
    dataLength: length - headerLength,
  };
}
