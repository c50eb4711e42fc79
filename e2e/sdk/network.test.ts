import { setTimeout as sleep } from 'node:timers/promises';
import { expect, type TestContext, test } from 'vitest';
import { startApi, tokenFor } from '../../packages/gateway/test/api/support.ts';
import { PATIENCE } from '../../packages/gateway/test/support.ts';
import { BROWSER_NAMES, type BrowserName } from '../support/browsers.ts';
import { sharedBrowser } from '../support/pages.ts';
import { openSiteBehindNetwork, TRANSPORTS, upTo } from './support.ts';

const CUT_TIME = 10_000;

/** Runs in the page: two members behind the network and one beside it, all sending. */
async function startTraffic(directUrl: string) {
  globalThis.members = [
    await enter('webrtc', { transport: 'webrtc' }),
    await enter('websocket', { transport: 'websocket' }),
    await enter('direct', { transport: 'websocket', url: directUrl }),
  ];
  globalThis.sends = [];
  globalThis.timer = setInterval(() => {
    const index = sends.length;
    sends.push(Promise.all(members.map(({ room }) => room.send(index))));
  }, 40);
  await until(() => members[0].data().length > 10);
}

/** Runs in the page, until the gateway has stored messages whose senders do not know it. */
function untilUnacknowledgedAreStored() {
  const lastFrom = (member, name) =>
    member.seen.message.findLast(({ sender }) => sender.name === name)?.data;
  const isAhead = (member) =>
    lastFrom(members[2], member.client.name) > lastFrom(member, member.client.name) + 3;
  return until(() => members.slice(0, 2).every(isAhead));
}

async function endTraffic() {
  await until(() => members.every(({ client }) => client.state === 'connected'));
  const count = sends.length;
  await until(() => sends.length > count + 5);
  clearInterval(timer);
  await Promise.all(sends);
  await members[2].room.send('end');
  await until(() => members.every((member) => member.data().includes('end')));
  return {
    count: sends.length,
    members: members.map(({ seen, client }) => ({
      heard: seen.message.slice(0, -1).map(({ sender, data }) => [sender.name, data]),
      gaps: seen.gap.length,
      hasReconnected: seen.state.some(({ state }) => state === 'reconnecting'),
      transport: client.transport,
    })),
  };
}

async function expectToSurviveCut(context: TestContext, browser: BrowserName) {
  const { page, api, network } = await openSiteBehindNetwork(context, { browser });
  await page.evaluate(startTraffic, api.url);
  // Acknowledgements are lost first, so that messages which were stored are sent again.
  network.cut(['down']);
  await page.evaluate(untilUnacknowledgedAreStored);
  network.cut();
  await sleep(CUT_TIME);
  await page.evaluate(() =>
    until(() => members.slice(0, 2).every(({ client }) => client.state === 'reconnecting')),
  );
  network.mend();

  const { count, members: results } = await page.evaluate(endTraffic);
  const order = results[2].heard;
  for (const sender of [...TRANSPORTS, 'direct']) {
    expect(order.filter(([name]) => name === sender).map(([, n]) => n)).toEqual(upTo(count));
  }
  expect(results.slice(0, 2)).toEqual(
    TRANSPORTS.map((transport) => ({ heard: order, gaps: 0, hasReconnected: true, transport })),
  );
}

test('in both browsers, nothing is lost or doubled when UDP and TCP are cut for 10 seconds under traffic', {
  timeout: 120_000,
}, async (context) => {
  // Side by side, so that the ten seconds pass only once.
  for (const browser of BROWSER_NAMES) await sharedBrowser(context, browser);
  await Promise.all(BROWSER_NAMES.map((browser) => expectToSurviveCut(context, browser)));
});

test.for(BROWSER_NAMES)(
  'with UDP blocked, %s falls back to a WebSocket within a few seconds, and says so',
  async (browser, context) => {
    const { page, api, network } = await openSiteBehindNetwork(context, { browser });
    network.blockUdp();
    const result = await page.evaluate(async () => {
      const start = performance.now();
      const ada = await enter('ada');
      const time = performance.now() - start;
      await ada.room.send('through');
      return {
        time,
        said: ada.seen.fallback.map(({ code }) => code),
        transports: [
          ada.client.transport,
          (await until(() => ada.seen.message[0])).sender.transport,
        ],
      };
    });
    expect(result).toMatchObject({
      said: ['ERR_WEBRTC_FAILED'],
      transports: ['websocket', 'websocket'],
    });
    // Left to itself, a browser takes 15 seconds or more to give ICE up.
    expect(result.time).toBeLessThan(10_000);
    expect(network.lostDatagrams()).toBeGreaterThan(0);
    await expect.poll(() => api.metric('sealane_peers{transport="websocket"}'), PATIENCE).toBe(1);
  },
);

test('a member that was away for longer than the history reaches gets a gap, then the rest', async (context) => {
  const limits = { history: { messagesPerRoom: 3 } };
  const { page, api, network } = await openSiteBehindNetwork(context, { limits });
  await page.evaluate(async () => {
    globalThis.ada = await enter('ada', { transport: 'websocket' });
    globalThis.events = [];
    ada.room.on('message', ({ data }) => events.push(data));
    ada.room.on('gap', () => events.push('gap'));
  });
  network.cut();
  network.dropConnections();
  for (const index of upTo(10)) await api.publish('lobby', await tokenFor('bo'), String(index));
  network.mend();
  const heard = await page.evaluate(() => until(() => events.includes('9') && events));
  expect(heard).toEqual(['gap', '7', '8', '9']);
});

test('a member that takes nothing holds nobody up, and catches up later (scenario 10)', async (context) => {
  const limits = { maxQueuedBytes: 256 * 1024 };
  const { page, api, network } = await openSiteBehindNetwork(context, { limits });
  await page.evaluate(async () => {
    globalThis.slow = await enter('slow', { transport: 'webrtc', pingInterval: 60_000 });
  });
  network.cut();
  await page.evaluate(async (url) => {
    const ada = await enter('ada', { transport: 'websocket', url });
    for (let n = 0; n < 200; n++) await ada.room.send(new Uint8Array(20_000).fill(n));
    await until(() => ada.data().length === 200);
  }, api.url);
  expect(await api.refusals('ERR_TOO_SLOW')).toBe(1);

  network.mend();
  const result = await page.evaluate(async () => {
    await until(() => slow.data().length >= 200);
    return [slow.data().map((bytes) => bytes[0]), slow.seen.warning.map(({ code }) => code)];
  });
  expect(result).toEqual([upTo(200), ['ERR_TOO_SLOW']]);
});

test('a drain sends members to the next gateway, with what they sent meanwhile', async (context) => {
  const { page, api, origin, network } = await openSiteBehindNetwork(context);
  await page.evaluate(async () => {
    globalThis.members = [
      await enter('webrtc', { transport: 'webrtc' }),
      await enter('websocket', { transport: 'websocket' }),
    ];
  });
  await api.app.sealane.drain();
  await page.evaluate(async () => {
    await until(() => members.every(({ client }) => client.state === 'reconnecting'));
    globalThis.sends = members.map(({ room, client }) => room.send(client.name));
  });
  const next = await startApi({ origins: [origin] });
  network.leadTo(next.url, next.app.sealane.webrtcPort);
  network.dropConnections();

  const results = await page.evaluate(async () => {
    await Promise.all(sends);
    await until(() => members.every((member) => member.data().length >= 2));
    return members.map((member) => ({
      reason: member.states()[1],
      gaps: member.seen.gap.length,
      heard: member.data().sort(),
    }));
  });
  // These gateways share no history, so each member is told that it may have missed something.
  const expected = { reason: 'reconnecting ERR_DRAINING', gaps: 1, heard: TRANSPORTS };
  expect(results).toEqual([expected, expected]);
});

test('at 64 kbit/s, a message that takes longer than three pings goes up and comes back', {
  timeout: 120_000,
}, async (context) => {
  const { page, network } = await openSiteBehindNetwork(context);
  await page.evaluate(async (transports) => {
    const entering = transports.map((transport) => enter('ada', { transport, room: transport }));
    globalThis.members = await Promise.all(entering);
  }, TRANSPORTS);
  network.slowTo(64_000);
  const results = await page.evaluate(async () => {
    await Promise.all(members.map(({ room }) => room.send(new Uint8Array(66_000))));
    await until(() => members.every((member) => member.data().length > 0));
    return members.map((member) => [member.data().map(({ length }) => length), member.states()]);
  });
  expect(results).toEqual(TRANSPORTS.map(() => [[66_000], ['connected']]));
});
