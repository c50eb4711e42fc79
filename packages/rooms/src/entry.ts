import type { SealaneError } from '@sealane/wire';
import type { Member, Position, RoomEvent } from './bus/bus.ts';

/** What anything that waits counts for beyond its bytes, so that empty messages are bounded too. */
export const OVERHEAD = 128;

/** The kind of the steps of a file transfer, which only SDK members get. No client can choose it. */
export const FILE_KIND = 'file';

export interface PresenceChange {
  readonly member: Member;
  readonly present: boolean;
}

/** What a member can be told. Only a resumable member gets the last three. */
export type EntryEvent =
  | Extract<RoomEvent, { type: 'message' | 'gap' }>
  | { readonly type: 'presence'; readonly changes: readonly PresenceChange[] }
  | { readonly type: 'members'; readonly members: readonly Member[] }
  /** What follows is live. */
  | { readonly type: 'synced'; readonly position: Position }
  /** The member fell behind, and what follows comes from the history. */
  | { readonly type: 'overflow'; readonly error: SealaneError };

/** Turns an entry into what one kind of sink writes. */
export type Encoder<Encoded> = (entry: Entry) => Encoded;

/** One event on its way to the members of this node, who all share it. */
export class Entry {
  readonly room: string;
  readonly event: EntryEvent;
  /** The bytes of a message's data, or an estimate for a list of members. */
  readonly size: number;
  /** Set for a message. */
  readonly senderId: string | undefined;
  /** Where a member stands that has had this. Set for a stored message, and for `synced`. */
  readonly position: Position | undefined;
  /** The logs and backlogs that it waits in. The budget keeps the count. */
  holders = 0;
  /** The same bytes, as counted while connections are sending them. */
  readonly inTransit: { readonly size: number; holders: number };
  readonly #encoders: Encoder<unknown>[] = [];
  readonly #encodings: unknown[] = [];

  constructor(room: string, event: EntryEvent) {
    this.room = room;
    this.event = event;
    this.size = sizeOf(event);
    this.senderId = event.type === 'message' ? event.message.sender.id : undefined;
    this.position = 'position' in event ? event.position : undefined;
    this.inTransit = { size: this.size, holders: 0 };
  }

  get isFileStep(): boolean {
    return this.event.type === 'message' && this.event.message.kind === FILE_KIND;
  }

  /** Calls the encoder for the first member that needs it, and gives the others the same result. */
  encode<Encoded>(encoder: Encoder<Encoded>): Encoded {
    const index = this.#encoders.indexOf(encoder);
    if (index >= 0) return this.#encodings[index] as Encoded;
    const encoded = encoder(this);
    this.#encoders.push(encoder);
    this.#encodings.push(encoded);
    return encoded;
  }
}

function sizeOf(event: EntryEvent): number {
  if (event.type === 'message') return Buffer.byteLength(event.message.data);
  if (event.type === 'presence') return event.changes.length * OVERHEAD;
  return event.type === 'members' ? event.members.length * OVERHEAD : 0;
}
