import type { Browser } from 'puppeteer-core';
import { afterAll, expect, type TestContext, test } from 'vitest';
import { eventually } from '../../packages/rooms/test/bus/support.ts';
import { launchBrowser } from '../support/browsers.ts';
import { deploy, tokenFor } from './deployment.ts';

let browser: Browser | undefined;
afterAll(() => browser?.close());

/** A tab with the SDK in the room `lobby`. */
async function openTab(context: TestContext, url: string, name: string, transport = 'webrtc') {
  browser ??= await launchBrowser(context, 'chromium');
  const page = await browser.newPage();
  context.onTestFinished(() => page.close());
  await page.goto(url);
  const options = {
    token: await tokenFor(name),
    transport,
    pingInterval: 700,
    fallbackAfter: 20_000,
  };
  await page.evaluate(`(async () => {
    const { connect } = await import('/client.js');
    const realFetch = fetch;
    window.fetch = async (...request) => {
      const response = await realFetch(...request);
      window.peerPath = response.headers.get('location') ?? window.peerPath;
      return response;
    };
    window.client = connect(location.origin, ${JSON.stringify(options)});
    window.room = client.join('lobby');
    Object.assign(window, { heard: [], sent: [], left: [], errors: [] });
    room.on('message', ({ sender, data }) => heard.push(sender.name + ': ' + data));
    room.on('gap', () => heard.push('(gap)'));
    room.on('leave', ({ name }) => left.push(name));
    client.on('state', ({ error }) => error && errors.push(error.code));
    await room.ready;
  })()`);

  const run = (script: string): Promise<any> => page.evaluate(script);
  return {
    name,
    run,
    /** Keeps several messages unacknowledged at all times. */
    talk: () =>
      run(`void (window.talkers = Array.from({ length: 4 }, async () => {
      while (!window.hushed) {
        const text = String(sent.length);
        sent.push('${name}: ' + text);
        await room.send(text);
      }
    }))`),
    /** Gives what it sent, once all of it is acknowledged. */
    hush: (): Promise<string[]> =>
      run('window.hushed = true; Promise.all(talkers).then(() => sent)'),
  };
}

type Tab = Awaited<ReturnType<typeof openTab>>;

async function untilAllSendMore(tabs: Tab[]) {
  const counts = await Promise.all(tabs.map((tab) => tab.run('sent.length')));
  for (const [index, tab] of tabs.entries()) {
    await eventually(async () =>
      expect(await tab.run('sent.length')).toBeGreaterThan(counts[index] + 30),
    );
  }
}

async function expectAllOnceInOneOrder(tabs: Tab[]) {
  const sent = await Promise.all(tabs.map((tab) => tab.hush()));
  for (const tab of tabs) {
    await eventually(async () =>
      expect(await tab.run('heard.length')).toBeGreaterThanOrEqual(sent.flat().length),
    );
  }
  const [order, ...others]: string[][] = await Promise.all(tabs.map((tab) => tab.run('heard')));
  expect(order).toHaveLength(sent.flat().length);
  for (const other of others) expect(other).toEqual(order);
  expect(tabs.map(({ name }) => order.filter((line) => line.startsWith(name)))).toEqual(sent);
}

test('a browser on one node and a DTLS over SCTP peer on another share a room, and either node deletes a peer', async (context) => {
  const { first, second } = await deploy(context);
  const ann = await openTab(context, first.url, 'ann');
  const channel = (await second.connectService()).openChannel('lobby');
  const received = channel[Symbol.asyncIterator]();
  for (const gateway of [first, second]) {
    await eventually(async () =>
      expect(await gateway.members('lobby')).toEqual([
        'ann by webrtc',
        'service.test by dtls-sctp',
      ]),
    );
  }

  await ann.run("room.send('stored')");
  expect((await received.next()).value).toBe('stored');
  await ann.run("room.send('fleeting', { reliable: false })");
  expect((await received.next()).value).toBe('fleeting');
  await channel.send('an answer');
  await eventually(async () =>
    expect(await ann.run('heard')).toEqual(['ann: stored', 'service.test: an answer']),
  );

  const peerPath = await ann.run('peerPath');
  expect((await second.call('PUT', `${peerPath}/token`, 'ann')).status).toBe(204);
  expect((await second.call('DELETE', peerPath, 'bob')).status).toBe(403);
  expect((await second.call('DELETE', peerPath, 'ann')).status).toBe(204);
  expect((await second.call('DELETE', peerPath, 'ann')).status).toBe(404);
  await eventually(async () =>
    expect(await second.members('lobby')).toEqual(['service.test by dtls-sctp']),
  );
});

test('a gateway is killed under traffic: its clients move, nothing is lost or doubled, and its members expire', async (context) => {
  const { first, second, url } = await deploy(context);
  const tabs = await Promise.all([
    openTab(context, url, 'ann'),
    openTab(context, url, 'bob', 'websocket'),
    openTab(context, second.url, 'cat'),
  ]);
  const [ann, bob, cat] = tabs;
  (await first.connectService()).openChannel('lobby');
  await eventually(async () =>
    expect(await second.members('lobby')).toContain('service.test by dtls-sctp'),
  );
  for (const tab of tabs) await tab.talk();
  await untilAllSendMore(tabs);

  first.kill();
  await untilAllSendMore(tabs);
  await expectAllOnceInOneOrder(tabs);
  for (const tab of [ann, bob]) expect(await tab.run('errors')).not.toEqual([]);

  await eventually(async () =>
    expect(await cat.run('left')).toEqual(expect.arrayContaining(['ann', 'bob', 'service.test'])),
  );
  await eventually(async () =>
    expect(await second.members('lobby')).toEqual([
      'ann by webrtc',
      'bob by websocket',
      'cat by webrtc',
    ]),
  );
});

test('a file larger than a NATS message goes from one node to the other', async (context) => {
  const { first, second } = await deploy(context);
  const [ann, bob] = [
    await openTab(context, first.url, 'ann'),
    await openTab(context, second.url, 'bob'),
  ];
  const contents = 'Array.from({ length: 300_000 }, (_, index) => index).join()';
  await bob.run(
    "void (window.file = new Promise((got) => room.on('file', (file) => got(file.blob()))))",
  );
  await eventually(async () => expect(await ann.run('room.members.length')).toBe(2));
  await ann.run(`room.sendFile(new Blob([${contents}]), { name: 'numbers', wait: 30_000 })`);
  expect(
    await bob.run(`file.then((blob) => blob.text()).then((text) => text === ${contents})`),
  ).toBe(true);
});

test('NATS is killed under traffic: /readyz fails meanwhile, and nothing is lost or doubled', async (context) => {
  const { nats, first, second } = await deploy(context);
  const tabs = await Promise.all([
    openTab(context, first.url, 'ann'),
    openTab(context, second.url, 'bob', 'websocket'),
  ]);
  const readiness = () => Promise.all([first.readiness(), second.readiness()]);
  expect(await readiness()).toEqual([200, 200]);
  for (const tab of tabs) await tab.talk();
  await untilAllSendMore(tabs);

  await nats.kill();
  await eventually(async () => expect(await readiness()).toEqual([503, 503]));
  expect((await first.call('GET', '/healthz')).status).toBe(200);
  const refusal = await first.call('POST', '/v1/rooms/lobby/messages', 'cat', 'refused');
  expect([refusal.status, await refusal.json()]).toMatchObject([
    503,
    { code: 'ERR_BUS_UNAVAILABLE' },
  ]);

  await nats.start();
  await eventually(async () => expect(await readiness()).toEqual([200, 200]));
  await untilAllSendMore(tabs);
  await expectAllOnceInOneOrder(tabs);
  await eventually(async () =>
    expect(await second.members('lobby')).toEqual(['ann by webrtc', 'bob by websocket']),
  );
});
