import type { Msg } from '@nats-io/transport-node';
import type { Member } from '@sealane/rooms';
import { z } from 'zod';
import type { Link } from '../connection/link.ts';
import { memberSchema, parseJson } from '../json.ts';
import type { RoomToken } from '../subjects.ts';

// A request lists rooms. The answer is pages of [room, member], and then an empty message.
const requestSchema = z.object({ rooms: z.array(z.string()) });
const pageSchema = z.array(z.tuple([z.string(), memberSchema]));

/** What a room takes in a request. */
const ROOM_BYTES = 64;

/**
 * Asks a node for its members. `apply` runs before any later message of that node is handled, so
 * that no change is lost or undone. Resolves to whether the node answered in full.
 */
export async function callRoll(
  link: Link,
  subject: string,
  rooms: readonly RoomToken[],
  apply: (room: RoomToken, members: Member[]) => void,
): Promise<boolean> {
  const roomsAtOnce = Math.floor(link.maxPayload / ROOM_BYTES);
  for (let start = 0; start < rooms.length; start += roomsAtOnce) {
    const some = rooms.slice(start, start + roomsAtOnce);
    const found = new Map<string, Member[]>(some.map((room) => [room, []]));
    let answered = false;
    await link.gather(subject, { rooms: some }, (reply) => {
      if (reply.data.length > 0) {
        const page = parseJson(pageSchema, reply.string());
        for (const [room, member] of page ?? []) found.get(room)?.push(member);
        return page === undefined;
      }
      // With a status it is the server's word that nobody listens.
      answered = !reply.headers?.code;
      if (answered) for (const room of some) apply(room, found.get(room) ?? []);
      return true;
    });
    if (!answered) return false;
  }
  return true;
}

export function answerRollCall(
  link: Link,
  request: Msg,
  membersOf: (room: RoomToken) => Iterable<Member>,
): void {
  const { reply } = request;
  const rooms = parseJson(requestSchema, request.string())?.rooms;
  if (!reply || !rooms) return;
  let page: string[] = [];
  let bytes = 1;
  for (const room of rooms) {
    for (const member of membersOf(room as RoomToken)) {
      const entry = JSON.stringify([room, member]);
      const size = Buffer.byteLength(entry) + 1;
      if (bytes + size > link.maxPayload) {
        link.send(reply, `[${page}]`);
        page = [];
        bytes = 1;
      }
      page.push(entry);
      bytes += size;
    }
  }
  if (page.length > 0) link.send(reply, `[${page}]`);
  link.send(reply, '');
}
