// Packets in words, for the trace.
import type { Datagram } from '@sealane/simulator';
import { type DecodedChunk, decodePacket } from '../../packages/sctp/src/packet/decode.ts';

export function describeDatagram({ bytes, from, to }: Datagram, isWebRtc: boolean): string {
  const content = isWebRtc ? (bytes[0] < 4 ? 'STUN' : 'DTLS') : describeSctp(bytes);
  return `  ${from.host} > ${to.host} ${bytes.length} bytes: ${content}`;
}

export function describeSctp(packet: Uint8Array): string {
  return decodePacket(packet).chunks.map(describeChunk).join(', ');
}

function describeChunk({ name, ...fields }: DecodedChunk): string {
  const words = Object.entries(fields).flatMap(([key, value]) => {
    if (value instanceof Uint8Array) return key === 'payload' ? `length=${value.length}` : [];
    if (typeof value !== 'object')
      return value === true ? key : value === false ? [] : `${key}=${value}`;
    const isList = Array.isArray(value) && value.length > 0 && !name.startsWith('INIT');
    return isList ? `${key}=${JSON.stringify(value, withoutBytes).replaceAll('"', '')}` : [];
  });
  return [name, ...words].join(' ');
}

function withoutBytes(_key: string, value: unknown): unknown {
  return value instanceof Uint8Array ? undefined : value;
}
