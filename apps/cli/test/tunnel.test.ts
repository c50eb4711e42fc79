import { type Leg, PlainSctp } from '@sealane/runtime/plain';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Backlog } from '../../../packages/runtime/src/async/backlog.ts';
import { eventually } from '../../../packages/runtime/test/support/eventually.ts';
import {
  chunksOf,
  clientSecurity,
  collect,
  connectTo,
  first,
  hashOf,
  KIB,
  MIB,
  serverSecurity,
  startListener,
  withCode,
} from '../../../packages/runtime/test/support/pairs.ts';
import { openTunnel, type TunnelEvent } from '../src/tunnel/tunnel.ts';

const host = '127.0.0.1';
const TERMS = { stream: 0, ppid: 0, ordered: true };

async function startPlainServer(options: object) {
  const legs = new Backlog<Leg>(10);
  const plain = new PlainSctp({ host, port: 0, ...options });
  const server = await plain.listen(10, (leg) => legs.offer(leg));
  onTestFinished(() => server.close());
  return {
    port: server.port,
    close: () => server.close(),
    [Symbol.asyncIterator]: () => legs.iterate(),
  };
}

/** `secure` is for both ends of the secure association, and `plain` for the program's. */
async function startTunnel(listens: string, { secure = {}, plain = {}, maxPeers = 10 } = {}) {
  const server = listens === 'secure' ? await startPlainServer(plain) : await startListener(secure);
  const events: TunnelEvent[] = [];
  const [near, far] = [0, server.port].map((port) => ({ host, port }));
  const tunnel = await openTunnel({
    maxPeers,
    onEvent: (event) => events.push(event),
    ...(listens === 'secure'
      ? { listens, secure: { ...near, ...serverSecurity, ...secure }, plain: far }
      : { listens: 'plain', secure: { ...far, ...clientSecurity, ...secure }, plain: near }),
  });
  onTestFinished(() => tunnel.close());

  const dial = (): Promise<Leg> =>
    listens === 'secure'
      ? connectTo(tunnel.port, secure)
      : new PlainSctp({ host, port: tunnel.port, ...plain }).connect(new AbortController().signal);
  async function join() {
    const client = await dial();
    const target = await first<Leg>(server);
    onTestFinished(() => {
      client.abort();
      target.abort();
    });
    const [secureEnd, plainEnd] = listens === 'secure' ? [client, target] : [target, client];
    return { client, target, secureEnd, plainEnd };
  }
  const ending = () => eventually(() => events.find(({ type }) => type === 'closed'));
  return { tunnel, server, events, dial, join, ending };
}

async function readAll(leg: Leg) {
  const messages: object[] = [];
  for await (const message of leg.messageStreams()) {
    const { stream, ppid, ordered } = message;
    messages.push({ stream, ppid, ordered, hash: await hashOf(message) });
  }
  return messages;
}

describe.each(['secure', 'plain'])('a tunnel whose %s side listens', (listens) => {
  describe.each(['client', 'target'])('from the %s', (from) => {
    async function start() {
      const tunnel = await startTunnel(listens);
      const { client, target } = await tunnel.join();
      const [sender, receiver] = from === 'client' ? [client, target] : [target, client];
      return { ...tunnel, sender, receiver };
    }

    test('keeps stream, PPID, order flag and boundaries, and then the clean close', async () => {
      const { sender, receiver, ending } = await start();
      const received = readAll(receiver);
      const sent: object[] = [];
      for (const [index, size] of [1, 100, 16_385, 3 * MIB, 1, 70_000].entries()) {
        const terms = { stream: index * 9000, ppid: 2 ** 32 - 1 - index, ordered: index % 2 > 0 };
        sent.push({ ...terms, hash: await hashOf(chunksOf(size, index)) });
        await sender.send(chunksOf(size, index), terms);
      }
      expect(await sender.close()).toEqual({ delivered: true });
      expect(new Set(await received)).toEqual(new Set(sent));
      await ending().toMatchObject({ error: undefined });
    });

    test('passes on an abort, after what came before it', async () => {
      const { sender, receiver, ending } = await start();
      await sender.send(chunksOf(10), TERMS);
      await sender.flush();
      sender.abort('out of order');
      expect((await receiver.closed).error?.message).toContain('out of order');
      expect(await hashOf(await first(receiver.messageStreams()))).toBe(await hashOf(chunksOf(10)));
      await ending().toMatchObject({ error: expect.any(Error) });
    });
  });

  test('begins to pass a message on before its end has come', async () => {
    const { client, target } = await (await startTunnel(listens)).join();
    const begun = first(target.messageStreams());
    async function* parts() {
      yield* chunksOf(200 * KIB);
      await begun;
      yield* chunksOf(1);
    }
    await client.send(parts(), TERMS);
    expect(await hashOf(await begun)).toBe(await hashOf(parts()));
  });

  test('holds a sender back for a slow reader, on however many streams', async () => {
    const { client, target } = await (await startTunnel(listens)).join();
    const count = 200;
    let sent = 0;
    const sending = (async () => {
      for (; sent < count; sent++) {
        await client.send(chunksOf(100 * KIB), { ...TERMS, stream: sent });
        await client.flush();
      }
      await client.close();
    })();
    await eventually(() => sent).toBeGreaterThan(10);
    for (let before = 0; before < sent; await new Promise((done) => setTimeout(done, 300))) {
      before = sent;
    }
    expect(sent).toBeLessThan(count / 2);
    expect(await readAll(target)).toHaveLength(count);
    await sending;
  });

  test('refuses clients beyond its limit, until one has left', async () => {
    const { join, dial, ending } = await startTunnel(listens, { maxPeers: 1 });
    const { client } = await join();
    await expect(dial()).rejects.toThrow(/too many/);
    await client.close();
    await ending().toBeDefined();
    await join();
  });

  test('aborts a client whose target is not there', async () => {
    const { server, dial, ending } = await startTunnel(listens);
    await server.close();
    const client = await dial();
    expect((await client.closed).error?.message).toContain('could not reach its target');
    await ending().toMatchObject({ error: withCode('ERR_UNREACHABLE') });
  });

  test('closes both sides cleanly when it is closed', async () => {
    const { tunnel, join } = await startTunnel(listens);
    const { client, target } = await join();
    await tunnel.close();
    expect([await client.closed, await target.closed]).toEqual(Array(2).fill({ delivered: true }));
  });
});

describe('a message that a tunnel cannot pass on aborts both sides, by name', () => {
  test('one that is too large for RFC 6083', async () => {
    const { join, ending } = await startTunnel('plain', { secure: { rfc6083: 'only' } });
    const { plainEnd, secureEnd } = await join();
    await plainEnd.send(chunksOf(16_384), TERMS);
    await plainEnd.send(chunksOf(16_385), TERMS);
    for (const end of [plainEnd, secureEnd]) expect((await end.closed).error).toBeDefined();
    await ending().toMatchObject({ error: withCode('ERR_MESSAGE_TOO_LARGE', '16384') });
    const messages = secureEnd.messageStreams();
    expect(await hashOf(await first(messages))).toBe(await hashOf(chunksOf(16_384)));
    await expect(collect(secureEnd.messageStreams())).rejects.toThrow();
  });

  test.each([
    ['one on a stream that the other side lacks', 4, 1, 'ERR_SCTP_INVALID_STREAM'],
    ['an empty one', 0, 0, 'ERR_SCTP_EMPTY_MESSAGE'],
  ])('%s', async (_name, stream, size, code) => {
    const { join, ending } = await startTunnel('secure', { plain: { streams: 4 } });
    const { plainEnd, secureEnd } = await join();
    await secureEnd.send(chunksOf(size), { ...TERMS, stream });
    for (const end of [plainEnd, secureEnd]) {
      expect((await end.closed).error?.message).toContain('was not passed on');
    }
    await ending().toMatchObject({ error: withCode(code) });
  });

  test('one for a side that has closed, whose own messages still arrive', async () => {
    const { join, ending } = await startTunnel('secure');
    const { plainEnd, secureEnd } = await join();
    // More than the secure end takes unread, so that the tunnel has yet to pass the close on.
    await plainEnd.send(chunksOf(1.7 * MIB), TERMS);
    const message = await first(secureEnd.messageStreams());
    await plainEnd.close();
    await secureEnd.send(chunksOf(1), TERMS);
    await secureEnd.flush();
    expect(await hashOf(message)).toBe(await hashOf(chunksOf(1.7 * MIB)));
    expect((await secureEnd.closed).error?.message).toContain('begun to close');
    await ending().toMatchObject({ error: withCode('ERR_CLOSED') });
  });
});

test('a tunnel passes over a message that its sender gives up, and says so', async () => {
  const { join, events } = await startTunnel('secure');
  const { plainEnd, secureEnd } = await join();
  const begun = first(plainEnd.messageStreams());
  async function* failing() {
    yield* chunksOf(200 * KIB);
    await begun;
    throw new Error('no more');
  }
  await expect(secureEnd.send(failing(), TERMS)).rejects.toThrow('no more');
  await secureEnd.send(chunksOf(5), TERMS);
  await expect(hashOf(await begun)).rejects.toMatchObject(withCode('ERR_MESSAGE_ABANDONED'));
  expect(await hashOf(await first(plainEnd.messageStreams()))).toBe(await hashOf(chunksOf(5)));
  expect(events.map(({ type }) => type)).toEqual(['opened', 'warning']);
});
