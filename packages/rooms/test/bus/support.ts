import { vi } from 'vitest';
import type {
  Bus,
  BusLog,
  HistoryLimits,
  Member,
  Position,
  RoomEvent,
  RoomMessage,
} from '../../src/bus/bus.ts';

export const LIMITS: HistoryLimits = {
  messagesPerRoom: 10_000,
  bytes: 64 << 20,
  maxAge: 3_600_000,
};

export const quietLog: BusLog = { info() {}, warn() {}, error() {} };

export const member = (id: string): Member => ({ id, name: `name of ${id}`, transport: 'webrtc' });

export function text(data: string, sender = 'ann'): RoomMessage {
  return { sender: member(sender), kind: 'text', data };
}

export const numbers = (count: number, from = 0) =>
  Array.from({ length: count }, (_, index) => `${from + index}`);

export function eventually<Result>(check: () => Result | Promise<Result>) {
  return vi.waitFor(check, { timeout: 30_000, interval: 10 });
}

/** A message's data, `(gap)`, `+id` or `-id`. */
export function summary(event: RoomEvent) {
  if (event.type === 'message') return event.message.data;
  if (event.type === 'gap') return '(gap)';
  return `${event.type === 'joined' ? '+' : '-'}${event.member.id}`;
}

export async function follow(bus: Bus, room: string) {
  const events: RoomEvent[] = [];
  const subscription = await bus.subscribe(room, (event) => events.push(event));
  return { ...subscription, events, seen: () => events.map(summary) };
}

export async function head(bus: Bus, room: string) {
  const { position, unsubscribe } = await follow(bus, room);
  unsubscribe();
  return position;
}

/** What a member is given when it comes back. */
export async function missed(bus: Bus, room: string, after?: Position) {
  const { position, unsubscribe } = await follow(bus, room);
  const seen = [];
  for await (const event of bus.history(room, after, position)) seen.push(summary(event));
  unsubscribe();
  return seen;
}

export function publishAll(bus: Bus, room: string, texts: string[], sender?: string) {
  return Promise.all(texts.map((data) => bus.publish(room, text(data, sender))));
}

export async function memberIds(bus: Bus, room: string) {
  return (await bus.members(room)).map(({ id }) => id).sort();
}
