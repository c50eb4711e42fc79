import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { createRoute } from '@sealane/wire';
import fc from 'fast-check';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { RouteTable } from '../src/routes.ts';
import { batchOf, numbered, openSocket, textsOf, until } from './datagrams.ts';
import { addon, requireAddon } from './support.ts';

beforeEach(requireAddon);

function open(options = {}) {
  const opened = openSocket(addon, options);
  onTestFinished(() => opened.socket.close());
  return opened;
}

/** A socket that we did not write. */
async function openDgram(host = '127.0.0.1') {
  const type = host.includes(':') ? 'udp6' : 'udp4';
  const socket = createSocket({ type, recvBufferSize: 2 ** 20 }).bind(0, host);
  onTestFinished(() => void socket.close());
  await once(socket, 'listening');
  const received: { bytes: Buffer; from: string }[] = [];
  socket.on('message', (bytes, { address }) => received.push({ bytes, from: address }));
  return { socket, received, port: socket.address().port };
}

describe.each([
  ['127.0.0.1', true],
  ['127.0.0.1', false],
  ['::1', true],
  ['::1', false],
])('on %s with offload %s', (host, offload) => {
  test('any batch reaches its several receivers whole, cut as it was, and in order', async () => {
    const { socket } = open({ host, offload });
    const [native, dgram] = [open({ host, offload }), await openDgram(host)];
    const routes = [native.socket.port, dgram.port].map((port) => socket.routeTo(host, port));
    const length = fc.oneof(fc.constantFrom(1, 1200), fc.integer({ min: 1, max: 1400 }));
    const run = fc.tuple(fc.nat(1), length, fc.integer({ min: 1, max: 12 }));

    const property = fc.asyncProperty(fc.array(run, { maxLength: 12 }), async (runs) => {
      const plan = runs.flatMap(([to, size, count]) => Array(count).fill({ to, size }));
      const datagrams = numbered(plan.map(({ size }) => size));
      const batch = batchOf(
        plan.map(({ to }) => routes[to]),
        datagrams,
      );
      socket.send(batch);
      batch.slab.fill(0);
      await until(() => native.received.length + dgram.received.length >= plan.length);
      for (const [index, { received }] of [native, dgram].entries()) {
        const expected = datagrams.filter((_, position) => plan[position].to === index);
        expect(textsOf(received.splice(0))).toEqual(expected.map(String));
      }
    });
    await fc.assert(property, { seed: 4, numRuns: 40 });
  });

  test('a run passes the kernel as one message only with offload', async () => {
    const [{ socket }, receiver] = [open({ host, offload }), open({ host, offload })];
    const datagrams = numbered([...Array(19).fill(1200), 700]);
    socket.send(batchOf(socket.routeTo(host, receiver.socket.port), datagrams));
    await until(() => receiver.received.length === 20);
    expect(receiver.batches).toEqual([offload ? 1 : 20]);
  });

  test.for([
    ['more segments than a message takes', Array(150).fill(10)],
    ['more bytes than a message takes', Array(60).fill(1400)],
    ['more runs than a call takes', Array.from({ length: 150 }, (_, index) => index + 1)],
    ['the largest datagrams', [65_000, 65_000]],
  ] as [string, number[]][])('a batch may hold %s', async ([, lengths]) => {
    const [{ socket }, receiver] = [open({ host, offload }), open({ host, offload })];
    socket.send(batchOf(socket.routeTo(host, receiver.socket.port), numbered(lengths)));
    await until(() => receiver.received.length === lengths.length);
    expect(textsOf(receiver.received)).toEqual(numbered(lengths).map(String));
  });

  test('a connected socket reports a closed port, and works once it opens', async () => {
    const gone = open({ host });
    const { port } = gone.socket;
    await gone.socket.close();
    const { socket, counts, received } = open({ mode: 'connected', host, port, offload });
    const route = socket.routeTo(host, port);
    socket.send(batchOf(route, numbered([1, 2, 3])));
    await until(() => counts.unreachable > 0);

    // This leaves an error pending, which must not cost the next datagram.
    socket.send(batchOf(route, numbered([1])));
    const server = open({ host, port });
    socket.send(batchOf(route, numbered([4])));
    await until(() => server.received.length === 1);
    server.socket.send(batchOf(server.received[0].route, numbered([5])));
    await until(() => received.length === 1);
    expect(received[0].route).toBe(route);
  });
});

test('a wildcard server answers from the address that was asked', async () => {
  const { socket, received } = open({ host: '0.0.0.0' });
  const client = await openDgram();
  const hosts = ['127.0.0.2', '127.0.0.1', '127.0.0.3'];
  for (const host of hosts) client.socket.send('ping', socket.port, host);
  await until(() => received.length === 3);
  expect(received.map(({ route }) => route.key)).toEqual(
    hosts.map((host) => createRoute(host, '127.0.0.1', client.port).key),
  );

  const routes = received.flatMap(({ route }) => [route, route]);
  socket.send(batchOf(routes, numbered(Array(6).fill(9))));
  await until(() => client.received.length === 6);
  expect(client.received.map(({ from }) => from)).toEqual(hosts.flatMap((host) => [host, host]));
});

test('a client hears answers on the very route that it sent on', async () => {
  const { socket, received } = open({ mode: 'client', host: '0.0.0.0' });
  const server = await openDgram();
  const route = socket.routeTo('127.0.0.1', server.port);
  for (const text of ['one', '', 'three']) server.socket.send(text, socket.port, '127.0.0.1');
  await until(() => received.length === 3);
  expect(textsOf(received)).toEqual(['one', '', 'three']);
  expect(received.every((each) => each.route === route)).toBe(true);
});

test('a datagram that the kernel refuses is lost alone, and leaves offload on', async () => {
  const [{ socket }, receiver] = [open(), open()];
  const [nowhere, good] = [0, receiver.socket.port].map((port) =>
    socket.routeTo('127.0.0.1', port),
  );
  const foreign = receiver.socket.routeTo('127.0.0.1', receiver.socket.port);
  socket.send(batchOf([nowhere, nowhere, foreign, good, good], numbered([1, 1, 1, 1, 1])));
  await until(() => receiver.received.length === 2);
  expect(textsOf(receiver.received)).toEqual(['3', '4']);
  expect(receiver.batches).toEqual([1]);
});

test('promise jobs run after each batch, before the next is read', async () => {
  const [{ socket }, receiver] = [open({ offload: false }), open()];
  const seen: string[] = [];
  receiver.socket.receiver!.handleDatagram = () => {
    if (seen.push('datagram') === 1) void Promise.resolve().then(() => seen.push('job'));
  };
  const route = socket.routeTo('127.0.0.1', receiver.socket.port);
  socket.send(batchOf(route, numbered(Array(40).fill(5))));
  await until(() => seen.length === 41);
  expect(seen.indexOf('job')).toBe(receiver.batches[0]);
  expect(receiver.batches.length).toBeGreaterThan(1);
});

test.for([true, false])('closing in a callback ends delivery (offload %s)', async (offload) => {
  const [{ socket }, receiver] = [open({ offload }), open({ offload })];
  const { port } = receiver.socket;
  let calls = 0;
  receiver.socket.receiver!.handleDatagram = (_, route) => {
    calls++;
    void receiver.socket.close();
    receiver.socket.send(batchOf(route, numbered([1])));
    expect(open({ port }).socket.port).toBe(port);
  };
  socket.send(batchOf(socket.routeTo('127.0.0.1', port), numbered(Array(100).fill(5))));
  await until(() => calls > 0);
  await sleep(20);
  expect(calls).toBe(1);
});

test('a failure to bind has the code that Node would give', () => {
  const { port } = open().socket;
  expect(() => open({ port })).toThrow(expect.objectContaining({ code: 'EADDRINUSE' }));
  expect(() => open({ host: '2001:db8::1' })).toThrow(
    expect.objectContaining({ code: 'EADDRNOTAVAIL' }),
  );
});

test('the route table forgets when it is full, and keys stay the same', () => {
  const handle = addon.openUdp('server', '::1', 0, true, () => {});
  const table = new RouteTable(addon, handle, 6, 2);
  addon.destroy(handle);
  const route = table.to('2001:db8::1', 1);
  expect(route).toMatchObject(createRoute('::1', '2001:db8::1', 1));
  table.to('2001:db8::1', 2);
  expect(table.to('2001:db8::1', 1)).toBe(route);
  table.to('2001:db8::2', 1);
  expect(table.to('2001:db8::1', 1)).not.toBe(route);
  expect(table.to('2001:db8::1', 1).key).toBe(route.key);
});

test('the routes of peers that have gone are forgotten long before the table is full', () => {
  const { socket } = open();
  const route = socket.routeTo('127.0.0.1', 1);
  const clock = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 60_000);
  socket.routeTo('127.0.0.1', 2);
  clock.mockRestore();
  expect(socket.routeTo('127.0.0.1', 1)).not.toBe(route);
});
