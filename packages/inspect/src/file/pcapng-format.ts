// What the reader and the writer of pcapng share.

export const BlockType = {
  interface: 1,
  obsoletePacket: 2,
  simplePacket: 3,
  statistics: 5,
  packet: 6,
  secrets: 10,
  section: 0x0a0d0d0a,
} as const;

export const BYTE_ORDER_MAGIC = 0x1a2b3c4d;
/** The type, and the length at both ends. */
export const BLOCK_OVERHEAD = 12;

/** But for the first two, a code has its meaning only in one type of block. */
export const OptionCode = {
  end: 0,
  comment: 1,
  application: 4,
  droppedByInterface: 5,
  droppedBySystem: 7,
  timestampResolution: 9,
  timestampOffset: 14,
} as const;

/** What lay under an SCTP packet that Sealane wrote down as if it had travelled bare. */
export interface Carrier {
  readonly decrypted: boolean;
  readonly sourcePort: number;
  readonly destinationPort: number;
}

const DECRYPTED = 'SCTP decrypted from DTLS';
const CARRIER = new RegExp(`^(SCTP|${DECRYPTED}) in UDP (\\d{1,5}) > (\\d{1,5})$`);

/** A packet's comment, which people read in Wireshark too. */
export function describeCarrier({ decrypted, sourcePort, destinationPort }: Carrier): string {
  return `${decrypted ? DECRYPTED : 'SCTP'} in UDP ${sourcePort} > ${destinationPort}`;
}

export function readCarrier(comment: string): Carrier | undefined {
  const match = CARRIER.exec(comment);
  if (!match) return undefined;
  const [, kind, source, destination] = match;
  return {
    decrypted: kind === DECRYPTED,
    sourcePort: Number(source),
    destinationPort: Number(destination),
  };
}
