import { SealaneError } from '@sealane/wire';
import type { Carrier } from './pcapng-format.ts';

export interface Frame {
  /** Seconds since 1970. A simple packet block has none. */
  readonly time: number | undefined;
  readonly linkType: number;
  /** Lent until the handler returns. */
  readonly bytes: Uint8Array;
  readonly carrier?: Carrier | undefined;
}

export interface FrameSink {
  frame(frame: Frame): void;
  keyLog(file: Uint8Array): void;
  /** So many more packets were lost by the program that made the capture. */
  dropped(count: number): void;
}

export interface Request {
  readonly length: number;
  /** Whether a whole file may end before these bytes. */
  readonly mayEnd?: boolean;
}

/** Yields what it needs next, and is given just those bytes. Throws where the file is damaged. */
export type Parser = Generator<Request, never, Uint8Array>;

/** Of a frame or a block. Wireshark has the same limit for blocks. */
export const MAX_RECORD_LENGTH = 16 * 1024 * 1024;

export function damaged(reason: string): SealaneError {
  return new SealaneError('ERR_CAPTURE_DAMAGED', reason);
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}
