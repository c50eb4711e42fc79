import type { SealaneError } from '@sealane/runtime';
import type { Caller } from '../access/caller.ts';
import type { Position, RoomEvent } from '../bus/index.ts';
import { checkSubscriber } from './checks.ts';
import type { RoomsContext } from './context.ts';
import type { Delivery } from './delivery/delivery.ts';
import type { Feed } from './delivery/feed.ts';
import { left } from './errors.ts';
import { Membership } from './membership.ts';

export interface FollowOptions {
  /** Without it, there is no history. */
  readonly after?: Position;
  /** Ends the iteration without an error, and the membership even if nobody iterates. */
  readonly signal: AbortSignal;
}

export interface Following extends AsyncIterable<RoomEvent> {
  /** The last position before the live messages. */
  readonly position: Position;
}

/** A member that only reads, such as a stream of server-sent events. */
export async function follow(
  context: RoomsContext,
  room: string,
  caller: Caller,
  { after, signal }: FollowOptions,
): Promise<Following> {
  checkSubscriber(context, room, caller);
  const leave = (reason: SealaneError): void => {
    signal.removeEventListener('abort', handleAbort);
    membership.leave(reason);
  };
  const handleAbort = (): void => leave(left());
  const membership = new Membership(context, room, caller, { onEnd: leave });
  const feed = membership.openFeed({
    after,
    onOverflow(error) {
      context.refused(error.code);
      leave(error);
    },
  });
  if (signal.aborted) handleAbort();
  else signal.addEventListener('abort', handleAbort);

  try {
    await membership.announce();
    return Object.assign(read(feed), { position: await feed.start });
  } catch (error) {
    handleAbort();
    throw error;
  }

  async function* read(from: Feed): AsyncGenerator<RoomEvent> {
    try {
      if (after) for await (const delivery of from.history()) yield* lend(delivery);
      for (;;) yield* lend(await from.take());
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      handleAbort();
    }
  }

  /** The reader is sending the event until it asks for the next. */
  function* lend({ event, inTransit }: Delivery): Generator<RoomEvent> {
    const release = context.transit.hold(caller, inTransit);
    try {
      yield event;
    } finally {
      release();
    }
  }
}
