import type { LaneName } from '@sealane/envelope';
import type { SealaneError } from '../errors.ts';
import type { PeerConnection, Transport } from '../types.ts';

/** Carries the parts of frames, over either transport. */
export interface Link {
  readonly transport: Transport;
  readonly peerConnection?: PeerConnection;
  bufferedAmount(lane: LaneName): number;
  send(lane: LaneName, part: Uint8Array): void;
  close(): void;
}

export interface LinkListener {
  onPart(lane: LaneName, part: Uint8Array): void;
  /** May be called more than once, and after `close`. */
  onClose(error: SealaneError): void;
}

export interface Target {
  /** The gateway's URL, ending in a slash. */
  readonly base: URL;
  /** The latest, since a refresh replaces it. */
  token(): string | undefined;
}
