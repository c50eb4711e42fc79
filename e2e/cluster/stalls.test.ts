import { once } from 'node:events';
import { request } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '@sealane/client';
import { DUPLICATE_WINDOW } from '@sealane/rooms';
import { expect, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import {
  eventually,
  follow,
  member,
  missed,
  summary,
  text,
} from '../../packages/rooms/test/bus/support.ts';
import { startNats } from '../support/nats.ts';
import { openNode } from './buses.ts';
import { GatewayProcess } from './gateway-process.ts';

test('a gateway that thaws stores nothing that its senders have retried elsewhere', async (context) => {
  const nats = await startNats(context);
  // Keys are forgotten with their messages.
  const limits = { maxAge: 3000 };
  const options = { nats: { servers: nats.url }, limits: { history: limits } };
  const [frozen, other] = [0, 1].map(() => new GatewayProcess(context, options));
  await Promise.all([frozen.start(), other.start()]);
  const live = await follow(await openNode(context, nats, { limits }), 'room');
  const stored = () =>
    live.events.filter((event) => 'position' in event && event.position).map(summary);

  let target = frozen;
  const sockets: WebSocket[] = [];
  class Balanced extends WebSocket {
    constructor(_url: string, protocols: string[]) {
      super(`ws://127.0.0.1:${target.port}/v1/socket`, protocols);
      sockets.push(this);
    }
  }
  const client = connect(frozen.url, { transport: 'websocket', WebSocket: Balanced });
  context.onTestFinished(() => client.close());
  const room = client.join('room');
  await room.ready;
  async function post({ url }: GatewayProcess, body: string) {
    const headers = { 'content-type': 'text/plain', 'idempotency-key': body };
    const sent = request(`${url}/v1/rooms/room/messages`, { method: 'POST', headers }).end(body);
    return (await once(sent, 'response'))[0].resume().statusCode;
  }

  frozen.pause();
  target = other;
  const waiting = post(frozen, 'by HTTP');
  const sent = room.send('by the SDK');
  await sleep(200);
  sockets.at(-1)!.terminate();
  await sent;
  await eventually(async () => expect(await post(other, 'by HTTP')).toBe(200));
  await sleep(limits.maxAge + 1500);
  frozen.resume();

  expect(await waiting).toBe(503);
  await eventually(async () => expect(await post(frozen, 'afterwards')).toBe(200));
  await eventually(() => expect(stored()).toEqual(['by the SDK', 'by HTTP', 'afterwards']));
});

test('after a suspend, which only the wall clock shows, members must join again', async (context) => {
  const bus = await openNode(context, await startNats(context));
  await bus.join('room', member('before'));
  const waiting = bus.publish('room', text('waiting', 'before'), 'first');
  const now = Date.now;
  const clock = vi.spyOn(Date, 'now').mockImplementation(() => now() + DUPLICATE_WINDOW);
  context.onTestFinished(() => clock.mockRestore());

  const closed = { code: 'ERR_BUS_CLOSED' };
  await expect(waiting).rejects.toMatchObject(closed);
  await expect(bus.publish('room', text('old', 'before'), 'second')).rejects.toMatchObject(closed);
  await bus.publish('room', text('has no key', 'stock'));
  await bus.join('room', member('after'));
  await bus.publish('room', text('new', 'after'), 'third');
  expect(await missed(bus, 'room')).toEqual(['has no key', 'new']);
});
