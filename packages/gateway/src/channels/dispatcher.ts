import { PROTOCOL } from '@sealane/envelope';
import type { Caller } from '@sealane/rooms';
import { sleep } from '@sealane/rooms';
import { type Channel, type Peer, SealaneError } from '@sealane/runtime';
import type { FastifyBaseLogger } from 'fastify';
import { z } from 'zod';
import type { AuthenticatedCaller } from '../access/authenticated-caller.ts';
import { forbidden } from '../access/errors.ts';
import type { Limits, Refused } from '../limits.ts';
import { describePeer } from '../peers/describe.ts';
import type { RoomAdapters } from '../rooms/adapters.ts';
import { tellRefusal } from '../rooms/stock/refusals.ts';
import type { ChannelHandler, ChannelRouteOptions } from '../types.ts';
import { parse } from '../validation.ts';
import { GuardedChannel } from './guarded-channel.ts';
import { LabelRouter, type Match } from './router.ts';

const MAX_LOGGED_LABEL = 200;

/** A channel carries messages both ways, so by default it takes both rights. */
const routeOptionsSchema = z.strictObject({
  needs: z.array(z.enum(['publish', 'subscribe'])).default(['publish', 'subscribe']),
});

interface Route extends Required<ChannelRouteOptions> {
  readonly serve: ChannelHandler;
}

/** Gives each channel to the route that takes its label, or else to the rooms. */
export class Dispatcher {
  readonly #router = new LabelRouter<Route>();
  readonly #rooms: RoomAdapters | undefined;
  readonly #limits: Limits;
  readonly #refused: Refused;
  readonly #log: FastifyBaseLogger;

  constructor(
    rooms: RoomAdapters | undefined,
    limits: Limits,
    refused: Refused,
    log: FastifyBaseLogger,
  ) {
    this.#rooms = rooms;
    this.#limits = limits;
    this.#refused = refused;
    this.#log = log;
  }

  addRoute(pattern: string, serve: ChannelHandler, options: ChannelRouteOptions = {}): void {
    if (typeof pattern !== 'string' || typeof serve !== 'function') {
      throw new SealaneError('ERR_INVALID_ROUTE', 'a channel route is a pattern and a function');
    }
    this.#router.add(pattern, { serve, ...parse(routeOptionsSchema, options) });
  }

  /** Whether a channel with this label would take the caller's messages, or give it some. */
  allows(caller: Caller, right: 'publish' | 'subscribe', label: string): boolean {
    const needs = this.#router.find(label)?.handler.needs ?? [right];
    return hasRights(caller, needs, label);
  }

  async serveChannels(peer: Peer, caller: AuthenticatedCaller): Promise<void> {
    for await (const channel of peer.channels()) {
      void this.serve(channel, caller);
      // A channel's first message is not held back, so opening channels must keep to the rate.
      const delay = channel.protocol === PROTOCOL ? 0 : caller.paceMessage(0);
      if (delay > 0) await sleep(delay);
    }
  }

  /** Closes the channel when it has been served. Never rejects. */
  async serve(channel: Channel, caller: AuthenticatedCaller): Promise<void> {
    const label = channel.label.slice(0, MAX_LOGGED_LABEL);
    const log = this.#log.child({ peer: describePeer(channel.peer, caller.name), label });
    const isSdk = channel.protocol === PROTOCOL;
    const match = isSdk ? undefined : this.#router.find(channel.label);
    try {
      if (match) await this.#runHandler(match, channel, caller, log);
      else if (this.#rooms) await this.#rooms.serveChannel(channel, caller, log);
      else this.#refuse(channel, new SealaneError('ERR_NO_ROUTE', 'no route takes the label'), log);
    } catch (err) {
      if (wasCutOff(channel, err)) log.debug({ err }, 'the channel closed under its handler');
      else log.error({ err }, 'the channel handler failed');
    }
    await channel.close();
  }

  async #runHandler(
    { handler, params }: Match<Route>,
    channel: Channel,
    caller: AuthenticatedCaller,
    log: FastifyBaseLogger,
  ): Promise<void> {
    const isAllowed = (): boolean => hasRights(caller, handler.needs, channel.label);
    const refuse = (): void => {
      this.#refuse(
        channel,
        forbidden(`the route needs ${handler.needs.join(' and ')} rights`),
        log,
      );
      void channel.close();
    };
    if (!isAllowed()) return refuse();

    const stopListening = caller.onRightsChanged(() => {
      if (channel.state === 'open' && !isAllowed()) refuse();
    });
    try {
      await handler.serve(
        new GuardedChannel(channel, caller, this.#limits.maxMessageSize, isAllowed),
        {
          params,
          identity: caller.identity,
          get claims() {
            return caller.claims;
          },
          rights: {
            mayPublish: (room) => caller.mayPublish(room),
            maySubscribe: (room) => caller.maySubscribe(room),
          },
          peer: channel.peer,
          log,
        },
      );
    } catch (error) {
      if (!(error instanceof SealaneError && error.code === 'ERR_MESSAGE_TOO_LARGE')) throw error;
      this.#refuse(channel, error, log);
    } finally {
      stopListening();
    }
  }

  #refuse(channel: Channel, error: SealaneError, log: FastifyBaseLogger): void {
    this.#refused(error.code);
    log.warn({ code: error.code, reason: error.message }, 'channel refused');
    tellRefusal(channel, error);
  }
}

function hasRights(caller: Caller, needs: Route['needs'], label: string): boolean {
  return needs.every((right) =>
    right === 'publish' ? caller.mayPublish(label) : caller.maySubscribe(label),
  );
}

/** Peers come and go, and that is no fault of the handler. */
function wasCutOff({ state, peer }: Channel, error: unknown): boolean {
  const closing = state === 'closing' || state === 'closed' || peer.state !== 'connected';
  return closing && error instanceof SealaneError;
}
