import {
  decodeClientFrame,
  LANES,
  type LaneName,
  MAX_CLIENT_HEADER_SIZE,
  PART_SIZE,
  PIECE_SIZE,
  Reassembler,
} from '@sealane/client/envelope';
import { type Channel, SealaneError } from '@sealane/runtime';
import type { FastifyBaseLogger } from 'fastify';
import type { WebSocket } from 'ws';
import type { Caller } from '../../access/caller.ts';
import { maxMessageSize } from '../checks.ts';
import type { RoomsContext } from '../context.ts';
import { named, protocolError, tooLarge } from '../errors.ts';
import { tellRefusal } from '../stock/refusals.ts';
import { channelLane, socketLane } from './lanes.ts';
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

    const lane = channelLane(channel);
    const { otherLanes } = peer;
    if (name === 'reliable')
      peer.session = this.#start({ caller, log, reliable: lane, otherLanes });
    else otherLanes[name] = lane;
    const read = this.#reader(name);
    try {
      for await (const message of channel) if (peer.session) read(peer.session, message);
      this.#end(peer.session, disconnected());
    } catch (error) {
      this.#end(peer.session, named(error));
    }
  }

  serveSocket(socket: WebSocket, caller: Caller, log: FastifyBaseLogger): Promise<void> {
    if (socket.readyState !== socket.OPEN) return Promise.resolve();
    const reliable = socketLane(socket, () => {
      // Whoever ended the caller closes the socket, with a code that says why.
      if (!caller.ended.aborted) socket.close(NORMAL_CLOSURE);
    });
    const session = this.#start({ caller, log, reliable, otherLanes: {} });
    const read = this.#reader('reliable');
    socket.on('message', (data, isBinary) => read(session, isBinary ? (data as Buffer) : ''));
    return new Promise((resolve) => {
      socket.once('close', () => resolve(this.#end(session, disconnected())));
    });
  }

  async drain(): Promise<void> {
    const reason = new SealaneError('ERR_DRAINING', 'the gateway is shutting down: connect again');
    this.#drainedBy = reason;
    await Promise.all(Array.from(this.#open, (session) => session.drain(reason)));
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

  /** Gives a function that takes the messages of one lane. */
  #reader(lane: LaneName): (session: Session, message: string | Uint8Array) => void {
    const maxPayload = lane === 'reliable' ? maxMessageSize(this.#context) : 0;
    const limit = Math.max(maxPayload, PIECE_SIZE) + MAX_CLIENT_HEADER_SIZE;
    const reassembler = new Reassembler();
    return (session, message) => {
      if (typeof message === 'string' || message.length > PART_SIZE) {
        return session.fail(protocolError('sent text, or too large a part'));
      }
      if (reassembler.size > limit) return session.fail(tooLarge(reassembler.size, maxPayload));
      const bytes = reassembler.add(message);
      if (!bytes) return session.handlePart();
      const frame = decodeClientFrame(bytes);
      if (frame) session.handleFrame(frame);
      else session.fail(protocolError('sent a malformed frame'));
    };
  }
}

function disconnected(): SealaneError {
  return new SealaneError('ERR_DISCONNECTED', 'the connection has closed');
}
