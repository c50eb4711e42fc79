import type { GatewayHeader, OfType } from '@sealane/envelope';
import { fromPayload, toContent } from './content.ts';
import { Emitter } from './emitter.ts';
import { closed, errorFrom, FINAL_FOR_ROOM, SealaneError } from './errors.ts';
import type { PieceWindow } from './files/piece-window.ts';
import { Transfers } from './files/transfers.ts';
import { type Content, type Outbox, tooLarge } from './outbox.ts';
import { backOff, deferQuietly, randomId, type Timer } from './support.ts';
import type { Connection, RoomFrame } from './transport/connection.ts';
import type {
  FileReceipt,
  JoinOptions,
  Member,
  Message,
  Room,
  RoomEvents,
  SendFileOptions,
} from './types.ts';

/** With its header, an unreliable message has to fit in one part. */
const MAX_UNRELIABLE_SIZE = 32 * 1024;
/** An unreliable message is dropped rather than wait behind more than this. */
const MAX_UNRELIABLE_BACKLOG = 512 * 1024;

type State =
  | { readonly name: 'offline' }
  | { readonly name: 'closed'; readonly error: SealaneError }
  | {
      readonly name: 'joining' | 'replaying' | 'live';
      readonly connection: Connection;
      readonly joinId: number;
    };

export interface RoomHost {
  readonly outbox: Outbox;
  readonly pieces: PieceWindow;
  onClose(): void;
}

/** A membership that outlasts connections, by remembering the last position that it had. */
export class ClientRoom<Json> extends Emitter<RoomEvents<Json>> implements Room<Json> {
  readonly name: string;
  self: Member | undefined;
  /** That of the last message that it had. */
  position: string | undefined;
  readonly #host: RoomHost;
  readonly #wantsHistory: boolean;
  readonly #ready = deferQuietly();
  /** Shows the gateway that a membership on a new connection is this one's successor. */
  readonly #secret = randomId();
  readonly #ownIds = new Set<string>();
  readonly #transfers: Transfers;
  #members: Map<string, Member> | undefined;
  #state: State = { name: 'offline' };
  #left: Promise<void> | undefined;
  #failedJoins = 0;
  #timer: Timer | undefined;

  constructor(name: string, { history, after }: JoinOptions, host: RoomHost) {
    super();
    this.name = name;
    this.#host = host;
    this.#wantsHistory = Boolean(history);
    this.position = after;
    this.#transfers = new Transfers(this, host.pieces, (file) => this.emit('file', file));
  }

  get ready(): Promise<void> {
    return this.#ready.promise;
  }

  get members(): readonly Member[] {
    return [...(this.#members?.values() ?? [])];
  }

  get isLeaving(): boolean {
    return this.#left !== undefined;
  }

  get connection(): Connection | undefined {
    const state = this.#state;
    return state.name === 'replaying' || state.name === 'live' ? state.connection : undefined;
  }

  /** A member that may only publish is live without a position, and expects no echo. */
  get isAnchored(): boolean {
    return this.position !== undefined || this.#state.name === 'live';
  }

  send(data: unknown, options?: { reliable?: boolean }): Promise<string>;
  async send(data: unknown, options?: { reliable?: boolean }): Promise<string | undefined> {
    this.#checkOpen();
    const content = toContent(data);
    if (options?.reliable !== false) return this.#host.outbox.add(this, content);
    this.#sendUnreliably(content);
    return undefined;
  }

  async sendFile(file: Blob, options: SendFileOptions = {}): Promise<FileReceipt> {
    this.#checkOpen();
    return this.#transfers.send(file, options);
  }

  leave(): Promise<void> {
    this.#left ??= this.#host.outbox.settled(this).then(() => this.close());
    return this.#left;
  }

  join(connection: Connection): void {
    if (this.#state.name === 'closed') return;
    const id = connection.nextId();
    const history = this.#wantsHistory;
    this.#state = { name: 'joining', connection, joinId: id };
    connection.send({
      type: 'join',
      id,
      room: this.name,
      after: this.position,
      history,
      secret: this.#secret,
      replaces: this.self?.id,
    });
  }

  handleDisconnection(): void {
    clearTimeout(this.#timer);
    this.#state = { name: 'offline' };
  }

  tick(): void {
    this.#transfers.tick();
  }

  close(error?: SealaneError): void {
    const state = this.#state;
    if (state.name === 'closed') return;
    const reason = error ?? closed();
    clearTimeout(this.#timer);
    this.#transfers.close(reason);
    if (state.name !== 'offline') state.connection.send({ type: 'leave', room: this.name });
    this.#state = { name: 'closed', error: reason };
    this.#host.outbox.abandon(this, reason);
    this.#ready.reject(reason);
    this.#host.onClose();
    this.emit('close', error);
  }

  handleFrame({ header, payload }: RoomFrame): void {
    const state = this.#state;
    if (!('joinId' in state)) return;
    if (header.type === 'joined' || header.type === 'removed') {
      if (header.id !== state.joinId) return;
      if (header.type === 'removed') this.#handleRemoval(errorFrom(header), state.connection);
      else this.#handleJoined(header.member, state);
      return;
    }
    // Until then, frames belong to an earlier membership.
    if (state.name === 'joining') return;

    switch (header.type) {
      case 'members':
        this.#state = { ...state, name: 'replaying' };
        this.#replaceMembers(header.members);
        break;
      case 'synced':
        this.#state = { ...state, name: 'live' };
        this.#handleSynced(header.position);
        break;
      case 'message':
        this.#handleMessage(header, payload);
        break;
      case 'gap':
        this.emit('gap', undefined);
        break;
      case 'presence':
      case 'changes': {
        const changes = header.type === 'changes' ? header.changes : [header];
        const news = changes.filter(({ member, present }) => this.#setPresence(member, present));
        if (news.length > 0) this.emit('members', this.members);
        break;
      }
      case 'warning':
        this.emit('warning', errorFrom(header));
        break;
      case 'file':
        this.#transfers.handleStep(header, payload);
    }
  }

  #checkOpen(): void {
    if (this.#state.name === 'closed') throw this.#state.error;
    if (this.#left) throw closed();
  }

  #sendUnreliably({ kind, payload }: Content): void {
    if (payload.length > MAX_UNRELIABLE_SIZE) throw tooLarge(MAX_UNRELIABLE_SIZE);
    const { connection } = this;
    if (connection && connection.link.bufferedAmount('unreliable') < MAX_UNRELIABLE_BACKLOG) {
      connection.send({ type: 'broadcast', room: this.name, kind }, payload, 'unreliable');
    }
  }

  #handleJoined(member: Member, state: Extract<State, { joinId: number }>): void {
    this.#state = { ...state, name: 'replaying' };
    this.self = member;
    this.#ownIds.add(member.id);
    this.#host.outbox.flush();
    this.#transfers.handleJoined();
  }

  #handleRemoval(error: SealaneError, connection: Connection): void {
    if (FINAL_FOR_ROOM.includes(error.code)) {
      this.close(error);
    } else {
      this.handleDisconnection();
      this.#timer = setTimeout(() => this.join(connection), backOff(this.#failedJoins++));
      this.emit('warning', error);
    }
  }

  #handleSynced(position: string | undefined): void {
    // Only a member that may not receive gets no position.
    if (this.position !== undefined && position === undefined) {
      this.close(new SealaneError('ERR_FORBIDDEN', 'this token may not subscribe to the room'));
      return;
    }
    this.position = position;
    this.#failedJoins = 0;
    this.#host.outbox.flush();
    this.#ready.resolve();
  }

  #handleMessage(header: OfType<GatewayHeader, 'message'>, payload: Uint8Array): void {
    const { sender, kind, position } = header;
    this.position = position ?? this.position;
    const own = this.#ownIds.has(sender.id);
    const replayed = position !== undefined && this.#state.name === 'replaying';
    const data = fromPayload(kind, payload);
    this.emit('message', { sender, kind, data, position, own, replayed } as Message<Json>);
  }

  /** The first list is no news. A later one says who came and went during an absence. */
  #replaceMembers(members: readonly Member[]): void {
    const current = new Map(members.map((member) => [member.id, member]));
    this.#members ??= current;
    for (const member of this.members) this.#setPresence(member, current.has(member.id));
    for (const member of members) this.#setPresence(member, true);
    this.emit('members', this.members);
  }

  /** Returns whether that changed anything. This client's earlier memberships are left out. */
  #setPresence(member: Member, isInRoom: boolean): boolean {
    const isOwn = this.#ownIds.has(member.id);
    const isPresent = isInRoom && (!isOwn || member.id === this.self?.id);
    const members = this.#members;
    if (!members || members.has(member.id) === isPresent) return false;
    if (isPresent) members.set(member.id, member);
    else members.delete(member.id);
    if (!isOwn) this.emit(isPresent ? 'join' : 'leave', member);
    return true;
  }
}
