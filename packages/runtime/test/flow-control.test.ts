import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { eventually } from './support/eventually.ts';
import {
  bytesOf,
  channelPair,
  chunksOf,
  collect,
  first,
  hashOf,
  KIB,
  MIB,
  openPair,
  STACKS,
  withCode,
} from './support/pairs.ts';

const SMALL = { receiveWindow: 64 * KIB };

describe.for(STACKS)('flow control on %s', (stack) => {
  test('scenario 2: a reader that stops holds the sender back, and then gets everything', async () => {
    const { client, near, far } = await channelPair(stack, {
      server: { receiveWindow: 256 * KIB },
    });
    const size = 5 * MIB;
    let queued = 0;
    const sending = (async () => {
      for await (const chunk of chunksOf(size, 0, 16 * KIB)) {
        await near.send(chunk);
        queued += chunk.length;
      }
      await near.close();
    })();
    await eventually(() => client.stats().peerReceiveWindow).toBeLessThan(2 * KIB);
    await sleep(200);
    expect(far.stats().bytesReceived).toBeLessThan(300 * KIB);
    expect(queued).toBeLessThan(700 * KIB);
    expect(await hashOf(far as any)).toBe(await hashOf(chunksOf(size, 0, 16 * KIB)));
    await sending;
  });

  test('a slow reader of one long message holds the sender back', async () => {
    const { client, near, far } = await channelPair(stack, { server: SMALL });
    near.send(chunksOf(10 * MIB));
    const messages = far.messageStreams();
    await (await messages.next()).value[Symbol.asyncIterator]().next();
    messages.next().catch(() => {});
    await eventually(() => client.stats().peerReceiveWindow).toBeLessThan(2 * KIB);
    await sleep(100);
    expect(far.stats().bytesReceived).toBeLessThan(256 * KIB);
  });

  test('scenario 3: messages around and beyond the size of the window arrive', async () => {
    const { near, far } = await channelPair(stack, { server: SMALL });
    const sizes = [60 * KIB, 64 * KIB - 1, 64 * KIB, 64 * KIB + 1, 2 * MIB, 1];
    const messages = await Promise.all(sizes.map(bytesOf));
    for (const message of messages) near.send(message);
    for (const message of messages) expect(message.equals((await far.receive()) as any)).toBe(true);
  });

  test('scenario 3: large messages on several channels arrive when only one is awaited', async () => {
    const { client, server } = await channelPair(stack, { server: SMALL });
    const pairs = [];
    for (let count = 0; count < 3; count++) pairs.push(await openPair(client, server));
    const messages = await Promise.all(pairs.map((_, index) => bytesOf(400 * KIB, index)));
    for (const [index, { near }] of pairs.entries()) near.send(messages[index]);
    for (const index of [2, 0, 1]) {
      expect(messages[index].equals((await pairs[index].far.receive()) as any)).toBe(true);
    }
  });

  test('a tight sending loop starves neither timers nor other channels', async () => {
    const { client, server, near, far } = await channelPair(stack);
    const other = await openPair(client, server);
    let isSending = true;
    const sending = (async () => {
      while (isSending) await near.send('');
      await near.close();
    })();
    const reading = collect(far);
    await sleep(20);
    await other.near.send('through');
    expect(await other.far.receive()).toBe('through');
    isSending = false;
    await sending;
    expect(await reading).toHaveLength(near.stats().messagesSent);
  });

  test('a channel that nobody reads can be closed, and its messages read later', async () => {
    const { client, server, near, far } = await channelPair(stack, { server: SMALL });
    for (let count = 0; count < 50; count++) near.send(new Uint8Array(10 * KIB));
    await far.close();
    const next = await openPair(client, server);
    await next.near.send('the window is open');
    expect(await next.far.receive()).toBe('the window is open');
    expect(await collect(far)).toHaveLength(50);
  });

  test('a peer that nobody reads can be closed', async () => {
    const { client, server, near, far } = await channelPair(stack, { server: SMALL });
    for (let count = 0; count < 50; count++) near.send(new Uint8Array(10 * KIB));
    expect(await server.close()).toEqual({ delivered: true });
    expect(await client.closed).toEqual({ delivered: true });
    expect(await collect(far)).toHaveLength(50);
  });
});

test('a message over maxMessageSize is dropped with advice, and the channel stays open', async () => {
  const { near, far } = await channelPair('dtls-sctp', { server: { maxMessageSize: 1000 } });
  for (const size of [1001, 2 * MIB, 1000, 2 * MIB]) near.send(new Uint8Array(size));
  const tooLarge = withCode('ERR_MESSAGE_TOO_LARGE', /maxMessageSize.*messageStreams/);
  await expect(far.receive()).rejects.toMatchObject(tooLarge);
  await expect(far.receive()).rejects.toMatchObject(tooLarge);
  expect(await far.receive()).toHaveLength(1000);
  expect(Buffer.concat(await collect(await first(far.messageStreams())))).toHaveLength(2 * MIB);
});

test('unfinished messages beyond the reassembly limit end the peer with advice', async () => {
  const options = { ...SMALL, maxMessageSize: 200 * KIB };
  const { client, server } = await channelPair('dtls-sctp', { server: options });
  for (let stream = 10; stream < 30; stream++) client.send(new Uint8Array(200 * KIB), { stream });
  const reading = collect(server.messages());
  await expect(reading).rejects.toMatchObject(withCode('ERR_REASSEMBLY_LIMIT', 'maxMessageSize'));
  expect((await client.closed).delivered).toBe(false);
});

test('data for a pre-negotiated channel that was never opened does not hold up a close', async () => {
  const { client, server } = await channelPair('webrtc', { server: SMALL });
  client.openChannel('unknown', { negotiatedId: 9 }).send(new Uint8Array(200 * KIB));
  await eventually(() => client.stats().peerReceiveWindow).toBeLessThan(2 * KIB);
  expect(await server.close()).toEqual({ delivered: true });
});
