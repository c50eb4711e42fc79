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
  peerPair,
  STACKS,
  withCode,
} from './support/pairs.ts';

describe.for(STACKS)('a channel on %s', (stack) => {
  test.for(['127.0.0.1', '::1'])('carries text, bytes and empty messages over %s', async (host) => {
    const { near, far, client } = await channelPair(stack, { host });
    const bytes = Uint8Array.of(1, 2, 3);
    for (const data of [
      '\uFEFFgrüße 🌊',
      bytes,
      bytes.buffer,
      '',
      new Uint8Array(0),
      chunksOf(0),
    ]) {
      await near.send(data);
    }
    await far.send('back');
    expect(await near.receive()).toBe('back');
    await near.close();
    const empty = new Uint8Array(0);
    expect(await collect(far)).toEqual(['\uFEFFgrüße 🌊', bytes, bytes, '', empty, empty]);
    expect(client.remote?.host).toBe(host);
  });

  test('writes shared bytes in order with sends, and tells when they have drained', async () => {
    const { near, far } = await channelPair(stack);
    const large = new Uint8Array(await bytesOf(64 * KIB));
    const drains: number[] = [];
    near.onWritable = () => drains.push(near.bufferedAmount);
    near.writeShared(Buffer.from('grüße'), true);
    void near.send('between');
    near.writeShared(large, false);
    near.writeShared(new Uint8Array(0), true);
    expect([near.bufferedAmount, drains]).toEqual([14 + large.length, []]);
    for (const message of ['grüße', 'between', large, '']) {
      expect(await far.receive()).toEqual(message);
    }
    expect(drains).toEqual([0]);

    await near.close();
    await eventually(() => expect(drains).toEqual([0, 0]));
    near.writeShared(large, false);
    expect(near.bufferedAmount).toBe(0);
  });

  test('says whether it opened', async () => {
    const { client, server } = await peerPair(stack);
    const { near, far } = await openPair(client, server, 'lobby');
    expect([await near.opened, await far.opened]).toEqual([true, true]);

    const unanswered = client.openChannel('too late');
    const { opened } = unanswered;
    client.abort();
    expect([await opened, await unanswered.opened, await near.opened]).toEqual([
      false,
      false,
      true,
    ]);
  });

  test('has the same properties at both ends', async () => {
    const { client, server } = await peerPair(stack);
    const options = { protocol: 'chat', ordered: false, maxRetransmits: 3, priority: 512 };
    const { near, far } = await openPair(client, server, 'lobby', options);
    expect(far).toMatchObject({ ...options, label: 'lobby', id: near.id, state: 'open' });
    expect(far.peer).toBe(server);
    const back = await openPair(server, client);
    expect((back.near.id + near.id) % 2).toBe(1);
  });

  test('can be negotiated beforehand', async () => {
    const { client, server } = await peerPair(stack);
    await client.openChannel('a', { negotiatedId: 7 }).send('early');
    await sleep(20);
    expect(await server.openChannel('b', { negotiatedId: 7 }).receive()).toBe('early');
  });

  test('scenario 6: what is sent before anybody listens waits, past the close too', async () => {
    const { client, server } = await peerPair(stack);
    const channel = client.openChannel('early');
    channel.send('first');
    await channel.close();
    expect(await client.close()).toEqual({ delivered: true });
    await sleep(200);
    const [far] = await collect(server.channels());
    expect(await collect(far)).toEqual(['first']);
  });

  test('scenario 8: 1 MB comes before the close, and ten more channels open', async () => {
    const { client, server, near, far } = await channelPair(stack);
    for (let count = 0; count < 100; count++) near.send(new Uint8Array(10_000));
    near.close();
    for (let count = 0; count < 10; count++) client.openChannel(`${count}`).send(`on ${count}`);
    expect(await collect(far)).toHaveLength(100);
    expect(await far.closed).toBeUndefined();
    for (let count = 0; count < 10; count++) {
      const channel = await first(server.channels());
      expect(await channel.receive()).toBe(`on ${channel.label}`);
    }
  });

  test('loses no message to a break, or to an aborted receive', async () => {
    const { near, far } = await channelPair(stack);
    const aborted = far.receive({ signal: AbortSignal.timeout(1) });
    await expect(aborted).rejects.toMatchObject({ name: 'TimeoutError' });
    for (const text of ['a', 'b', 'c']) near.send(text);
    expect([await first(far), await first(far), await far.receive()]).toEqual(['a', 'b', 'c']);
  });

  test('streams a message, and later ones wait their turn', async () => {
    const { near, far } = await channelPair(stack);
    near.send(chunksOf(3 * MIB));
    near.send('after');
    const message = await first(far.messageStreams());
    expect(message.kind).toBe('binary');
    expect(await hashOf(message)).toBe(await hashOf(chunksOf(3 * MIB)));
    expect(await far.receive()).toBe('after');
  });

  test('drops the rest of a message that its reader leaves', async () => {
    const { near, far } = await channelPair(stack);
    near.send(chunksOf(3 * MIB));
    near.send('after');
    await first(await first(far.messageStreams()));
    expect(await far.receive()).toBe('after');
  });

  test('gives up a message whose iterable throws, and tells its reader', async () => {
    const { client, near, far } = await channelPair(stack);
    const reading = first(far.messageStreams());
    async function* failing() {
      yield* chunksOf(500 * KIB);
      await reading;
      throw new Error('disk on fire');
    }
    await expect(near.send(failing())).rejects.toThrow('disk on fire');
    await near.send('after');
    await expect(collect(await reading)).rejects.toMatchObject(withCode('ERR_MESSAGE_ABANDONED'));
    expect(await far.receive()).toBe('after');
    expect(await client.close()).toEqual({ delivered: false });
  });

  test('never delivers a message whose send was aborted, begun or not', async () => {
    const { near, far } = await channelPair(stack);
    await expect(near.send('no', { signal: AbortSignal.abort('early') })).rejects.toBe('early');
    const controller = new AbortController();
    const sends = [
      near.send(await bytesOf(4 * MIB), { signal: controller.signal }),
      near.send('behind', { signal: controller.signal }),
    ];
    await eventually(() => far.stats().bytesReceived).toBeGreaterThan(0);
    controller.abort('late');
    for (const sent of sends) await expect(sent).rejects.toBe('late');
    expect(near.bufferedAmount).toBe(0);
    await near.send('yes');
    expect(await far.receive()).toBe('yes');
  });

  test('counts what it carries', async () => {
    const { client, near, far } = await channelPair(stack);
    near.send('12345');
    near.send(new Uint8Array(10));
    expect(near.bufferedAmount).toBe(15);
    await far.receive();
    await far.receive();
    expect(near.stats()).toMatchObject({ messagesSent: 2, bytesSent: 15, bytesReceived: 0 });
    expect(far.stats()).toMatchObject({ messagesReceived: 2, bytesReceived: 15, bytesSent: 0 });
    // A chunk that was sent twice gives no sample, so it may take more than these two.
    while (client.stats().roundTripTime === undefined) {
      await near.send('again');
      await far.receive();
    }
    await client.close();
    const stats = client.stats();
    expect(stats.roundTripTime).toBeGreaterThan(0);
    expect(stats.checksumsSaved > 0).toBe(stack === 'webrtc');
  });

  test('shares packets among the small messages of one tick', async () => {
    const { client, near, far } = await channelPair(stack);
    const before = client.stats().packetsSent;
    for (let count = 0; count < 50; count++) await near.send('tiny');
    for (let count = 0; count < 50; count++) await far.receive();
    expect(client.stats().packetsSent - before).toBeLessThan(8);
  });

  test('refuses to send once either side has closed it', async () => {
    const { near, far } = await channelPair(stack);
    const closing = near.close();
    expect(near.state).toBe('closing');
    await expect(near.send('x')).rejects.toMatchObject(withCode('ERR_CHANNEL_CLOSED', 'closing'));
    await Promise.all([closing, far.closed]);
    expect([near.state, far.state]).toEqual(['closed', 'closed']);
    await expect(far.send('x')).rejects.toMatchObject(withCode('ERR_CHANNEL_CLOSED', 'closed'));
    expect(await far.receive()).toBeUndefined();
  });

  test('refuses bad arguments and stays open', async () => {
    const { client, near, far } = await channelPair(stack);
    const invalid = withCode('ERR_INVALID_ARGUMENT');
    for (const data of [undefined, null, 5, {}, ['a'], new Uint16Array(1)]) {
      await expect(near.send(data as any)).rejects.toMatchObject(invalid);
    }
    await expect(near.send('x', { signal: 1 as any })).rejects.toMatchObject(invalid);
    await expect(near.receive(AbortSignal.abort() as any)).rejects.toMatchObject(invalid);
    for (const options of [
      { maxRetransmits: 1, maxPacketLifeTime: 1 },
      { id: 1 },
      { priority: -1 },
    ]) {
      expect(() => client.openChannel('x', options)).toThrow(expect.objectContaining(invalid));
    }
    expect(() => client.openChannel(5 as any)).toThrow(expect.objectContaining(invalid));
    await near.send('fine');
    expect(await far.receive()).toBe('fine');
  });
});
