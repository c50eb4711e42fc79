import type { SealaneError } from './errors.ts';

export type Transport = 'webrtc' | 'websocket';

type Constructor = new (...parameters: never[]) => object;

/** `RTCPeerConnection`, where the program has the DOM's types. */
export type PeerConnection = typeof globalThis extends {
  RTCPeerConnection: { prototype: infer Instance };
}
  ? Instance
  : object;

export interface ClientOptions {
  /** A JWT, or what the gateway's hook takes. A function is called for each connection, and again before the token expires. */
  token?: string | (() => string | Promise<string>);
  /** Uses only this one. By default it is WebRTC, or else a WebSocket. */
  transport?: Transport;
  /** How long WebRTC may take after the gateway's answer, in milliseconds. Default 3000. */
  fallbackAfter?: number;
  /** In milliseconds. Three unanswered pings end a connection. Default 2000. */
  pingInterval?: number;
  /** `send` is refused while this many bytes are unacknowledged. Default 16 MiB. */
  maxBufferedAmount?: number;
  /** Passed to `RTCPeerConnection`, for TURN servers. None is needed otherwise. */
  rtcConfiguration?: object;
  /** For Node, which has none of its own. */
  RTCPeerConnection?: Constructor;
  /** For Node before version 22. */
  WebSocket?: Constructor;
}

export interface Listenable<Events> {
  /** Returns a function that stops listening. */
  on<Name extends keyof Events>(name: Name, listener: (event: Events[Name]) => void): () => void;
}

export type ClientState = 'connecting' | 'connected' | 'reconnecting' | 'closed';

export interface ClientEvents {
  /** Also after each attempt that fails. `error` says why it is reconnecting, or has given up. */
  state: { readonly state: ClientState; readonly error?: SealaneError };
  /** This connection is a WebSocket, because WebRTC failed with this error. */
  fallback: SealaneError;
  /** In milliseconds, for each ping. */
  roundTripTime: number;
  /** The token could not be refreshed. The client will try again. */
  warning: SealaneError;
}

/** A connection to a gateway that renews itself until it is closed or refused. */
export interface Client extends Listenable<ClientEvents> {
  readonly state: ClientState;
  /** Resolves at the first connection, or rejects if the client closes before it. */
  readonly ready: Promise<void>;
  /** The identity that others see, known once connected. */
  readonly name: string | undefined;
  /** While connected. */
  readonly transport: Transport | undefined;
  /** While connected over WebRTC: for `getStats`, and for channels of your own. */
  readonly peerConnection: PeerConnection | undefined;
  /** The latest, in milliseconds. */
  readonly roundTripTime: number | undefined;
  /** The bytes of reliable messages that the gateway has not yet acknowledged. */
  readonly bufferedAmount: number;

  /**
   * Gives the room at once, so that listeners miss nothing. `Json` is the type of its JSON
   * messages, which is not checked.
   */
  join<Json = unknown>(room: string, options?: JoinOptions): Room<Json>;

  /** Sends that are not yet acknowledged reject with `ERR_CLOSED`. */
  close(): void;
}

export interface JoinOptions {
  /** Begins with the messages that the room has kept. */
  history?: boolean;
  /** Begins after the message that had this `position`. */
  after?: string;
}

export interface Member {
  /** One membership: it differs between two tabs, and after a reconnection. */
  readonly id: string;
  /** The identity that the gateway authenticated. */
  readonly name: string;
  /** `webrtc`, `websocket`, `dtls-sctp`, `rfc6083` or `http`. */
  readonly transport: string;
}

export type Message<Json = unknown> = {
  readonly sender: Member;
  /** Its place in the room's order. An unreliable message has none. */
  readonly position: string | undefined;
  /** It was sent through this `Room`. */
  readonly own: boolean;
  /** It comes from the history, on joining or after an absence. */
  readonly replayed: boolean;
} & (
  | { readonly kind: 'text'; readonly data: string }
  | { readonly kind: 'binary'; readonly data: Uint8Array }
  | { readonly kind: 'json'; readonly data: Json }
);

export interface RoomEvents<Json = unknown> {
  /** Reliable messages come once, in one order for all, and to their sender too. */
  message: Message<Json>;
  /** Messages may be missing here, since the history no longer has them. */
  gap: undefined;
  /** The whole list, on joining and after each change. */
  members: readonly Member[];
  /** Another member came. */
  join: Member;
  /** Another member went. */
  leave: Member;
  file: IncomingFile;
  /** An unreliable message was refused, a join will be tried again, or this member fell behind. */
  warning: SealaneError;
  /** The membership has ended: with an error, unless by `leave` or the client's `close`. */
  close: SealaneError | undefined;
}

export type Sendable<Json = unknown> = string | ArrayBuffer | ArrayBufferView | Json;

export interface Room<Json = unknown> extends Listenable<RoomEvents<Json>> {
  readonly name: string;
  /** Resolves once joined, after any history. Rejects if the room closes before that. */
  readonly ready: Promise<void>;
  /** This client's own membership, once joined. */
  readonly self: Member | undefined;
  /** Everyone in the room, this member included. */
  readonly members: readonly Member[];

  /**
   * Sends a string as text, bytes as bytes, and anything else as JSON. A reliable message waits
   * for a connection, and resolves with its position once the gateway has stored it. An unreliable
   * one resolves at once, and is dropped if it cannot go now.
   *
   * @example
   * await room.send({ text: 'hello' });
   * room.send({ x, y }, { reliable: false });
   */
  send(data: Sendable<Json>, options?: { reliable?: true }): Promise<string>;
  send(data: Sendable<Json>, options: { reliable?: boolean }): Promise<string | undefined>;

  /** Offers a file to the SDK members, and sends it to those who take it. Rejects if none does. */
  sendFile(file: Blob, options?: SendFileOptions): Promise<FileReceipt>;

  /** Waits for the messages that were sent, and cancels files. Never rejects. */
  leave(): Promise<void>;
}

export interface FileOptions {
  /** Cancels the transfer, which then fails with the signal's reason. */
  signal?: AbortSignal;
  /** For a sender, `bytes` is what its slowest receiver has. */
  onProgress?(bytes: number, size: number): void;
}

export interface SendFileOptions extends FileOptions {
  /** By default that of the `File`. */
  name?: string;
  /** How long to wait for members that have not answered, in milliseconds. Default 3000. */
  wait?: number;
}

export interface FileReceipt {
  /** They have every byte. */
  readonly received: readonly Member[];
  /** They began, and then cancelled or vanished. */
  readonly failed: readonly Member[];
}

/** An offer. Call one of its methods, once. Its sender chose `name`, `type` and `size`. */
export interface IncomingFile {
  readonly sender: Member;
  readonly name: string;
  readonly type: string;
  readonly size: number;
  /** Goes at the pace of its reader. It ends after exactly `size` bytes, or fails. */
  stream(options?: FileOptions): ReadableStream<Uint8Array>;
  /** Gathers the whole file, so look at `size` first. */
  blob(options?: FileOptions): Promise<Blob>;
  decline(): void;
}
