import { createSocket, Socket } from 'node:dgram';
import { once } from 'node:events';
import type { Route } from '@sealane/wire';
import { expect, onTestFinished, test, vi } from 'vitest';
import { localAddresses } from '../../src/net/addresses.ts';
import { dgramSockets } from '../../src/net/dgram-sockets.ts';
import { PacketBatch } from '../../src/net/packet-batch.ts';
import { RouteCache } from '../../src/net/route-cache.ts';
import type { DatagramSocket } from '../../src/net/socket.ts';
import { eventually } from '../support/eventually.ts';

async function watch(opening: Promise<DatagramSocket>) {
  const socket = await opening;
  onTestFinished(() => socket.close());
  const received: { text: string; route: Route }[] = [];
  const handleUnreachable = vi.fn();
  socket.receive({
    handleDatagram: (packet, route) => received.push({ text: `${Buffer.from(packet)}`, route }),
    handleUnreachable,
  });
  return { socket, received, handleUnreachable };
}

function batchOf(route: Route, ...texts: string[]) {
  const batch = new PacketBatch();
  for (const text of texts) {
    batch.slab.set(Buffer.from(text), batch.end);
    batch.add(text.length, route);
  }
  return batch;
}

test.for(['127.0.0.1', '::1'])('a batch to %s has left when send returns', async (host) => {
  const server = await watch(dgramSockets.listen(host, 0));
  const { socket } = await watch(dgramSockets.open());
  const batch = batchOf(socket.routeTo(host, server.socket.port)!, 'one', 'two', 'three');
  socket.send(batch);
  batch.slab.fill(0);
  await socket.close();
  await eventually(() => server.received.map(({ text }) => text)).toEqual(['one', 'two', 'three']);
  expect(server.received[0].route).toBe(server.received[2].route);
});

test('a slab is not written again while libuv still has packets in it', async () => {
  const { socket } = await watch(dgramSockets.listen('127.0.0.1', 0));
  const batch = batchOf(socket.routeTo('127.0.0.1', socket.port)!, 'one');
  const { slab } = batch;
  socket.send(batch);
  expect(batch.slab === slab).toBe(true);
  const waiting = vi.spyOn(Socket.prototype, 'getSendQueueCount').mockReturnValue(1);
  socket.send(batch);
  waiting.mockRestore();
  expect(batch.slab === slab).toBe(false);
});

test('packets that wait behind others are copied, so that each does not keep a slab', async () => {
  const { socket } = await watch(dgramSockets.listen('127.0.0.1', 0));
  const batch = batchOf(socket.routeTo('127.0.0.1', socket.port)!, 'one', 'two');
  const waiting = vi.spyOn(Socket.prototype, 'getSendQueueCount').mockReturnValue(1);
  const send = vi.spyOn(Socket.prototype, 'send');
  onTestFinished(() => void [waiting, send].map((spy) => spy.mockRestore()));
  socket.send(batch);
  const { slab } = batch;
  slab.set(Buffer.from('3rd4th'));
  socket.send(batch);
  expect(batch.slab === slab).toBe(true);
  slab.fill(0);
  const texts = (send.mock.calls as any[]).map(
    ([bytes, at, length]) => `${Buffer.from(bytes.buffer, at, length)}`,
  );
  expect(texts).toEqual(['one', 'two', '3rd', '4th']);
});

test('with no host, each address is bound on one port and answers for itself', async () => {
  const server = await watch(dgramSockets.listen(undefined, 0));
  expect(server.socket.addresses).toEqual(localAddresses());
  for (const [index, host] of ['127.0.0.1', '::1'].entries()) {
    const client = await watch(dgramSockets.connect(host, server.socket.port));
    client.socket.send(batchOf(client.socket.routeTo(host, server.socket.port)!, 'ping'));
    await eventually(() => server.received[index]?.route.localHost).toBe(host);
    server.socket.send(batchOf(server.received[index].route, 'pong'));
    await eventually(() => client.received[0]?.text).toBe('pong');
  }
});

test('0.0.0.0 stands for the IPv4 addresses', async () => {
  const { socket } = await watch(dgramSockets.listen('0.0.0.0', 0));
  expect(socket.addresses).toEqual(localAddresses().filter((host) => !host.includes(':')));
});

test('a port in use on one address fails in one line, and leaves the others free', async () => {
  const holder = createSocket('udp6').bind(0, '::1');
  await once(holder, 'listening');
  onTestFinished(() => void holder.close());
  const { port } = holder.address();
  await expect(dgramSockets.listen('localhost', port)).rejects.toMatchObject({
    code: 'ERR_ADDRESS_IN_USE',
    message: expect.stringMatching(`^UDP port ${port} on localhost is in use[^\n]*$`),
    cause: { code: 'EADDRINUSE' },
  });
  expect((await watch(dgramSockets.listen('127.0.0.1', port))).socket.port).toBe(port);
});

test('port 0 tries again when the port is taken on a later address', async () => {
  const { bind } = Socket.prototype;
  let calls = 0;
  const spy = vi.spyOn(Socket.prototype, 'bind').mockImplementation(function (this: Socket, to) {
    if (++calls !== 2) return bind.call(this, to as any);
    this.emit('error', Object.assign(new Error('taken'), { code: 'EADDRINUSE' }));
    return this;
  });
  onTestFinished(() => spy.mockRestore());
  const { socket } = await watch(dgramSockets.listen('localhost', 0));
  expect(socket.addresses).toEqual(['127.0.0.1', '::1']);
  expect(calls).toBe(4);
});

test('a connected socket reports a closed port', async () => {
  const gone = await dgramSockets.listen('127.0.0.1', 0);
  await gone.close();
  const { socket, handleUnreachable } = await watch(dgramSockets.connect('127.0.0.1', gone.port));
  socket.send(batchOf(socket.routeTo('127.0.0.1', gone.port)!, 'anyone?'));
  await eventually(() => handleUnreachable.mock.calls.length).toBe(1);
});

test('a client that finds no port to bind closes its socket', async () => {
  const holder = await watch(dgramSockets.listen('127.0.0.1', 0));
  const { port } = holder.socket;
  const { bind } = Socket.prototype;
  const closed = vi.fn();
  const spy = vi.spyOn(Socket.prototype, 'bind').mockImplementation(function (this: Socket) {
    return bind.call(this.on('close', closed), { address: '127.0.0.1', port });
  });
  onTestFinished(() => spy.mockRestore());
  await expect(dgramSockets.connect('127.0.0.1', port)).rejects.toMatchObject({
    cause: { code: 'EADDRINUSE' },
  });
  await eventually(() => closed.mock.calls.length).toBe(1);
});

test.each([
  ['FE80:0::01%lo', 'fe80::1%lo'],
  ['::1%lo', '::1'],
  [`fe80::1%${'x'.repeat(80)}`, undefined],
])('a route to %s is spelt as dgram spells the source of the answer', async (host, spelt) => {
  const { socket } = await watch(dgramSockets.listen('::1', 0));
  expect(socket.routeTo(host, 9)?.remoteHost).toBe(spelt);
});

test('a route needs an IP address of a bound family and a real port', async () => {
  const { socket } = await watch(dgramSockets.listen('::1', 0));
  expect(socket.routeTo('0:0:0:0:0:0:0:1', 9)?.remoteHost).toBe('::1');
  expect(socket.routeTo('127.0.0.1', 9)).toBeUndefined();
  expect(socket.routeTo('peer.local', 9)).toBeUndefined();
  expect(socket.routeTo('::1', 0)).toBeUndefined();
});

test('the route cache forgets when it is full, and keys stay the same', () => {
  const cache = new RouteCache('127.0.0.1', 2);
  const route = cache.get('127.0.0.2', 1);
  cache.get('127.0.0.2', 2);
  expect(cache.get('127.0.0.2', 1)).toBe(route);
  cache.get('127.0.0.2', 3);
  expect(cache.get('127.0.0.2', 1)).not.toBe(route);
  expect(cache.get('127.0.0.2', 1).key).toBe(route.key);
});

test('the routes of peers that have gone are forgotten long before the cache is full', () => {
  const cache = new RouteCache('127.0.0.1');
  const route = cache.get('127.0.0.2', 1);
  const clock = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 60_000);
  cache.get('127.0.0.2', 2);
  clock.mockRestore();
  expect(cache.get('127.0.0.2', 1)).not.toBe(route);
});
