import { expect, test, vi } from 'vitest';
import { startOldClient } from '../support/old-client.ts';
import {
  abortAfterTest,
  bytesOf,
  chunksOf,
  collect,
  connectTo,
  dtlsSctpPair,
  first,
  openPair,
  startListener,
  withCode,
} from '../support/pairs.ts';

const LIMIT = 16_384;
const PATIENT = { timeout: 20_000, interval: 10 };
const ONLY = { rfc6083: 'only' };

function legacyPair(client: object = {}, server: object = {}) {
  return dtlsSctpPair({ client: { ...ONLY, ...client }, server: { rfc6083: 'allow', ...server } });
}

test('one listener serves both kinds of peer, and two Sealane ends do not fall back', async () => {
  const listener = await startListener({ rfc6083: 'allow' });
  for (const [rfc6083, mode, maxMessageSize, version] of [
    ['only', 'rfc6083', LIMIT, '1.2'],
    ['allow', 'dtls-sctp', Number.POSITIVE_INFINITY, '1.3'],
    ['never', 'dtls-sctp', Number.POSITIVE_INFINITY, '1.3'],
  ]) {
    const client = await connectTo(listener.port, { rfc6083 });
    const server = await first(listener);
    abortAfterTest(server);
    for (const peer of [client, server]) {
      expect([peer.mode, peer.maxMessageSize]).toEqual([mode, maxMessageSize]);
      expect(peer.security?.version).toBe(version);
    }
    expect(server.identity).toMatchObject({ kind: 'certificate', name: 'client.example' });
    await client.send('hello');
    expect(await first(server.messages())).toMatchObject({ stream: 0, encrypted: true });
  }
});

test('by default such a peer is refused, and the listener is warned', async () => {
  const onWarning = vi.fn();
  const listener = await startListener({ onWarning });
  await expect(connectTo(listener.port, ONLY)).rejects.toThrow(/6083/);
  expect(onWarning.mock.calls[0][0]).toMatchObject(withCode('ERR_SCTP_PEER_REFUSED', '6083'));
});

test('a message over 16384 bytes is refused, whole or streamed, and the others arrive in order', async () => {
  const { client, server } = await legacyPair();
  const bodies = [
    await bytesOf(LIMIT, 1),
    await bytesOf(LIMIT + 1),
    chunksOf(LIMIT, 2, 1000),
    chunksOf(LIMIT + 1, 0, 1024),
    chunksOf(Number.POSITIVE_INFINITY),
    'x',
  ];
  const sends = bodies.map((body) => client.send(body).catch(({ code }) => code));
  const refused = 'ERR_MESSAGE_TOO_LARGE';
  expect(await Promise.all(sends)).toEqual([
    undefined,
    refused,
    undefined,
    refused,
    refused,
    undefined,
  ]);
  expect((await client.close()).error).toBeUndefined();
  const expected = [bodies[0], Buffer.concat(await collect(chunksOf(LIMIT, 2, 1000))), 'x'];
  const received = await collect(server.messages());
  expect(received.map(({ data }) => `${Buffer.from(data)}`)).toEqual(expected.map(String));
});

test('a peer without channels may use their PPIDs, and is answered in kind', async () => {
  const { client, server } = await legacyPair({ channels: false });
  for (const ppid of [47, 50, 51, 53, 57]) {
    for (const stream of [0, 1, 2]) {
      await client.send('\x03 is how an OPEN begins', { stream, ppid });
      const { data, ...header } = await first(server.messages());
      expect(header).toMatchObject({ stream, ppid });
      await server.send(data, { stream, ppid });
      expect(await first(client.messages())).toEqual({ ...header, data });
    }
  }
});

test('its stream resets are reported, and not taken for the close of a channel', async () => {
  const onEvent = vi.fn();
  const { client } = await legacyPair({ channels: false }, { onEvent });
  await client.resetStreams('outgoing', [2]);
  expect(onEvent.mock.calls.map(([event]) => event)).toEqual([
    { type: 'streams-reset', streams: [2] },
  ]);
});

test('a peer that speaks DCEP has channels, with the same limit', async () => {
  const { client, server } = await legacyPair();
  const { near, far } = await openPair(client, server);
  expect([near.maxMessageSize, far.maxMessageSize]).toEqual([LIMIT, LIMIT]);
  await expect(near.send(chunksOf(LIMIT + 1, 0, 1000))).rejects.toMatchObject(
    withCode('ERR_MESSAGE_TOO_LARGE', '16384'),
  );
  await expect(client.send('x', { stream: near.id, ppid: 51 })).rejects.toMatchObject(
    withCode('ERR_INVALID_ARGUMENT'),
  );
  await near.send('hello');
  expect(await far.receive()).toBe('hello');
  await near.close();
  expect(await far.closed).toBeUndefined();
});

test('either side renegotiates under traffic, both certificates are judged again, and the close is clean', async () => {
  const verify = vi.fn();
  const { client, server } = await legacyPair({ verify }, { verify });
  const received = collect(server.messages());
  for (const [round, peer] of [client, server].entries()) {
    const rekeyed = peer.rekey();
    for (let count = 0; count < 20; count++) await client.send(`${20 * round + count}`);
    await rekeyed;
    await vi.waitFor(
      () => expect([client.stats().rekeys, server.stats().rekeys]).toEqual([round + 1, round + 1]),
      PATIENT,
    );
  }
  expect(verify).toHaveBeenCalledTimes(6);
  expect(await Promise.all([client.close(), server.closed])).toEqual([
    { delivered: true },
    { delivered: true },
  ]);
  expect((await received).map(({ data }) => Number(Buffer.from(data)))).toEqual([
    ...Array(40).keys(),
  ]);
});

test('scenario 14: the label bug works where both have it, and is named where one has', async () => {
  const bug = { rfc6083LabelBug: true };
  expect((await legacyPair(bug, bug)).server.mode).toBe('rfc6083');
  const listener = await startListener(ONLY);
  const failure = await connectTo(listener.port, { ...ONLY, ...bug }).catch((error) => error);
  expect(failure.message).toMatch(/label/i);
});

test.for(['rfc6083LabelBug', 'rfc6083AllowPlaintext', 'rfc6083AllowAnonymous'])(
  '%s without a policy is refused',
  async (option) => {
    await expect(startListener({ [option]: true })).rejects.toMatchObject(
      withCode('ERR_INVALID_ARGUMENT', option),
    );
  },
);

function greetInTheClear(port: number) {
  const client = startOldClient(port);
  client.onConnected = () => {
    client.sendRaw(Buffer.from('plain'), { streamId: 0 });
    client.start();
  };
  return client;
}

test('a plain message before the handshake is refused by default', async () => {
  const onWarning = vi.fn();
  const listener = await startListener({ ...ONLY, onWarning });
  greetInTheClear(listener.port);
  await expect.poll(() => onWarning.mock.calls[0]?.[0].message, PATIENT).toMatch(/plain/i);
});

test('with rfc6083AllowPlaintext it is delivered, and marked', async () => {
  const listener = await startListener({ ...ONLY, rfc6083AllowPlaintext: true });
  const client = greetInTheClear(listener.port);
  const server = await first(listener);
  abortAfterTest(server);
  await expect.poll(() => client.handshakes, PATIENT).toBe(1);
  client.send('sealed');
  for (const [text, encrypted] of [
    ['plain', false],
    ['sealed', true],
  ] as const) {
    const data = new TextEncoder().encode(text);
    expect(await first(server.messages())).toMatchObject({ data, encrypted });
  }
});
