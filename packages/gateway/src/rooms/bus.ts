export interface RoomMessage {
  /** The member that sent it. */
  readonly sender: string;
  /** Shared by all receivers, so nobody may change it. */
  readonly data: string | Uint8Array;
}

/** Takes a message at once. By returning a promise it asks the publisher to wait before the next. */
export type Subscriber = (message: RoomMessage) => Promise<void> | undefined;

export interface Subscription {
  unsubscribe(): void;
}

/** Carries messages between the members of rooms. A room's name is any text. */
export interface Bus {
  /** Once this resolves, the subscriber gets every message of the room, in the room's one order. */
  subscribe(room: string, subscriber: Subscriber): Promise<Subscription>;
  /** Resolves when the bus has the message and can take another. */
  publish(room: string, message: RoomMessage): Promise<void>;
}
