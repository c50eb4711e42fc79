import { expect, test } from 'vitest';
import {
  bytesOf,
  chunksOf,
  collect,
  dtlsSctpPair,
  first,
  hashOf,
  KIB,
  MIB,
  openPair,
  withCode,
} from './support/pairs.ts';

const encode = (text: string) => new TextEncoder().encode(text);

test.for(['1.3', '1.2'])('keep their stream, PPID and order over DTLS %s', async (version) => {
  const { client, server } = await dtlsSctpPair({ client: { dtlsVersions: [version] } });
  client.send('plain');
  client.send(Uint8Array.of(1), { stream: 9, ppid: 47, ordered: false, maxRetransmits: 2 });
  client.send(chunksOf(0), { stream: 65_534, ppid: 2 ** 32 - 1 });
  expect(await client.close()).toEqual({ delivered: true });
  const messages = await collect(server.messages());
  expect(messages.sort((left, right) => left.stream - right.stream)).toEqual([
    { stream: 0, ppid: 0, ordered: true, encrypted: true, data: encode('plain') },
    { stream: 9, ppid: 47, ordered: false, encrypted: true, data: Uint8Array.of(1) },
    { stream: 65_534, ppid: 2 ** 32 - 1, ordered: true, encrypted: true, data: new Uint8Array(0) },
  ]);
  expect(client.security?.version).toBe(version);
});

test('scenario 3: several that are each larger than the window arrive interleaved', async () => {
  const { client, server } = await dtlsSctpPair({ server: { receiveWindow: 64 * KIB } });
  const sent = await Promise.all([0, 1, 2, 3].map((seed) => bytesOf(300 * KIB, seed)));
  for (const [stream, data] of sent.entries()) client.send(data, { stream });
  client.close();
  const received = await collect(server.messages());
  expect(received.map(({ stream, data }) => sent[stream].equals(data))).toEqual(
    sent.map(() => true),
  );
});

test('a stream that waits for its iterable holds back no other, however many there are', async () => {
  const { client, server } = await dtlsSctpPair();
  async function* stalled() {
    yield encode('begun');
    await new Promise(() => {});
  }
  client.send(stalled(), { stream: 1 });
  client.send(new Uint8Array(MIB), { stream: 1 });
  for (let round = 0; round < 2; round++) {
    for (let stream = 2; stream < 40; stream++) await client.send('past', { stream });
    for (let stream = 2; stream < 40; stream++) {
      expect((await first(server.messages())).data).toEqual(encode('past'));
    }
  }
});

test('a chunk that is larger than any buffer streams through', async () => {
  const { client, server } = await dtlsSctpPair({ server: { maxMessageSize: KIB } });
  client.send(chunksOf(2 * MIB, 0, 2 * MIB), { stream: 3, ppid: 4 });
  const message = await first(server.messageStreams());
  expect(message).toMatchObject({ stream: 3, ppid: 4, ordered: true });
  expect(await hashOf(message)).toBe(await hashOf(chunksOf(2 * MIB, 0, 2 * MIB)));
});

test('share a peer with channels, which keep their PPIDs', async () => {
  const { client, server } = await dtlsSctpPair();
  const { near, far } = await openPair(client, server);
  await Promise.all([near.send('on the channel'), client.send('bare', { stream: 1 })]);
  expect(await far.receive()).toBe('on the channel');
  expect((await first(server.messages())).data).toEqual(encode('bare'));
  await expect(client.send('x', { ppid: 51 })).rejects.toMatchObject(
    withCode('ERR_INVALID_ARGUMENT', 'channels'),
  );
});

test('take every PPID when channels are off', async () => {
  const options = { channels: false };
  const { client, server } = await dtlsSctpPair({ client: options, server: options });
  await client.send('x', { ppid: 51 });
  expect((await first(server.messages())).ppid).toBe(51);
  expect(() => client.openChannel('x')).toThrow('no channels');
});

test.for([
  { stream: -1 },
  { stream: 65_535 },
  { stream: 1.5 },
  { ppid: 2 ** 32 },
  { ppid: 0x44544c53 },
  { ordered: 'yes' },
  { maxRetransmits: 1, maxPacketLifeTime: 1 },
  { streamId: 1 },
])('are refused with %j, and nothing is lost', async (options) => {
  const { client } = await dtlsSctpPair();
  await expect(client.send('x', options as any)).rejects.toMatchObject(
    withCode('ERR_INVALID_ARGUMENT'),
  );
  expect(await client.close()).toEqual({ delivered: true });
});

test('can be answered after the other side has closed, with allowHalfOpen', async () => {
  const { client, server } = await dtlsSctpPair({ server: { allowHalfOpen: true } });
  client.send('question');
  const closing = client.close();
  const [{ data }] = await collect(server.messages());
  await server.send(data);
  expect(await Promise.all([server.close(), closing])).toEqual([
    { delivered: true },
    { delivered: true },
  ]);
  expect((await collect(client.messages()))[0].data).toEqual(encode('question'));
});
