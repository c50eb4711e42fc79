// Set SEALANE_TEST_SEEDS, such as to 1-20, for more and longer runs than the suite's one.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '@sealane/client';
import { expect, type TestContext, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { startNatsCluster } from '../support/nats.ts';
import { leaderOf, streamOn } from './buses.ts';
import { GatewayProcess } from './gateway-process.ts';
import { type Account, breaches, epochOf, gapsOf, type Told } from './model.ts';

const seeds = process.env.SEALANE_TEST_SEEDS;
const [FIRST, LAST = FIRST] = (seeds ?? '1').split('-').map(Number);
const SEEDS = Array.from({ length: LAST - FIRST + 1 }, (_, index) => FIRST + index);
const FAULTS = seeds ? 8 : 3;
/** How long a fault lasts. The longest outlasts every timeout of NATS, the gateway and the SDK. */
const DURATIONS = seeds ? [300, 1500, 4000, 8000, 22_000] : [300, 1500, 4000];
const MESSAGES = 'sealane_messages';
const ROOMS = ['one', 'two'];
const RECOVERY = { timeout: 90_000, interval: 50 };

/** The seed fixes the faults and their order. Their timing is the machine's. */
function picker(seed: number) {
  let state = Math.imul(seed, 0x9e3779b1);
  return <Item>(items: readonly Item[]) => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return items[Math.floor((state / 2 ** 32) * items.length)];
  };
}

/** As a supervisor does, since a gateway's drain and a server's shutdown can wait for the others. */
async function stopOrKill(target: { stop(): Promise<void>; kill(): Promise<void> }) {
  const timer = setTimeout(() => void target.kill(), 15_000);
  await target.stop();
  clearTimeout(timer);
}

/** Members that talk, members that come and go, and all that they were told. */
function startCrowd(context: TestContext, gateways: GatewayProcess[], seed: number) {
  const pick = picker(-seed);
  class Balanced extends WebSocket {
    constructor(_url: string, protocols: string[]) {
      super(`ws://127.0.0.1:${pick(gateways).port}/v1/socket`, protocols);
    }
  }
  const rooms = ROOMS.map((name) => ({
    name,
    acknowledged: [] as Told[],
    accounts: [] as Account[],
    stayers: [] as Account[],
  }));
  type Watched = (typeof rooms)[number];
  let isOver = false;
  context.onTestFinished(() => {
    isOver = true;
  });

  function enter(room: Watched, name: string, after?: Told) {
    const client = connect('http://127.0.0.1', { transport: 'websocket', WebSocket: Balanced });
    context.onTestFinished(() => client.close());
    const account: Account = { name, after, events: [] };
    const joined = client.join(room.name, { history: true, after: after?.position });
    joined.on('message', ({ data, position }) =>
      account.events.push({ data: data as string, position: position! }),
    );
    joined.on('gap', () => account.events.push('gap'));
    room.accounts.push(account);
    return { client, joined, account };
  }

  async function talk(room: Watched, name: string) {
    const { joined, account } = enter(room, name);
    room.stayers.push(account);
    const send = (data: string) =>
      joined.send(data).then(
        (position) => void room.acknowledged.push({ data, position }),
        // After a minute the SDK gives a message up, and it may or may not have been stored.
        (error) => expect(error.code).toMatch(/^ERR_(TIMEOUT|CLOSED)$/),
      );
    for (let number = 0; !isOver; number += 2) {
      await Promise.all([send(`${name} ${number}`), send(`${name} ${number + 1}`), sleep(80)]);
    }
    await send(`${name} ${Number.MAX_SAFE_INTEGER}`);
  }

  async function visit(room: Watched) {
    for (let count = 0; !isOver; count++) {
      const after = room.acknowledged.at(-pick([1, 5, 30, 150]));
      const { client, joined } = enter(room, `visitor${count}`, after);
      await Promise.race([joined.ready, sleep(10_000)]);
      await sleep(pick([100, 700]));
      client.close();
    }
  }

  const work = Promise.all(
    rooms.flatMap((room) => [
      ...['ann', 'bob', 'cat'].map((name) => talk(room, name)),
      visit(room),
    ]),
  );
  return {
    rooms,
    async untilMoreIsStored() {
      const counts = rooms.map(({ acknowledged }) => acknowledged.length + 12);
      const grown = () => rooms.every(({ acknowledged }, at) => acknowledged.length >= counts[at]);
      await vi.waitUntil(grown, RECOVERY);
    },
    stop() {
      isOver = true;
      return work;
    },
  };
}

test.for(SEEDS)(
  'through faults of any server or gateway, members get all once and in order, or a gap (seed %i)',
  { timeout: 900_000 },
  async (seed, context) => {
    const pick = picker(seed);
    const servers = await startNatsCluster(context, 3);
    const keepsAll = seed % 3 !== 0;
    const options = {
      nats: { servers: servers.map(({ url }) => url), replicas: 3 },
      limits: { history: { messagesPerRoom: keepsAll ? 1_000_000 : 60 } },
    };
    const gateways = [new GatewayProcess(context, options), new GatewayProcess(context, options)];
    await Promise.all(gateways.map((gateway) => gateway.start()));
    const crowd = startCrowd(context, gateways, seed);

    const story: string[] = [];
    context.onTestFailed(() => {
      for (const { log } of [...servers, ...gateways]) console.log(log);
    });
    const busy = new Set<object>();
    async function strike(whom: string, how: 'pause' | 'kill' | 'stop', duration: number) {
      const [kind, which] = whom.split(' ');
      const target =
        kind === 'leader'
          ? await leaderOf(servers, `sealane_${which}`)
          : (kind === 'server' ? servers : gateways)[Number(which)];
      if (busy.has(target)) return;
      busy.add(target);
      story.push(`${new Date().toISOString()} ${how} ${whom} for ${duration} ms`);
      await (how === 'stop' ? stopOrKill(target) : target[how]());
      await sleep(duration);
      await (how === 'pause' ? target.resume() : target.start());
      busy.delete(target);
    }
    const victims = [
      ...['leader messages', 'leader messages', 'leader ledger'],
      ...['server 0', 'server 1', 'server 2', 'gateway 0', 'gateway 1'],
    ];
    const fault = () =>
      strike(pick(victims), pick(['pause', 'pause', 'kill', 'stop'] as const), pick(DURATIONS));

    try {
      for (let count = 0; count < FAULTS; count++) {
        await crowd.untilMoreIsStored();
        await Promise.all(pick([1, 1, 1, 2]) === 1 ? [fault()] : [fault(), fault()]);
      }
      await crowd.untilMoreIsStored();
      await crowd.stop();
      for (const { acknowledged, stayers } of crowd.rooms) {
        const hasLast = ({ events }: Account) =>
          acknowledged
            .slice(-3)
            .every(({ data }) => events.some((event) => event !== 'gap' && event.data === data));
        await vi.waitUntil(() => stayers.every(hasLast), RECOVERY);
      }
    } finally {
      for (const { name, acknowledged, accounts } of crowd.rooms) {
        const gaps = accounts.flatMap(gapsOf);
        const epochs = new Set(acknowledged.map(epochOf)).size;
        story.push(`${name}: ${acknowledged.length} stored, ${epochs} epochs, ${gaps.length} gaps`);
        expect.soft(breaches(acknowledged, accounts).slice(0, 10), story.join('\n')).toEqual([]);
        // Only a cluster that has lost or renumbered messages excuses a gap in a whole history.
        if (keepsAll && epochs === 1) expect.soft(gaps, story.join('\n')).toEqual([]);
      }
      if (seeds) {
        const states = await Promise.all(servers.map((server) => streamOn(server, MESSAGES)));
        console.log(`${story.join('\n')}\nreplicas end at ${states.map((s) => s.state.last_seq)}`);
      }
    }
  },
);

test('the model notices each kind of breach', () => {
  const [a, b, c] = [0, 1, 2].map((n) => ({ data: `ann ${n}`, position: `e:${2 * n + 1}` }));
  const judge = (...events: Account['events']) =>
    breaches([a, b, c], [{ name: 'bob', after: undefined, events }]).join();
  expect([judge(a, b, c), judge(a, 'gap', c), judge('gap', c)]).toEqual(['', '', '']);
  expect(judge(a, c)).toContain('missed');
  expect(judge(b, c)).toContain('missed');
  expect(judge(a, b, 'gap', b)).toContain('went back');
  expect(judge(a, b, c, { ...c, position: 'e:7' })).toContain('again');
  expect(judge(a, { ...b, position: 'other:3' })).toContain('no gap');
  const other = { data: 'cat 0', position: 'e:2' };
  const accounts = [
    [a, b],
    [a, other, b],
  ].map((events) => ({ name: 'bob', after: undefined, events }));
  expect(breaches([a, b], accounts).join()).toContain('where another got');
});
