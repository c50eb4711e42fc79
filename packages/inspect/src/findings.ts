// What the inspector reports. Each finding is also a line of `sealane inspect --json`.

export type Finding =
  | { readonly packet: PacketFinding }
  | { readonly event: TimelineEvent }
  | { readonly association: AssociationVerdict }
  | { readonly tcpFlow: TcpVerdict }
  | { readonly notice: Remark }
  | { readonly summary: Summary };

export type Emit = (finding: Finding) => void;

export interface Moment {
  /** From 1, as Wireshark counts. */
  readonly frame: number;
  /** Seconds since the first frame. */
  readonly time: number;
}

/** The client sent the INIT or the SYN. Where neither is in the capture, A spoke first. */
export type Role = 'client' | 'server' | 'A' | 'B';

export type ChecksumStatus = 'correct' | 'zeroAllowed' | 'zeroUnjudged' | 'wrong' | 'notCaptured';
export type HmacStatus = 'verified' | 'wrong' | 'unchecked';
export type ExporterLabel = 'standard' | 'trailing-nul';

export interface AuthFinding {
  readonly keyId: number;
  readonly hmac: HmacStatus;
  readonly label?: ExporterLabel | undefined;
}

export interface PacketFinding extends Moment {
  /** Of its association. */
  readonly id: number;
  readonly from: Role;
  readonly chunks: readonly string[];
  readonly checksum: ChecksumStatus;
  readonly auth: AuthFinding | undefined;
}

export interface TimelineEvent extends Moment {
  /** Of its association or TCP flow. */
  readonly id: number;
  readonly from: Role;
  readonly text: string;
}

export interface Remark {
  readonly severity: 'failure' | 'warning' | 'note';
  readonly code: string;
  readonly text: string;
}

export interface SideReport {
  readonly role: Role;
  readonly port: number;
  /** Each with its UDP port, if SCTP travelled in UDP. */
  readonly addresses: readonly string[];
  readonly packets: number;
  readonly dataChunks: number;
  readonly dataBytes: number;
  readonly retransmissions: number;
  /** Chunks seen once, but after later ones: lost before the point of capture, or reordered. */
  readonly lateChunks: number;
}

export interface KeyReport extends Readonly<Record<HmacStatus, number>> {
  readonly keyId: number;
  readonly algorithms: readonly string[];
  /** The DTLS connection that exported it. */
  readonly connection: number | undefined;
  readonly labels: Partial<Record<Role, ExporterLabel>>;
}

export interface ConnectionReport {
  readonly number: number;
  readonly frame: number;
  readonly startedBy: Role;
  readonly clientRandom: string;
  readonly version: string | undefined;
  readonly cipherSuite: string | undefined;
  readonly state: 'unanswered' | 'encrypted' | 'unfinished' | 'established' | 'closed';
}

export interface AssociationVerdict {
  readonly id: number;
  readonly sides: readonly SideReport[];
  readonly carrier: 'ip' | 'udp' | 'decrypted';
  readonly mode: 'sctp' | 'webrtc' | 'dtls-sctp' | 'rfc6083';
  readonly outcome: 'failed' | 'closed' | 'aborted' | 'open';
  readonly ending: string;
  /** The gravest first. */
  readonly remarks: readonly Remark[];
  /** Undefined unless the INIT and the INIT ACK are both in the capture. */
  readonly negotiated: readonly string[] | undefined;
  readonly checksums: Readonly<Record<ChecksumStatus, number>>;
  readonly hmacs: Readonly<Record<HmacStatus, number>>;
  /** Both lists hold the latest only. The timeline has them all. */
  readonly keys: readonly KeyReport[];
  readonly connections: readonly ConnectionReport[];
  readonly rekeys: number;
  readonly controlMessages: number;
}

export interface TcpVerdict {
  readonly id: number;
  readonly client: string;
  readonly server: string;
  readonly negotiated: string;
  readonly segments: Readonly<Record<SegmentStatus, number>>;
  readonly remarks: readonly Remark[];
}

export type SegmentStatus = 'correct' | 'wrong' | 'misplacedOption' | 'unchecked';

export interface Summary {
  sctpPackets: number;
  badChecksums: number;
  authChunks: number;
  authVerified: number;
}

export function failure(code: string, text: string): Remark {
  return { severity: 'failure', code, text };
}

export function warning(code: string, text: string): Remark {
  return { severity: 'warning', code, text };
}

export function note(code: string, text: string): Remark {
  return { severity: 'note', code, text };
}
