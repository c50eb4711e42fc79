import type { SealaneError } from '@sealane/wire';
import type { Position } from './bus/bus.ts';
import type { Entry } from './entry.ts';

/**
 * Where one member's entries go. Each way into a room has its own kind. If it throws while it is
 * given entries, its membership ends with that error.
 */
export interface Sink {
  /** Grows while the member reads, also in the middle of a long message. */
  readonly bytesSent: number;

  /** Whether it takes another entry now. If it does not, it calls `wake` once that may change. */
  hasRoom(wake: () => void): boolean;
  write(entry: Entry): void;

  /**
   * Takes or drops a message that is not stored, whether or not there is room. Without this
   * method such messages go with the others, and are dropped for a member that is behind.
   */
  offer?(entry: Entry): void;

  /** The member is on the room's list. `start` is the last position before the live messages. */
  onJoined?(start: Position): void;
  /** A resumable member fell too far behind. It goes on from the history when it reads again. */
  onOverflow?(error: SealaneError): void;
  /** The membership has ended without being left, and nothing more is written. */
  onEnd(reason: SealaneError): void;
}
