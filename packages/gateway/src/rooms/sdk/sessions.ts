import type { Socket } from 'node:net';
import { LANES } from '@sealane/envelope';
import { type Caller, COST, named } from '@sealane/rooms';
import { type Channel, SealaneError } from '@sealane/runtime';
import type { FastifyBaseLogger } from 'fastify';
import type { WebSocket } from 'ws';
import { draining } from '../../roster.ts';
import type { RoomsContext } from '../adapters.ts';
import { Lane } from '../lane.ts';
import { ChannelPipe, WebSocketPipe } from '../pipes.ts';
import { tellRefusal } from '../stock/refusals.ts';
import { protocolError } from './errors.ts';
import { FrameReader } from './frame-reader.ts';
import { Session, type SessionOptions } from './session.ts';

const NORMAL_CLOSURE = 1000;

/** The channels of one peer, which may arrive in any order. */
interface PeerLanes {
  session?: Session;
  readonly otherLanes: SessionOptions['otherLanes'];
}

/** Joins data channels and WebSockets to their sessions. */
export class Sessions {
  readonly #context: RoomsContext;
  readonly #open = new Set<Session>();
  readonly #peers = new WeakMap<Caller, PeerLanes>();
  #drainedBy: SealaneError | undefined;

  constructor(context: RoomsContext) {
    this.#context = context;
  }

  async serveChannel(channel: Channel, caller: Caller, log: FastifyBaseLogger): Promise<void> {
    const peer = this.#peers.get(caller) ?? { otherLanes: {} };
    this.#peers.set(caller, peer);
    const name = LANES.find((lane) => lane === channel.label);
    if (!name || (name === 'reliable' ? peer.session : peer.otherLanes[name])) {
      const error = protocolError('opened a channel that is unknown, or open already');
      this.#context.refused(error.code);
      tellRefusal(channel, error);
      return channel.close();
    }

    const lane = new Lane(new ChannelPipe(channel), this.#context.rooms, caller);
    const { otherLanes } = peer;
    if (name === 'reliable')
      peer.session = this.#start({ caller, log, reliable: lane, otherLanes });
    else otherLanes[name] = lane;
    const reader = new FrameReader(this.#context.rooms, caller, name);
    try {
      for await (const message of channel) if (peer.session) reader.read(peer.session, message);
      this.#end(peer.session, disconnected());
    } catch (error) {
      this.#end(peer.session, named(error));
    }
    reader.release();
    void channel.closed.then(() => lane.handleClose());
  }

  serveSocket(
    socket: WebSocket,
    tcp: Socket,
    caller: Caller,
    log: FastifyBaseLogger,
  ): Promise<void> {
    if (socket.readyState !== socket.OPEN) return Promise.resolve();
    const pipe = new WebSocketPipe(socket, tcp, () => {
      // Whoever ended the caller closes the socket, with a code that says why.
      if (!caller.ended.aborted) socket.close(NORMAL_CLOSURE);
    });
    const reliable = new Lane(pipe, this.#context.rooms, caller);
    const session = this.#start({ caller, log, reliable, otherLanes: {} });
    const reader = new FrameReader(this.#context.rooms, caller, 'reliable');
    socket.on('message', (data, isBinary) =>
      reader.read(session, isBinary ? (data as Buffer) : ''),
    );
    return new Promise((resolve) => {
      socket.once('close', () => {
        reader.release();
        reliable.handleClose();
        resolve(this.#end(session, disconnected()));
      });
    });
  }

  /** Lets the publishes under way finish, and tells the clients to connect elsewhere. */
  async drain(): Promise<void> {
    const reason = draining();
    this.#drainedBy = reason;
    const { scheduler } = this.#context.rooms;
    const drain = (session: Session): Promise<void> =>
      scheduler.reserve('', COST.membership).then(() => session.drain(reason));
    await Promise.all(Array.from(this.#open, drain));
  }

  #start(options: SessionOptions): Session {
    const session = new Session(this.#context, options);
    this.#open.add(session);
    if (this.#drainedBy) session.close(this.#drainedBy);
    return session;
  }

  #end(session: Session | undefined, reason: SealaneError): void {
    if (!session) return;
    session.close(reason);
    this.#open.delete(session);
  }
}

function disconnected(): SealaneError {
  return new SealaneError('ERR_DISCONNECTED', 'the connection has closed');
}
