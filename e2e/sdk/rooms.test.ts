import { describe, expect, test } from 'vitest';
import { BROWSER_NAMES } from '../support/browsers.ts';
import { newPage } from '../support/pages.ts';
import { openSite, TRANSPORTS, upTo } from './support.ts';

describe.for(BROWSER_NAMES)('in %s', (browser) => {
  test('members on both transports meet, exchange text, bytes and JSON, and leave', async (context) => {
    const { page } = await openSite(context, { browser });
    const result = await page.evaluate(async () => {
      const ada = await enter('ada', { transport: 'webrtc' });
      const bo = await enter('bo', { transport: 'websocket' });
      await until(() => ada.room.members.length === 2);
      const members = ada.room.members.map(({ name, transport }) => `${name} ${transport}`);
      const positions = [
        await ada.room.send('héllo 🌊'),
        await bo.room.send(Uint8Array.of(0, 255)),
        await ada.room.send({ sender: { name: 'bo' } }),
        await bo.room.send(''),
      ];
      await until(() => ada.data().length === 4 && bo.data().length === 4);
      await bo.room.leave();
      await until(() => ada.seen.leave.length);
      const summarize = ({ sender, kind, data, own }) => [
        sender.name,
        kind,
        data instanceof Uint8Array ? [...data] : data,
        own,
      ];
      return {
        members,
        positions,
        heard: ada.seen.message.map(summarize),
        heardByBo: bo.seen.message.map(({ position }) => position),
        presence: [ada.seen.join, ada.seen.leave, ada.room.members].flat().map(({ name }) => name),
        afterLeaving: await outcomeOf(bo.room.send('late')),
      };
    });

    expect(result.members).toEqual(['ada webrtc', 'bo websocket']);
    expect(result.heard).toEqual([
      ['ada', 'text', 'héllo 🌊', true],
      ['bo', 'binary', [0, 255], false],
      ['ada', 'json', { sender: { name: 'bo' } }, true],
      ['bo', 'text', '', false],
    ]);
    expect(new Set(result.positions).size).toBe(4);
    expect(result.heardByBo).toEqual(result.positions);
    expect(result.presence).toEqual(['bo', 'bo', 'ada']);
    expect(result.afterLeaving).toBe('ERR_CLOSED');
  });

  test('a message and a file larger than a data channel takes arrive whole', async (context) => {
    const { page } = await openSite(context, { browser });
    const result = await page.evaluate(async () => {
      const ada = await enter('ada', { transport: 'webrtc' });
      const bo = await enter('bo', { transport: 'webrtc' });
      const file = randomFile(1_500_001);
      await ada.room.send(await file.arrayBuffer());
      const sent = ada.room.sendFile(file, { wait: 30_000 });
      const received = await (await until(() => bo.seen.file[0])).blob();
      await sent;
      const message = new Blob([await until(() => bo.data()[0])]);
      return Promise.all([file, message, received].map(digestOf));
    });
    expect(result).toEqual([result[0], result[0], result[0]]);
  });
});

test('a member whose tab closes leaves the room at once', async (context) => {
  const { page, api, origin } = await openSite(context);
  const tab = await newPage(context);
  await tab.goto(origin);
  await tab.evaluate((url) => enter('bo', { url, transport: 'webrtc' }).then(() => {}), api.url);
  await page.evaluate(async () => {
    globalThis.ada = await enter('ada');
  });
  await tab.close();
  // Unless the page says so, the gateway notices only when consent expires, after 30 seconds.
  const left = () => page.evaluate(() => ada.seen.leave.map(({ name }) => name));
  await expect.poll(left, { timeout: 15_000 }).toEqual(['bo']);
});

test('unreliable messages use a channel without retransmissions, and skip the history', async (context) => {
  const { page } = await openSite(context);
  const result = await page.evaluate(async () => {
    const carriers = new Set();
    const { send } = RTCDataChannel.prototype;
    RTCDataChannel.prototype.send = function (part) {
      if (new TextDecoder().decode(part).includes('cursor')) {
        carriers.add(`ordered ${this.ordered}, retransmits ${this.maxRetransmits}`);
      }
      send.call(this, part);
    };
    const ada = await enter('ada', { transport: 'webrtc' });
    const bo = await enter('bo', { transport: 'webrtc' });
    await ada.room.send('kept');
    await until(async () => {
      await ada.room.send({ cursor: 7 }, { reliable: false });
      return bo.seen.message.some(({ kind }) => kind === 'json');
    });
    const late = await enter('cy', { join: { history: true } });
    const { sender, data, position = null } = bo.seen.message.find(({ kind }) => kind === 'json');
    return {
      carriers: [...carriers],
      mark: [sender.name, data, position],
      history: late.seen.message.map(({ data, replayed }) => [data, replayed]),
    };
  });
  expect(result).toEqual({
    carriers: ['ordered false, retransmits 0'],
    mark: ['ada', { cursor: 7 }, null],
    history: [['kept', true]],
  });
});

test.for(TRANSPORTS)(
  'over %s, a full buffer refuses a send, and empties as the gateway acknowledges',
  async (transport, context) => {
    const { page } = await openSite(context);
    const result = await page.evaluate(async (transport) => {
      const ada = await enter('ada', { transport, maxBufferedAmount: 100_000 });
      const send = (index) => outcomeOf(ada.room.send(new Uint8Array(30_000).fill(index)));
      const sends = [0, 1, 2, 3].map(send);
      const buffered = [ada.client.bufferedAmount];
      const outcomes = await Promise.all(sends);
      buffered.push(ada.client.bufferedAmount);
      outcomes.push(await send(4));
      await until(() => ada.data().length === 4);
      return { outcomes, buffered, heard: ada.data().map((bytes) => bytes[0]) };
    }, transport);
    expect(result).toEqual({
      outcomes: ['ok', 'ok', 'ok', 'ERR_BUFFER_FULL', 'ok'],
      buffered: [90_000, 0],
      heard: [0, 1, 2, 4],
    });
  },
);

test('SDK members share a room with a stock channel and a DTLS over SCTP peer', async (context) => {
  const { page, api } = await openSite(context);
  const service = (await api.connectOver('dtls-sctp')).openChannel('lobby');
  await page.evaluate(async () => {
    globalThis.ada = await enter('ada');
    globalThis.stock = await openStock('lobby', await fetchToken('bo'));
    await until(() => ada.room.members.length === 3);
    await ada.room.send({ from: 'sdk' });
    stock.channel.send('from a stock channel');
  });
  expect(await service.receive()).toBe('{"from":"sdk"}');
  expect(await service.receive()).toBe('from a stock channel');
  await service.send(Uint8Array.of(7));

  const result = await page.evaluate(async () => {
    await until(() => ada.data().length === 3 && stock.heard.length === 2);
    return {
      sdk: ada.seen.message
        .slice(1)
        .map(({ sender, kind }) => [sender.name, sender.transport, kind]),
      stock: [stock.heard[0], [...new Uint8Array(stock.heard[1])]],
    };
  });
  expect(result).toEqual({
    sdk: [
      ['bo', 'webrtc', 'text'],
      ['alice.example', 'dtls-sctp', 'binary'],
    ],
    stock: ['{"from":"sdk"}', [7]],
  });
});

test('a page publishes over HTTP, once for a retried request, and lists the members', async (context) => {
  const { page } = await openSite(context);
  const result = await page.evaluate(async () => {
    const room = '<b>a/b</b>?#%';
    const path = `/v1/rooms/${encodeURIComponent(room)}`;
    const [ada, token] = [await enter('ada', { room }), await fetchToken('bot')];
    const publish = async (body, headers) =>
      (await (await call('POST', `${path}/messages`, token, { headers, body })).json()).id;
    const json = { 'content-type': 'application/json', 'idempotency-key': 'first' };
    const ids = [await publish('[1]', json), await publish('[1]', json), await publish('last')];
    await until(() => ada.data().includes('last'));
    return {
      ids,
      heard: ada.seen.message.map(({ sender, data, position }) => [sender.name, data, position]),
      ...(await (await call('GET', `${path}/members`, token)).json()),
    };
  });
  expect(result.ids[1]).toBe(result.ids[0]);
  expect(result.heard).toEqual([
    ['bot', [1], result.ids[0]],
    ['bot', 'last', result.ids[2]],
  ]);
  expect(result.members).toMatchObject([{ name: 'ada' }]);
});

test("the browser's own EventSource resumes with Last-Event-ID, and misses nothing", async (context) => {
  const { page, api } = await openSite(context, {
    auth: { anonymous: true },
  });
  const publish = (text: string) =>
    api.app.inject({
      method: 'POST',
      url: '/v1/rooms/lobby/messages',
      headers: { 'content-type': 'text/plain' },
      body: text,
    });
  const texts = upTo(4).map((index) => `${index}\r\n\nevent: gap\ndata: x`);
  await page.evaluate(async () => {
    globalThis.source = new EventSource(`${gateway}/v1/rooms/lobby/events`);
    globalThis.heard = [];
    source.onmessage = ({ data }) => heard.push(JSON.parse(data).data);
    await until(() => source.readyState === EventSource.OPEN);
  });
  await publish(texts[0]);
  await page.evaluate(() => until(() => heard.length === 1));

  api.app.server.closeAllConnections();
  await publish(texts[1]);
  await publish(texts[2]);
  await page.evaluate(() => until(() => heard.length >= 3));
  await publish(texts[3]);
  expect(await page.evaluate(() => until(() => heard.length >= 4 && heard))).toEqual(texts);
});

test.for(TRANSPORTS)(
  'over %s, a file reports progress to both ends',
  async (transport, context) => {
    const { page } = await openSite(context);
    const size = 5_000_001;
    const result = await page.evaluate(
      async (transport, size) => {
        const [ada, bo] = [await enter('ada', { transport }), await enter('bo', { transport })];
        const file = randomFile(size, '<b>x</b>.bin');
        const progress = [[], []];
        const sent = ada.room.sendFile(file, {
          wait: 30_000,
          onProgress: (bytes) => progress[0].push(bytes),
        });
        const offer = await until(() => bo.seen.file[0]);
        const blob = await offer.blob({ onProgress: (bytes) => progress[1].push(bytes) });
        return {
          offer: [offer.sender.name, offer.name, offer.type, offer.size],
          isIntact: (await digestOf(blob)) === (await digestOf(file)),
          receivers: (await sent).received.map(({ name }) => name),
          progress,
        };
      },
      transport,
      size,
    );
    expect(result).toMatchObject({
      offer: ['ada', '<b>x</b>.bin', 'application/x-noise', size],
      isIntact: true,
      receivers: ['bo'],
    });
    for (const steps of result.progress) {
      expect(steps.length).toBeGreaterThan(3);
      expect(steps).toEqual(steps.toSorted((one, other) => one - other));
      expect(steps.at(-1)).toBe(size);
    }
  },
);

test.for([
  ['sender', ['AbortError', 'ERR_FILE_CANCELLED']],
  ['receiver', ['ERR_FILE_NOT_RECEIVED', 'AbortError']],
] as const)('a file that its %s cancels ends on both sides', async ([who, outcomes], context) => {
  const { page } = await openSite(context);
  const result = await page.evaluate(async (who) => {
    const [ada, bo] = [await enter('ada'), await enter('bo')];
    const stop = new AbortController();
    const cancelling = { signal: stop.signal, onProgress: () => stop.abort() };
    const sent = outcomeOf(
      ada.room.sendFile(randomFile(8_000_000), {
        wait: 30_000,
        ...(who === 'sender' && cancelling),
      }),
    );
    const offer = await until(() => bo.seen.file[0]);
    const received = outcomeOf(offer.blob(who === 'receiver' ? cancelling : {}));
    return [await sent, await received, await outcomeOf(ada.room.send('still here'))];
  }, who);
  expect(result).toEqual([...outcomes, 'ok']);
});
