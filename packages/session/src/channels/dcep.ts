// RFC 8832 §5: the two messages of the Data Channel Establishment Protocol.
import { ByteReader, ByteWriter, type DataEvent, DecodeError } from '@sealane/wire';
import { PPID_DCEP } from './ppid.ts';
import type { ChannelProperties } from './properties.ts';

export const DCEP_ACK = 0x02;
export const DCEP_OPEN = 0x03;

export const ACK_MESSAGE: Uint8Array = Uint8Array.of(DCEP_ACK);

// A channel type is one of three kinds of reliability, with the top bit set if it is unordered.
const RELIABLE = 0x00;
const LIMITED_RETRANSMISSIONS = 0x01;
const LIMITED_LIFETIME = 0x02;
const UNORDERED = 0x80;

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true });

export function writeOpen(properties: ChannelProperties): Uint8Array {
  const label = encoder.encode(properties.label);
  const protocol = encoder.encode(properties.protocol);
  return new ByteWriter()
    .uint8(DCEP_OPEN)
    .uint8(reliabilityOf(properties) | (properties.ordered ? 0 : UNORDERED))
    .uint16(properties.priority)
    .uint32(properties.maxRetransmits ?? properties.maxPacketLifeTime ?? 0)
    .uint16(label.length)
    .uint16(protocol.length)
    .bytes(label)
    .bytes(protocol)
    .finish();
}

/** Throws a DecodeError for anything but a well-formed OPEN. */
export function readOpen(message: Uint8Array): ChannelProperties {
  const reader = new ByteReader(message);
  if (reader.uint8() !== DCEP_OPEN) throw new DecodeError('the message is not an OPEN');
  const channelType = reader.uint8();
  const reliability = channelType & ~UNORDERED;
  if (reliability > LIMITED_LIFETIME) throw new DecodeError('the channel type is unknown');
  const priority = reader.uint16();
  const limit = reader.uint32();
  const labelLength = reader.uint16();
  const protocolLength = reader.uint16();
  const label = decodeText(reader.bytes(labelLength));
  const protocol = decodeText(reader.bytes(protocolLength));
  reader.expectEnd();
  return {
    label,
    protocol,
    ordered: (channelType & UNORDERED) === 0,
    maxRetransmits: reliability === LIMITED_RETRANSMISSIONS ? limit : undefined,
    maxPacketLifeTime: reliability === LIMITED_LIFETIME ? limit : undefined,
    priority,
  };
}

export function tryReadOpen(message: Uint8Array): ChannelProperties | undefined {
  try {
    return readOpen(message);
  } catch (error) {
    if (error instanceof DecodeError) return undefined;
    throw error;
  }
}

/** Whether this is a whole, well-formed OPEN, which tells a peer that speaks DCEP from others. */
export function isChannelOpen({ ppid, first, last, bytes }: DataEvent): boolean {
  return ppid === PPID_DCEP && first && last && tryReadOpen(bytes) !== undefined;
}

function reliabilityOf(properties: ChannelProperties): number {
  if (properties.maxRetransmits !== undefined) return LIMITED_RETRANSMISSIONS;
  return properties.maxPacketLifeTime === undefined ? RELIABLE : LIMITED_LIFETIME;
}

function decodeText(bytes: Uint8Array): string {
  try {
    return decoder.decode(bytes);
  } catch {
    throw new DecodeError('the label or the protocol is not UTF-8');
  }
}
