import { MAX_POSITION_LENGTH } from '@sealane/envelope';
import { Emitter } from './emitter.ts';
import {
  closed,
  FINAL_FOR_CLIENT,
  invalidArgument,
  SealaneError,
  unreachable,
  WEBRTC_ONLY,
} from './errors.ts';
import { PieceWindow } from './files/piece-window.ts';
import { Outbox } from './outbox.ts';
import { ClientRoom } from './room.ts';
import { readSettings, type Settings } from './settings.ts';
import { backOff, deferQuietly, type Timer } from './support.ts';
import { Tokens } from './tokens.ts';
import { Connection, type Welcome } from './transport/connection.ts';
import { refusesLength, SAFE_TOKEN_LENGTH, tokenTooLarge } from './transport/header-limit.ts';
import type { Link, LinkListener } from './transport/link.ts';
import { escapeToken, openSocketLink } from './transport/socket-link.ts';
import { WebRtcLink, webRtcFailed } from './transport/webrtc-link.ts';
import type {
  Client,
  ClientEvents,
  ClientOptions,
  ClientState,
  JoinOptions,
  PeerConnection,
  Room,
  Transport,
} from './types.ts';

/** For the gateway's answer over HTTP. */
const ANSWER_TIMEOUT = 5000;
/** A connection that ends sooner does not reset the back-off. */
const STABLE_TIME = 5000;
const TICK_INTERVAL = 1000;
/** However it is escaped, such a name fits in a header. The gateway has its own limit. */
const MAX_ROOM_NAME_LENGTH = 4096;

/**
 * Connects to the gateway at `url`, and again whenever the connection is lost.
 *
 * @example
 * const room = connect('https://chat.example', { token }).join('lobby');
 * room.on('message', ({ sender, data }) => console.log(sender.name, data));
 * await room.send('hello');
 */
export function connect(url: string | URL, options: ClientOptions = {}): Client {
  return new ReconnectingClient(readSettings(url, options));
}

class ReconnectingClient extends Emitter<ClientEvents> implements Client {
  state: ClientState = 'connecting';
  name: string | undefined;
  roundTripTime: number | undefined;
  readonly #settings: Settings;
  readonly #tokens: Tokens;
  readonly #outbox: Outbox;
  readonly #pieces = new PieceWindow();
  readonly #rooms = new Map<string, ClientRoom<unknown>>();
  /** Rooms that wait for an earlier one of their name to finish leaving, oldest first. */
  readonly #successors = new Set<ClientRoom<unknown>>();
  readonly #ready = deferQuietly();
  readonly #ticker = setInterval(() => this.#tick(), TICK_INTERVAL);
  #connection: Connection | undefined;
  #connectedAt = Infinity;
  #failures = 0;
  #timer: Timer | undefined;

  constructor(settings: Settings) {
    super();
    this.#settings = settings;
    this.#outbox = new Outbox(settings.maxBufferedAmount);
    this.#tokens = new Tokens(settings.token, (error) => this.emit('warning', error));
    this.#attempt();
  }

  get ready(): Promise<void> {
    return this.#ready.promise;
  }

  get transport(): Transport | undefined {
    return this.#established?.link.transport;
  }

  get peerConnection(): PeerConnection | undefined {
    return this.#established?.link.peerConnection;
  }

  get bufferedAmount(): number {
    return this.#outbox.bufferedAmount;
  }

  get #established(): Connection | undefined {
    return this.state === 'connected' ? this.#connection : undefined;
  }

  join<Json>(name: string, options: JoinOptions = {}): Room<Json> {
    const { after = '' } = options;
    if (this.state === 'closed') throw closed();
    if (typeof name !== 'string' || name.length > MAX_ROOM_NAME_LENGTH) {
      throw new SealaneError('ERR_ROOM_NAME_INVALID', "a room's name must be a short string");
    }
    if (typeof after !== 'string' || after.length > MAX_POSITION_LENGTH) {
      throw invalidArgument("after must be a message's position");
    }
    const earlier = this.#successorsIn(name).pop() ?? this.#rooms.get(name);
    if (earlier && !earlier.isLeaving) {
      throw new SealaneError('ERR_ALREADY_JOINED', 'this client is in that room: leave it first');
    }

    // A room that has to wait goes on from where the earlier one stands, and so misses nothing.
    const from = { after: options.after ?? (options.history ? undefined : earlier?.position) };
    const room = new ClientRoom<unknown>(
      name,
      { ...options, ...from },
      {
        outbox: this.#outbox,
        pieces: this.#pieces,
        onClose: () => this.#handleRoomClose(room),
      },
    );
    if (earlier) this.#successors.add(room);
    else this.#enter(room);
    return room as Room<Json>;
  }

  close(): void {
    this.#end(undefined);
  }

  #enter(room: ClientRoom<unknown>): void {
    this.#rooms.set(room.name, room);
    if (this.#established) room.join(this.#established);
  }

  #handleRoomClose(room: ClientRoom<unknown>): void {
    if (this.#successors.delete(room)) return;
    this.#rooms.delete(room.name);
    const [next] = this.#successorsIn(room.name);
    if (this.#successors.delete(next)) this.#enter(next);
  }

  #successorsIn(name: string): ClientRoom<unknown>[] {
    return [...this.#successors].filter((room) => room.name === name);
  }

  #attempt(): void {
    this.#tokens.fetch().then(
      () => this.#open(this.#settings.transport ?? 'webrtc'),
      (error) => this.#handleLoss(error),
    );
  }

  #open(transport: Transport, fallbackReason?: SealaneError): void {
    if (this.state === 'closed') return;
    const { base, pingInterval, fallbackAfter, WebSocket } = this.#settings;
    const token = this.#tokens.latest ?? '';
    const { length } = transport === 'webrtc' ? token : escapeToken(token);
    const onClose = (error: SealaneError): void => {
      const mayFallBack = transport === 'webrtc' && !this.#settings.transport && WebSocket;
      if (mayFallBack && WEBRTC_ONLY.includes(error.code)) {
        this.#open('websocket', error);
      } else if (error.code === 'ERR_UNREACHABLE' && length > SAFE_TOKEN_LENGTH) {
        void refusesLength(base, length).then((isRefused) =>
          this.#handleLoss(isRefused ? tokenTooLarge(length) : error),
        );
      } else {
        this.#handleLoss(this.#tokens.excuse(error));
      }
    };
    try {
      const connection: Connection = new Connection(
        (listener) => this.#openLink(transport, listener),
        { connectTimeout: ANSWER_TIMEOUT + fallbackAfter, pingInterval },
        {
          onWelcome: (welcome) => this.#handleWelcome(connection, welcome, fallbackReason),
          onRoomFrame: (frame) => this.#rooms.get(frame.header.room)?.handleFrame(frame),
          onRoundTrip: (time) => {
            this.roundTripTime = time;
            this.emit('roundTripTime', time);
          },
          onClose,
        },
      );
      this.#connection = connection;
    } catch (cause) {
      onClose(transport === 'webrtc' ? webRtcFailed(cause) : unreachable(cause));
    }
  }

  #openLink(transport: Transport, listener: LinkListener): Link {
    const { base, RTCPeerConnection, WebSocket, rtcConfiguration, fallbackAfter } = this.#settings;
    const target = { base, token: () => this.#tokens.latest };
    if (transport === 'websocket') return openSocketLink(WebSocket, target, listener);
    return new WebRtcLink(new RTCPeerConnection(rtcConfiguration), target, fallbackAfter, listener);
  }

  #handleWelcome(connection: Connection, welcome: Welcome, fallbackReason?: SealaneError): void {
    this.state = 'connected';
    this.name = welcome.name;
    this.#connectedAt = Date.now();
    this.#tokens.keepFresh(connection, welcome.expiresIn);
    for (const room of this.#rooms.values()) room.join(connection);
    this.#ready.resolve();
    if (fallbackReason) this.emit('fallback', fallbackReason);
    if (this.#established) this.emit('state', { state: 'connected' });
  }

  #handleLoss(error: SealaneError): void {
    if (this.state === 'closed') return;
    this.#tokens.stop();
    for (const room of this.#rooms.values()) room.handleDisconnection();
    this.#outbox.rewind();
    this.#pieces.reset();
    if (
      FINAL_FOR_CLIENT.includes(error.code) ||
      (error.code === 'ERR_TOKEN_EXPIRED' && this.#tokens.isFixed)
    ) {
      this.#end(error);
      return;
    }
    if (Date.now() - this.#connectedAt > STABLE_TIME) this.#failures = 0;
    this.#connectedAt = Infinity;
    this.#timer = setTimeout(() => this.#attempt(), backOff(this.#failures++));
    if (this.state === 'connected') this.state = 'reconnecting';
    this.emit('state', { state: this.state, error });
  }

  #tick(): void {
    this.#outbox.flush();
    for (const room of this.#rooms.values()) room.tick();
  }

  #end(error: SealaneError | undefined): void {
    if (this.state === 'closed') return;
    this.state = 'closed';
    clearInterval(this.#ticker);
    clearTimeout(this.#timer);
    this.#tokens.stop();
    for (const room of this.#rooms.values()) room.close(error);
    this.#connection?.close();
    this.#ready.reject(error ?? closed());
    this.emit('state', { state: 'closed', error });
  }
}
