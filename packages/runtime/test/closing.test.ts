import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { eventually } from './support/eventually.ts';
import { channelPair, collect, KIB, MIB, STACKS, withCode } from './support/pairs.ts';

describe.for(STACKS)('closing on %s', (stack) => {
  test('delivers what is queued first, and refuses more', async () => {
    const { client, server, near, far } = await channelPair(stack);
    const reading = collect(far);
    for (let count = 0; count < 200; count++) near.send(new Uint8Array(10 * KIB));
    const closing = client.close();
    expect(client.state).toBe('closing');
    await expect(near.send('late')).rejects.toMatchObject(withCode('ERR_CLOSED'));
    expect(() => client.openChannel('late')).toThrow('closing');
    expect(await closing).toEqual({ delivered: true });
    expect(await reading).toHaveLength(200);
    expect(await server.closed).toEqual({ delivered: true });
    expect([client.state, server.state, near.state]).toEqual(['closed', 'closed', 'closed']);
  });

  test('from both sides at once delivers both ways', async () => {
    const { client, server, near, far } = await channelPair(stack);
    near.send(new Uint8Array(MIB));
    far.send('small');
    const results = await Promise.all([client.close(), server.close()]);
    expect(results).toEqual([{ delivered: true }, { delivered: true }]);
    expect(await far.receive()).toHaveLength(MIB);
    expect(await collect(near)).toEqual(['small']);
  });

  test('is turned into an abort by its signal, and then says that data was not delivered', async () => {
    const { client, server, near } = await channelPair(stack);
    const sent = near.send(new Uint8Array(5 * MIB));
    expect(await client.close({ signal: AbortSignal.timeout(100) })).toMatchObject({
      delivered: false,
      error: withCode('ERR_ABORTED'),
    });
    await expect(sent).rejects.toMatchObject(withCode('ERR_ABORTED'));
    expect((await server.closed).error).toBeDefined();
  });

  test('by abort is at once, gives the reason, and leaves what had arrived readable', async () => {
    const { client, server, near, far } = await channelPair(stack);
    await near.send('before');
    await eventually(() => far.stats().messagesReceived).toBe(1);
    client.abort('bored');
    expect(client.state).toBe('closed');
    await expect(near.receive()).rejects.toMatchObject(withCode('ERR_ABORTED', 'bored'));
    const { error, delivered } = await server.closed;
    expect({ delivered, message: error?.message }).toEqual({
      delivered: false,
      message: expect.stringContaining('bored'),
    });
    expect(await far.receive()).toBe('before');
    if (stack === 'webrtc') {
      expect(error?.code).toBe('ERR_PEER_CLOSED');
      expect(await collect(far)).toEqual([]);
    } else {
      await expect(collect(far)).rejects.toBe(error);
      expect(await far.closed).toBe(error);
    }
  });

  test("of a listener delivers its peers' queues", async () => {
    const { listener, client, near, far } = await channelPair(stack);
    far.send(new Uint8Array(500 * KIB));
    await listener.close();
    expect(await near.receive()).toHaveLength(500 * KIB);
    expect(await client.closed).toEqual({ delivered: true });
  });
});

test('a listener closes within a bound even if a peer never reads', async () => {
  const { listener, server, far } = await channelPair('dtls-sctp');
  far.send(new Uint8Array(5 * MIB));
  await listener.close();
  expect((await server.closed).error).toMatchObject(withCode('ERR_ABORTED', 'listener closed'));
  expect(await collect(listener as any)).toEqual([]);
});

test('scenario 9: sending and closing in one tick, in every state, lets the process exit', async () => {
  const program = fileURLToPath(new URL('support/send-and-close.ts', import.meta.url));
  const run = promisify(execFile);
  const output = await run(process.execPath, ['--import', 'tsx', program], { timeout: 50_000 });
  expect(output).toEqual({ stdout: '32 cases\n', stderr: '' });
});
