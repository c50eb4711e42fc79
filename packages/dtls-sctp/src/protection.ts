import type { Association, SctpEvent } from '@sealane/sctp';
import type { MessageSource, SealaneError } from '@sealane/wire';
import type { Connection } from './connections/connection.ts';
import type { ConnectionFactory } from './connections/connection-factory.ts';
import type { Emit } from './events.ts';
import type { DtlsSctpMode, DtlsSctpOptions, VerifiedPeer } from './options.ts';
import type { MessageSealer } from './send/message-sealer.ts';
import type { ProtocolLane } from './send/protocol-lane.ts';

/** What a session has whatever its mode. */
export interface SessionParts {
  readonly role: 'client' | 'server';
  readonly options: DtlsSctpOptions;
  readonly association: Association;
  readonly factory: ConnectionFactory;
  readonly sealer: MessageSealer;
  readonly lane: ProtocolLane;
  readonly emit: Emit;
  readonly handshakeTimeout: number;
  /** For the association and its first handshake together. */
  readonly connectBy: number;
}

/** The procedures of one mode. They throw a SealaneError to end the association. */
export interface Protection {
  readonly mode: DtlsSctpMode;
  /** The newest established connection. */
  readonly current: Connection | undefined;
  /** The connection for the next record of a user message, unless that has to wait. */
  readonly sealing: Connection | undefined;
  /** The peer's first record after the first handshake has not come, but a later one has. */
  readonly lacksFirstRecord: boolean;
  readonly acceptsMessages: boolean;
  readonly rekeyRequested: boolean;
  /** The memory that the peer's data takes, beyond what the association counts. */
  readonly heldBytes: number;
  stats(): { rekeys: number; connections: number; recordsOpened: number };
  /** Throws if the mode cannot carry the message. That ends nothing. */
  checkMessage(ppid: number, payload: Uint8Array | MessageSource): void;
  /** Sees every event of the association but `closed`. */
  handleEvent(event: SctpEvent, now: number): void;
  handleVerdict(handshakeId: number, verdict: VerifiedPeer | SealaneError, now: number): void;
  release(cost: number): void;
  requestRekey(): void;
  beginShutdown(): void;
  advance(now: number): void;
  nextDeadline(): number;
  /** Chooses a key under which the peer will hear an ABORT. */
  prepareAbort?(now: number): void;
  /** What to tell the application, given how SCTP ended. */
  outcome(sctpError: SealaneError | undefined): SealaneError | undefined;
  /** Wipes the keys. */
  destroy(): void;
}
