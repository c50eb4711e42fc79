import { randomUUID } from 'node:crypto';
import type { ClientHeader, OfType } from '@sealane/envelope';
import type { Position } from '@sealane/rooms';
import {
  type Caller,
  digest,
  type Entry,
  type Membership,
  parsePosition,
  type Rooms,
  type Sink,
  scopeKey,
} from '@sealane/rooms';
import type { SealaneError } from '@sealane/runtime';
import type { FileRelay } from './file-relay.ts';
import type { Outlet } from './outlet.ts';

/** No room has this epoch, so a position that cannot be read gives a gap and what is kept. */
const UNKNOWN_POSITION: Position = { epoch: '-', sequence: 0 };

/** The connection that a member belongs to. */
export interface MemberHost {
  readonly rooms: Rooms;
  readonly caller: Caller;
  readonly outlet: Outlet;
  readonly files: FileRelay;
  onOverflow(error: SealaneError): void;
  /** The room has been left, though the client did not ask. */
  onRemoved(request: JoinRequest, reason: SealaneError): void;
}

export type JoinRequest = OfType<ClientHeader, 'join'>;

/** An SDK client in one room. */
export class SdkMember implements Sink {
  /**
   * Stands for the client across its connections. Others see it, but it comes from a secret of the
   * client, so not even a caller of the same name can take it.
   */
  readonly party: string;
  readonly membership: Membership;
  readonly #host: MemberHost;
  readonly #outlet: Outlet;
  readonly #request: JoinRequest;

  /** Throws the refusal if the caller may not join. */
  constructor(host: MemberHost, request: JoinRequest) {
    const { room, after, history, secret = randomUUID(), replaces } = request;
    this.#host = host;
    this.#outlet = host.outlet;
    this.#request = request;
    this.party = digest(scopeKey(host.caller, secret));
    this.membership = host.rooms.join(room, host.caller, this, {
      after: after === undefined ? undefined : (parsePosition(after) ?? UNKNOWN_POSITION),
      history,
      resumable: true,
      party: this.party,
      replaces,
    });
  }

  get bytesSent(): number {
    return this.#outlet.reliable.bytesSent;
  }

  hasRoom(wake: () => void): boolean {
    return this.#outlet.reliable.hasRoom(wake);
  }

  write(entry: Entry): void {
    this.#outlet.write(entry);
  }

  offer(entry: Entry): void {
    if (entry.isFileStep) this.#host.files.deliver(entry, this.membership.member.id);
    else this.#outlet.writeUnreliably(entry);
  }

  onJoined(): void {
    const { id, room } = this.#request;
    const { member, receives } = this.membership;
    this.#outlet.answer({ type: 'joined', id, room, member });
    if (!receives) this.#outlet.answer({ type: 'synced', room });
  }

  onOverflow(error: SealaneError): void {
    this.#host.onOverflow(error);
  }

  onEnd(reason: SealaneError): void {
    this.membership.leave();
    this.#host.onRemoved(this.#request, reason);
  }
}
