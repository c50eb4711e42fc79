/** One membership of one room. */
export interface Member {
  /** Public, so never a peer's id. */
  readonly id: string;
  readonly name: string;
  readonly transport: 'webrtc' | 'dtls-sctp' | 'rfc6083' | 'websocket' | 'http';
}

export interface RoomMessage {
  readonly sender: Member;
  /** Opaque to the bus: text, binary, json and so on. */
  readonly kind: string;
  /** Shared by all receivers and kept in the history, so nobody may change it. */
  readonly data: string | Uint8Array;
}

/** A place in a room's order. */
export interface Position {
  /** Letters, digits, `-` and `_`. A new epoch means that the numbering began again. */
  readonly epoch: string;
  /** Rises within a room, though not always by one. */
  readonly sequence: number;
}

export type RoomEvent =
  | {
      readonly type: 'message';
      readonly message: RoomMessage;
      /** None for a broadcast. */
      readonly position: Position | undefined;
    }
  | { readonly type: 'gap' }
  | { readonly type: 'joined' | 'left'; readonly member: Member };

export type Subscriber = (event: RoomEvent) => void;

export interface Subscription {
  /** The last position before the subscriber's first message. */
  readonly position: Position;
  unsubscribe(): void;
}

/** A member's place on its room's list. */
export interface Listing {
  leave(): void;
}

export type Json = null | boolean | number | string | Json[] | { [key: string]: Json | undefined };

export type Answerer = (request: Json) => Promise<Json>;

/**
 * Carries messages and presence between the members of rooms. A room's name is any text.
 *
 * What returns a promise or an iterable fails within a bound, with ERR_BUS_UNAVAILABLE while the
 * bus is not ready and ERR_BUS_CLOSED after `close`.
 */
export interface Bus {
  readonly nodeId: string;
  readonly ready: boolean;
  /** Why it is not ready, in words that anybody may be shown. */
  readonly trouble?: string | undefined;
  /** The most bytes of `data` in a message. */
  readonly maxMessageSize: number;

  /**
   * Numbers and stores a message, and resolves once it is durable. Calls with one `sender.id` keep
   * their order without waiting for each other. The same `key` in the same room within two minutes
   * gives the first position and delivers nothing.
   *
   * ERR_MESSAGE_TOO_LARGE is final. After ERR_BUS_UNAVAILABLE or ERR_BUS_BUSY the message may be
   * retried, so if it had a key, that sender's later messages are refused until the key comes again.
   *
   * A node that was frozen cannot tell how old a message is, and its key may be forgotten. So a
   * member that joined before then gets ERR_BUS_CLOSED for every message with a key, and must join
   * again on a new connection. A sender that is no member gets it for a few seconds.
   */
  publish(room: string, message: RoomMessage, key?: string): Promise<Position>;

  /** Not numbered and not stored. Never throws: what cannot be sent is dropped. */
  broadcast(room: string, message: RoomMessage): void;

  /**
   * Live events, which may begin before the promise resolves. No stored message is missed or
   * doubled, or else a gap event says so.
   */
  subscribe(room: string, subscriber: Subscriber): Promise<Subscription>;

  /**
   * The stored messages in (after, until], with a gap event wherever some may be gone. Without
   * `after`, all that is kept, behind a gap event if the room has lost its beginning. `until` is a
   * position that this room gave, to a subscription or a message.
   */
  history(room: string, after: Position | undefined, until: Position): AsyncIterable<RoomEvent>;

  /** Tells the room's subscribers on every node, this one included. */
  join(room: string, member: Member): Promise<Listing>;
  members(room: string): Promise<Member[]>;

  /** Gives undefined if there is no such node, and ERR_NODE_FAILED if its handler throws. */
  ask(nodeId: string, request: Json): Promise<Json | undefined>;
  /** Sets this node's one handler. */
  answer(handler: Answerer): void;

  close(): Promise<void>;
}

export interface HistoryLimits {
  /** The messages that one room keeps. Default 10,000. */
  readonly messagesPerRoom: number;
  /** What all rooms keep together. Default 128 MiB. */
  readonly bytes: number;
  /** How long a message is kept. Default 1 hour. */
  readonly maxAge: number;
}

/** The part of pino that a bus uses. */
export type BusLog = Record<'info' | 'warn' | 'error', (fields: object, message: string) => void>;

/** How long a publisher's key is remembered, in milliseconds. */
export const DUPLICATE_WINDOW = 120_000;
