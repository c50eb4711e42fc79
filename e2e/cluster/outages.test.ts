import { cpSync, rmSync } from 'node:fs';
import type { Bus } from '@sealane/rooms';
import { describe, expect, type TestContext, test } from 'vitest';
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
import { type NatsServer, startNats, startNatsCluster } from '../support/nats.ts';
import { startBalancer } from './balancer.ts';
import { type NodeSettings, openNode, operate } from './buses.ts';

const unavailable = { code: 'ERR_BUS_UNAVAILABLE' };

const becomes = (ready: boolean, ...buses: Bus[]) =>
  eventually(() => expect(buses.map((bus) => bus.ready)).toEqual(buses.map(() => ready)));

/** A node whose way to NATS can be cut while the others keep theirs. */
async function openFarNode(context: TestContext, nats: NatsServer, settings?: NodeSettings) {
  const { port, cut } = await startBalancer(context, [nats.port]);
  return { far: await openNode(context, { url: `nats://127.0.0.1:${port}` }, settings), cut };
}

describe('NATS is killed and started again', () => {
  test('under traffic: every message arrives once, in one order', async (context) => {
    const nats = await startNats(context);
    const [a, b] = [await openNode(context, nats), await openNode(context, nats)];
    const [onA, onB] = [await follow(a, 'room'), await follow(b, 'room')];
    const [ann, bob] = ['a', 'b'].map((prefix) => numbers(600).map((n) => prefix + n));
    const sent = Promise.all([
      publishAll(a, 'room', ann, 'ann'),
      publishAll(b, 'room', bob, 'bob'),
    ]);
    for (const count of [100, 500]) {
      await new Promise<void>((resolve) => {
        void a.subscribe('room', () => onA.events.length >= count && resolve());
      });
      await nats.kill();
      await becomes(false, a, b);
      expect(onA.events.length).toBeLessThan(1200);
      await nats.start();
    }
    await sent;
    await eventually(() => expect([onA.events.length, onB.events.length]).toEqual([1200, 1200]));
    expect(onA.seen().filter((data) => data[0] === 'a')).toEqual(ann);
    expect(onA.seen().filter((data) => data[0] === 'b')).toEqual(bob);
    expect(onB.seen()).toEqual(onA.seen());
    expect(await missed(await openNode(context, nats), 'room', onA.position)).toEqual(onA.seen());
  });

  test('what was acknowledged, and its key, outlive the gateway too', async (context) => {
    const nats = await startNats(context);
    const first = await openNode(context, nats);
    const position = await first.publish('room', text('kept'), 'key');
    await nats.kill();
    await first.close();
    await nats.start();
    const second = await openNode(context, nats);
    expect(await second.publish('room', text('kept'), 'key')).toEqual(position);
    expect(await missed(second, 'room')).toEqual(['kept']);
  });

  test('calls fail by name meanwhile, and retries keep their order', async (context) => {
    const nats = await startNats(context);
    const bus = await openNode(context, nats, { timing: { patience: 200 } });
    const live = await follow(bus, 'room');
    await nats.kill();
    await becomes(false, bus);
    const publish = (key: string) => bus.publish('room', text(key), key);
    const calls = [
      publish('1'),
      publish('2'),
      follow(bus, 'other'),
      bus.members('room'),
      bus.join('room', member('ann')),
      bus.ask('0123456789abcdef', 1),
    ];
    await Promise.all(calls.map((call) => expect(call).rejects.toMatchObject(unavailable)));

    await nats.start();
    await becomes(true, bus);
    await expect(publish('3')).rejects.toMatchObject(unavailable);
    await Promise.all(['1', '2', '3'].map(publish));
    await eventually(() => expect(live.seen()).toEqual(['1', '2', '3']));
  });

  test('what waits meanwhile is bounded', async (context) => {
    const nats = await startNats(context);
    const bus = await openNode(context, nats);
    await nats.kill();
    await becomes(false, bus);
    const data = new Uint8Array(1_000_000);
    const outcomes = numbers(70).map((id) =>
      bus.publish('room', { ...text('', id), data }).catch((error) => error.code),
    );
    expect(await outcomes[69]).toBe('ERR_BUS_BUSY');
    await bus.close();
    expect(await outcomes[0]).toBe('ERR_BUS_CLOSED');
  });

  test('presence catches up, and those who stayed neither leave nor join', async (context) => {
    const nats = await startNats(context);
    const [a, b] = [await openNode(context, nats), await openNode(context, nats)];
    await a.join('room', member('stays'));
    const { leave } = await a.join('room', member('goes'));
    const live = await follow(b, 'room');
    await nats.kill();
    await becomes(false, a, b);
    leave();
    await nats.start();
    await eventually(() => expect(live.seen()).toEqual(['-goes']));
    await a.join('room', member('comes'));
    expect(await memberIds(b, 'room')).toEqual(['comes', 'stays']);
    a.broadcast('room', text('broadcast'));
    await eventually(() => expect(live.seen()).toEqual(['-goes', '+comes', 'broadcast']));
  });

  test('a history that had all expired keeps its numbering', async (context) => {
    const nats = await startNats(context);
    const bus = await openNode(context, nats, { limits: { maxAge: 200 } });
    const live = await follow(bus, 'room');
    const last = await bus.publish('room', text('old'));
    await eventually(async () => expect(await missed(bus, 'room')).toEqual(['(gap)']));
    await nats.restart();
    expect(await bus.publish('room', text('new'))).toEqual({
      ...last,
      sequence: last.sequence + 1,
    });
    await eventually(() => expect(live.seen()).toEqual(['old', 'new']));
  });
});

test('a frozen NATS is noticed, and what it stored late is not doubled', async (context) => {
  const nats = await startNats(context);
  const bus = await openNode(context, nats, { timing: { tick: 100, request: 700 } });
  const live = await follow(bus, 'room');
  nats.pause();
  const sent = publishAll(bus, 'room', numbers(3));
  await becomes(false, bus);
  expect(bus.trouble).toMatch(/JetStream does not answer.*disk was full/);
  nats.resume();
  await sent;
  expect(await missed(bus, 'room')).toEqual(numbers(3));
  expect(live.seen()).toEqual(numbers(3));
});

test('broadcasts to a frozen NATS are shed, not hoarded', async (context) => {
  const nats = await startNats(context);
  const bus = await openNode(context, nats);
  nats.pause();
  const message = { ...text(''), data: new Uint8Array(500_000) };
  for (let count = 0; count < 200; count++) bus.broadcast('room', message);
  nats.resume();
  await bus.members('room');
  expect((await nats.monitor('varz')).in_bytes).toBeLessThan(20_000_000);
  const live = await follow(await openNode(context, nats), 'room');
  bus.broadcast('room', text('afterwards'));
  await eventually(() => expect(live.seen()).toEqual(['afterwards']));
});

describe('a stream that is lost is a new epoch', () => {
  async function lose(context: TestContext, how: (nats: NatsServer, a: Bus) => Promise<unknown>) {
    const nats = await startNats(context);
    const a = await openNode(context, nats);
    const live = await follow(await openNode(context, nats), 'room');
    const before = await a.publish('room', text('before'));
    await eventually(() => expect(live.seen()).toEqual(['before']));
    await how(nats, a);
    const [after] = await publishAll(a, 'room', ['1', '2']);
    expect(after.epoch).not.toBe(before.epoch);
    await eventually(() => expect(live.seen()).toEqual(['before', '(gap)', '1', '2']));
    expect(await missed(a, 'room', before)).toEqual(['(gap)', '1', '2']);
    // A node that has yet to hear of the new epoch would give this member its messages again.
    const ahead = a.history('room', after, before)[Symbol.asyncIterator]();
    await expect(ahead.next()).rejects.toMatchObject(unavailable);
    return a;
  }

  test('with the disk', (context) =>
    lose(context, async (nats) => {
      await nats.kill();
      rmSync(nats.store, { recursive: true });
      await nats.start();
    }));

  test('by deletion, while the nodes stay connected', async (context) => {
    const bus = await lose(context, async (nats) =>
      (await operate(context, nats)).streams.delete('sealane_messages'),
    );
    expect([await missed(bus, 'room'), await missed(bus, 'new')]).toEqual([
      ['(gap)', '1', '2'],
      [],
    ]);
  });

  test('when a sequence is given out twice', async (context) => {
    const nats = await startNats(context);
    const bus = await openNode(context, nats, { timing: { tick: 3_600_000 } });
    const live = await follow(bus, 'room');
    const { epoch } = await bus.publish('room', text('before'));
    // The stream goes back in the same epoch, as under a new leader that has numbered differently.
    const { streams } = await operate(context, nats);
    const { config } = await streams.info('sealane_messages');
    await streams.delete(config.name);
    await streams.add(config);
    expect((await bus.publish('room', text('after'))).epoch).not.toBe(epoch);
    await eventually(() => expect(live.seen().slice(0, 2)).toEqual(['before', '(gap)']));
    await eventually(() => expect(live.seen().at(-1)).toBe('after'));
  });

  test('in part, as in a power cut', (context) =>
    lose(context, async (nats, a) => {
      await nats.kill();
      cpSync(nats.store, `${nats.store}.earlier`, { recursive: true });
      await nats.start();
      await a.publish('other', text('never reached the disk'));
      await nats.kill();
      rmSync(nats.store, { recursive: true });
      cpSync(`${nats.store}.earlier`, nats.store, { recursive: true });
      await nats.start();
    }));
});

describe('a node that is cut off', () => {
  test('gets what it missed, a gap where that is gone, and no gap in a quiet room', async (context) => {
    const nats = await startNats(context);
    const limits = { messagesPerRoom: 20 };
    const near = await openNode(context, nats, { limits });
    const { far, cut } = await openFarNode(context, nats, { limits });
    const [some, many, quiet] = await Promise.all(
      ['some', 'many', 'quiet'].map((room) => follow(far, room)),
    );
    const mend = cut();
    await publishAll(near, 'some', numbers(20));
    await publishAll(near, 'many', numbers(21));
    mend();
    await eventually(() => expect(some.seen()).toEqual(numbers(20)));
    await eventually(() => expect(many.seen()).toEqual(['(gap)', ...numbers(20, 1)]));
    await near.publish('quiet', text('first'));
    await eventually(() => expect(quiet.seen()).toEqual(['first']));
  });

  test('has its members expire, and they join again when it is back', async (context) => {
    const nats = await startNats(context);
    const timing = { tick: 250 };
    const near = await openNode(context, nats, { timing });
    const { far, cut } = await openFarNode(context, nats, { timing });
    await far.join('room', member('far'));
    await near.join('room', member('near'));
    const [onNear, onFar] = [await follow(near, 'room'), await follow(far, 'room')];
    const mend = cut();
    await eventually(() => expect(onNear.seen()).toEqual(['-far']));
    expect(await memberIds(near, 'room')).toEqual(['near']);
    expect(await near.ask(far.nodeId, 1)).toBeUndefined();
    mend();
    await eventually(() => expect(onNear.seen()).toEqual(['-far', '+far']));
    expect(onFar.seen()).toEqual([]);
  });
});

test('three replicas lose nothing when the leader is killed under traffic', async (context) => {
  const servers = await startNatsCluster(context, 3);
  const settings = {
    nats: { servers: servers.map(({ url }) => url), replicas: 3 },
    timing: { request: 2000 },
  };
  const [a, b] = [
    await openNode(context, servers[0], settings),
    await openNode(context, servers[0], settings),
  ];
  const live = await follow(b, 'room');
  const { cluster } = await (await operate(context, servers[0])).streams.info('sealane_messages');
  expect(cluster?.replicas).toHaveLength(2);
  const leader = servers[Number(cluster?.leader?.slice(-1))];
  await b.subscribe('room', () => live.events.length === 100 && void leader.kill());
  await publishAll(a, 'room', numbers(300));
  await eventually(() => expect(live.seen()).toEqual(numbers(300)));
  expect(await missed(a, 'room', live.position)).toEqual(numbers(300));
});
