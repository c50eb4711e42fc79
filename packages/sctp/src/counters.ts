import type { SctpDiscards } from './types.ts';

/** The running totals of SctpStats. Parts add to them, and never decide by them. */
export class Counters {
  packetsSent = 0;
  packetsReceived = 0;
  bytesSent = 0;
  bytesReceived = 0;
  messagesSent = 0;
  messagesReceived = 0;
  messagesAbandoned = 0;
  tsnsSent = 0;
  retransmissions = 0;
  fastRetransmits = 0;
  tailLossProbes = 0;
  retransmissionTimeouts = 0;
  readonly checksumsComputed = { sent: 0, received: 0 };
  readonly checksumsSaved = { sent: 0, received: 0 };
  readonly discards: Record<keyof SctpDiscards, number> = {
    checksum: 0,
    malformed: 0,
    verificationTag: 0,
    authentication: 0,
    cookie: 0,
    outOfTheBlue: 0,
    window: 0,
    duplicate: 0,
  };
}
