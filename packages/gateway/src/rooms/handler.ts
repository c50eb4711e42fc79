import { SealaneError } from '@sealane/runtime';
import type { ChannelHandler, RoomOptions } from '../types.ts';
import type { Bus } from './bus.ts';
import { Room } from './room.ts';

const DEFAULT_MAX_QUEUED_BYTES = 32 * 1024 * 1024;

/** Puts a channel in the room that its label names, and passes its messages on unchanged. */
export function createRoomHandler(
  bus: Bus,
  { maxQueuedBytes = DEFAULT_MAX_QUEUED_BYTES }: RoomOptions,
): ChannelHandler {
  if (!Number.isSafeInteger(maxQueuedBytes) || maxQueuedBytes < 1) {
    throw new SealaneError('ERR_INVALID_OPTION', 'rooms.maxQueuedBytes must be a positive integer');
  }
  const rooms = new Map<string, Room>();

  return async (channel, { log }) => {
    const name = channel.label;
    const room = rooms.get(name) ?? new Room(name, bus, maxQueuedBytes);
    rooms.set(name, room);
    const member = room.join(channel, log);
    try {
      await room.subscription;
      for await (const data of channel) await bus.publish(name, { sender: member.id, data });
    } finally {
      room.leave(member);
      if (room.isEmpty) {
        rooms.delete(name);
        (await room.subscription).unsubscribe();
      }
    }
  };
}
