import { describe, expect, test } from 'vitest';
import { roomToken } from '../../packages/bus-nats/src/subjects.ts';
import { startGateway } from '../../packages/gateway/test/support.ts';
import {
  eventually,
  follow,
  member,
  memberIds,
  missed,
  numbers,
  publishAll,
  text,
} from '../../packages/rooms/test/bus/support.ts';
import { startNats } from '../support/nats.ts';
import { openNode } from './buses.ts';

/** One account, which every connection enters. */
function account({ limits = {}, jetstream = {}, permissions = {} }) {
  const users = [{ user: 'ann', password: 'pw', permissions }];
  const app = JSON.stringify({ jetstream, limits, users }, null, 1);
  return `accounts { app: ${app} }\nno_auth_user: ann`;
}

const NODE_SUBSCRIPTIONS = 5;
const ROOM_SUBSCRIPTIONS = 3;
const forRooms = (rooms: number) => NODE_SUBSCRIPTIONS + rooms * ROOM_SUBSCRIPTIONS;
const refused = { code: 'ERR_BUS_UNAVAILABLE', message: expect.stringContaining('subscription') };

describe('max_subscriptions', () => {
  test('refuses the room that does not fit, and leaves the others whole', async (context) => {
    const config = account({ limits: { max_subscriptions: forRooms(2) } });
    const nats = await startNats(context, { config });
    const [a, b] = [await openNode(context, nats), await openNode(context, nats)];
    await a.join('second', member('ann'));
    const [first, second] = [await follow(b, 'first'), await follow(b, 'second')];
    await expect(follow(b, 'third')).rejects.toMatchObject(refused);

    await publishAll(a, 'second', numbers(20));
    await eventually(() => expect(second.seen()).toEqual(numbers(20)));
    expect(await missed(b, 'second')).toEqual(numbers(20));
    expect([b.ready, await memberIds(b, 'second')]).toEqual([true, ['ann']]);

    first.unsubscribe();
    const third = await follow(b, 'third');
    a.broadcast('third', text('heard'));
    await eventually(() => expect(third.seen()).toEqual(['heard']));
  });

  test('that is lower after a reconnection makes the node unready until its rooms fit', async (context) => {
    const nats = await startNats(context, { config: account({}) });
    const settings = { timing: { tick: 100 } };
    const [a, b] = [
      await openNode(context, nats, settings),
      await openNode(context, nats, settings),
    ];
    const [first, second] = [await follow(b, 'first'), await follow(b, 'second')];
    await nats.kill();
    nats.reconfigure(account({ limits: { max_subscriptions: forRooms(1) } }));
    await nats.start();
    await eventually(() => expect(b.trouble).toContain('max_subscriptions'));
    await a.publish('second', text('stored'));
    await eventually(() => expect(second.seen()).toEqual(['stored']));

    first.unsubscribe();
    await eventually(() => expect(b.ready).toBe(true));
    a.broadcast('second', text('heard'));
    await eventually(() => expect(second.seen()).toEqual(['stored', 'heard']));
  });
});

test.for([
  ['max_subscriptions', { limits: { max_subscriptions: forRooms(1) - 1 } }],
  ['sealane.stored', { permissions: { subscribe: { deny: 'sealane.stored.>' } } }],
  ['sealane.heartbeats', { permissions: { subscribe: { deny: 'sealane.heartbeats' } } }],
  ['sealane.broadcast', { permissions: { publish: { deny: 'sealane.broadcast.>' } } }],
  ['sealane.presence', { permissions: { publish: { deny: 'sealane.presence.>' } } }],
  ['allow this user', { permissions: { publish: { deny: '$JS.>' } } }],
  ['max_streams', { jetstream: { max_streams: 1 } }],
  ['limits.history.bytes', { jetstream: { max_file: 1_000_000 } }],
] as const)(
  'an account that cannot serve a room stops the start: %s',
  async ([says, rules], context) => {
    const nats = await startNats(context, { config: account(rules) });
    await expect(openNode(context, nats)).rejects.toMatchObject({
      code: expect.stringMatching(/^ERR_NATS_/),
      message: expect.stringContaining(says),
    });
  },
);

test("an account's max_payload bounds a message", async (context) => {
  const nats = await startNats(context, { config: account({ limits: { max_payload: 16_384 } }) });
  const bus = await openNode(context, nats);
  const publishing = bus.publish('room', text('x'.repeat(20_000)));
  await expect(publishing).rejects.toMatchObject({ code: 'ERR_MESSAGE_TOO_LARGE' });
});

test('a history is read whole by a user who may have no consumer', async (context) => {
  const permissions = { publish: { deny: '$JS.API.CONSUMER.>' } };
  const bus = await openNode(
    context,
    await startNats(context, { config: account({ permissions }) }),
  );
  await publishAll(bus, 'room', numbers(100));
  expect(await missed(bus, 'room')).toEqual(numbers(100));
});

test('a permission that is withdrawn fails joins and /readyz, until it is back', async (context) => {
  const nats = await startNats(context, { config: account({}) });
  const { url } = await startGateway({ nats: { servers: nats.url } });
  const signal = context.signal;
  const listen = () => fetch(`${url}/v1/rooms/lobby/events`, { signal });
  const readiness = async () => (await fetch(`${url}/readyz`)).json();
  const events = (await listen()).body!.getReader();

  const deny = [`sealane.broadcast.${roomToken('lobby')}`, `sealane.broadcast.${roomToken('new')}`];
  nats.reconfigure(account({ permissions: { subscribe: { deny } } }));
  await eventually(async () => expect(await readiness()).toMatchObject(refused));
  for (const room of ['lobby', 'new']) {
    expect((await fetch(`${url}/v1/rooms/${room}/events`, { signal })).status).toBe(503);
  }

  nats.reconfigure(account({}));
  await eventually(async () => expect(await readiness()).toEqual({ status: 'ok' }));
  await events.cancel();
});
