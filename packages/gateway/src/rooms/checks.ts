import { SealaneError } from '@sealane/runtime';
import type { Caller } from '../access/caller.ts';
import type { RoomMessage } from '../bus/index.ts';
import type { RoomsContext } from './context.ts';
import { notAllowedTo, tooLarge } from './errors.ts';

export type Content = Pick<RoomMessage, 'kind' | 'data'>;

/** UTF-8 cannot hold one, so two names that differ in one would meet on the bus. */
const LONE_SURROGATE = /\p{Surrogate}/u;

export function checkRoomName({ limits }: RoomsContext, room: string): void {
  const limit = limits.maxRoomNameSize;
  if (room === '' || Buffer.byteLength(room) > limit || LONE_SURROGATE.test(room)) {
    const message = `a room's name must be 1 to ${limit} bytes of UTF-8`;
    throw new SealaneError('ERR_ROOM_NAME_INVALID', message);
  }
}

export function checkSubscriber(context: RoomsContext, room: string, caller: Caller): void {
  checkRoomName(context, room);
  if (!caller.maySubscribe(room)) throw notAllowedTo('subscribe to');
}

export function maxMessageSize({ limits, bus }: RoomsContext): number {
  return Math.min(limits.maxMessageSize, bus.maxMessageSize);
}

/** Checks the right and the size, and charges nothing to the rate. */
export function checkMessage(
  context: RoomsContext,
  room: string,
  caller: Caller,
  size: number,
): void {
  if (!caller.mayPublish(room)) throw notAllowedTo('publish to');
  const limit = maxMessageSize(context);
  if (size > limit) throw tooLarge(size, limit);
}

/** Checks everything, and charges the message to the caller's rate. */
export function admitMessage(
  context: RoomsContext,
  room: string,
  caller: Caller,
  { kind, data }: Content,
): void {
  const size = Buffer.byteLength(data);
  checkMessage(context, room, caller, size);
  const refusal = caller.admitMessage(size);
  if (refusal) throw refusal;
  if (kind === 'json') checkJson(data as string);
}

function checkJson(text: string): void {
  try {
    JSON.parse(text);
  } catch {
    throw new SealaneError('ERR_JSON_INVALID', 'the message is not valid JSON: send it as text');
  }
}
