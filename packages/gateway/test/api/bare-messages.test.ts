import type { Peer } from '@sealane/runtime';
import { describe, expect, test } from 'vitest';
import type { GatewayOptions } from '../../src/index.ts';
import { PATIENCE } from '../support.ts';
import { echo, secret, startApi, tokenFor } from './support.ts';

const ada = await tokenFor('ada');
const DIAMETER = 47;

async function nextOf(peer: Peer) {
  const { stream, ppid, data } = (await peer.messages().next()).value;
  return { stream, ppid, text: Buffer.from(data).toString() };
}

async function start(rfc6083: 'never' | 'only', options: Partial<GatewayOptions>) {
  const api = await startApi({ sctp: { rfc6083: 'allow' } as any, ...options }, (app) =>
    app.channel('echo', echo).channel('once', async (channel) => {
      for await (const message of channel.messageStreams()) return channel.send(message);
    }),
  );
  return { ...api, connectNode: () => api.connectOver('dtls-sctp', { rfc6083, channels: false }) };
}

describe.each(['never', 'only'] as const)('a node with rfc6083: %s', (policy) => {
  test('reaches a room or a route by stream and PPID, as text or bytes, both ways', async () => {
    const api = await start(policy, {
      bareMessages: [
        { stream: 1, ppid: DIAMETER, label: 'words', as: 'text' },
        { stream: 2, label: 'echo' },
        { ppid: DIAMETER, label: 'bytes' },
      ],
    });
    const browser = await api.browse(ada);
    const [words, bytes] = [browser.openChannel('words'), browser.openChannel('bytes')];
    await api.untilMembers('bytes', 1);
    const node = await api.connectNode();

    await node.send('héllo', { stream: 1, ppid: DIAMETER });
    expect(await words.receive()).toBe('héllo');
    await words.send('welcome');
    expect(await nextOf(node)).toEqual({ stream: 1, ppid: DIAMETER, text: 'welcome' });

    await node.send(Uint8Array.of(255, 0), { stream: 5, ppid: DIAMETER });
    expect([...((await bytes.receive()) as Uint8Array)]).toEqual([255, 0]);
    await bytes.send(Buffer.from('raw'));
    expect(await nextOf(node)).toEqual({ stream: 0, ppid: DIAMETER, text: 'raw' });

    await node.send('ping', { stream: 2, ppid: 9 });
    expect(await nextOf(node)).toEqual({ stream: 2, ppid: 0, text: 'ping' });

    await node.send('lost?', { stream: 3 });
    expect((await node.closed).error?.message).toMatch(/ERR_NO_ROUTE.*stream 3 with PPID 0/);
    await api.untilMembers('words', 1);
  });

  test('loses nothing that it sent before it closed', async () => {
    const api = await start(policy, { bareMessages: [{ label: 'log', as: 'text' }] });
    const stream = await api.follow('log', ada);
    const node = await api.connectNode();
    for (let index = 0; index < 200; index++) void node.send(`${index}`, { stream: 1 });
    expect((await node.close()).delivered).toBe(true);
    for (let index = 0; index < 200; index++) {
      expect((await stream.next())?.data.data).toBe(`${index}`);
    }
  });

  test('has the rights of its certificate and no more', async () => {
    const api = await start(policy, {
      auth: { jwt: { secret }, certificates: [{ name: '*', subscribe: ['news'] }] },
      bareMessages: [
        { stream: 1, label: 'vault', peer: '*' },
        { stream: 2, label: 'news', peer: 'alice.example' },
        { stream: 3, label: 'news', peer: 'bob.example' },
      ],
    });
    const node = await api.connectNode();
    await api.untilMembers('news', 1);
    await api.publish('vault', ada, 'not for it');
    await api.publish('news', ada, 'for it');
    expect(await nextOf(node)).toEqual({ stream: 2, ppid: 0, text: 'for it' });
    await node.send('fake news', { stream: 2 });
    expect((await node.closed).error?.message).toContain('ERR_FORBIDDEN');
  });

  test('is closed, after the answer, when its handler returns', async () => {
    const api = await start(policy, { bareMessages: [{ label: 'once' }] });
    const node = await api.connectNode();
    await node.send('question');
    expect((await nextOf(node)).text).toBe('question');
    expect((await node.closed).error).toBeUndefined();
  });
});

test('a peer that speaks channels is not put in a room by a rule that does not name it', async () => {
  const api = await start('never', { bareMessages: [{ label: 'words' }] });
  (await api.connectOver('dtls-sctp')).openChannel('lobby');
  await api.untilMembers('lobby', 1);
  expect(await (await api.members('words', ada)).json()).toEqual({ members: [] });
});

test('a message that an RFC 6083 node cannot take is logged and counted, and the node stays', async () => {
  const api = await start('only', { bareMessages: [{ label: 'words' }] });
  const node = await api.connectNode();
  await api.untilMembers('words', 1);
  expect(await (await api.members('words', ada)).json()).toMatchObject({
    members: [{ name: 'alice.example', transport: 'rfc6083' }],
  });
  for (const size of [16_385, 0, 16_384]) await api.publish('words', ada, 'x'.repeat(size));
  expect((await nextOf(node)).text).toHaveLength(16_384);
  expect(await api.refusals('ERR_MESSAGE_TOO_LARGE')).toBeGreaterThan(0);
  await expect
    .poll(() => api.logs, PATIENCE)
    .toContainEqual(expect.objectContaining({ level: 40, code: 'ERR_MESSAGE_TOO_LARGE' }));
});

test("a room's long message reaches a node whole, and ahead of the next", async () => {
  const api = await start('never', { bareMessages: [{ label: 'log' }] });
  const node = await api.connectNode();
  await node.send('here');
  await api.untilMembers('log', 1);
  const long = 'abcdefg'.repeat(300_000);
  for (const text of [long, 'next']) await api.publish('log', ada, text);
  expect((await nextOf(node)).text === long).toBe(true);
  expect((await nextOf(node)).text).toBe('next');
});
