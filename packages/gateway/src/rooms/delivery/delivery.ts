import type { RoomEvent } from '../../bus/index.ts';
import type { Load } from './queue-budget.ts';

/** What a waiting event counts for beyond its bytes, so that empty ones are bounded too. */
export const OVERHEAD = 128;

/** The kinds of broadcast that are not messages. No client can choose them. */
export const FILE_KIND = 'file';
export const PROGRESS_KIND = 'progress';
export const RETURN_KIND = 'return';

/** One event on its way to the members of this node, who all share it. */
export class Delivery {
  readonly room: string;
  readonly event: RoomEvent;
  /** The bytes of its data. */
  readonly size: number;
  /** The mailboxes that it waits in. */
  holders = 0;
  /** The same bytes, as counted while they are being sent. */
  readonly inTransit: Load;
  /** Its envelope, made for the first SDK member that takes it. */
  frame: Uint8Array | undefined;

  constructor(room: string, event: RoomEvent) {
    this.room = room;
    this.event = event;
    this.size = event.type === 'message' ? Buffer.byteLength(event.message.data) : 0;
    this.inTransit = { size: this.size, holders: 0 };
  }
}
