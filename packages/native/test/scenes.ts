// What needs a process, or a network namespace, of its own. See `runScene` in support.ts.
import { AsyncLocalStorage, executionAsyncResource } from 'node:async_hooks';
import { execSync } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import { type Addon, loadAddon, NativeAead, RawSocket } from '../src/index.ts';
import { batchOf, numbered, openSocket, textsOf, until } from './datagrams.ts';

const binary =
  process.env.SEALANE_TEST_ADDON ??
  createRequire(import.meta.url).resolve('#native/build/sealane.node');
const addon = loadAddon(binary).addon as Addon;

/** Holds keys and a socket, which answers each datagram until the worker ends. */
const BUSY_WORKER = `
  const { parentPort, workerData: { binary, ending } } = require('node:worker_threads');
  const addon = require(binary);
  addon.createAead('aes-128-gcm', new Uint8Array(16));
  addon.createMac('sha256', new Uint8Array(16));
  const path = new Int32Array(10);
  const socket = addon.openUdp('server', '127.0.0.1', 0, true, () => {
    parentPort.postMessage('heard');
    if (ending === 'closes') addon.destroy(socket);
    if (ending === 'throws') throw new Error('from the listener');
    if (ending === 'exits' || ending === 'closes') process.exit();
    while (ending === 'spins');
  });
  addon.ownPath(socket, new Uint8Array(path.buffer));
  parentPort.postMessage(path[0]);
`;

function pair(options = {}) {
  const [sender, receiver] = [openSocket(addon, options), openSocket(addon, options)];
  const route = sender.socket.routeTo(receiver.socket.host, receiver.socket.port);
  const send = (datagrams: Buffer[]) => sender.socket.send(batchOf(route, datagrams));
  return { sender, receiver, send };
}

function openRaw(host: string, port: number) {
  const counts = { stalls: 0 };
  const openCounting: Addon['openRaw'] = (_host, _port, listener) =>
    addon.openRaw(host, port, (event) => {
      if (event === -1) counts.stalls++;
      listener(event);
    });
  const socket = RawSocket.open({ ...addon, openRaw: openCounting }, host, port);
  const received: { bytes: Buffer; route: ReturnType<RawSocket['routeTo']> }[] = [];
  socket.receiver = {
    handleDatagram: (packet, route) => received.push({ bytes: Buffer.from(packet), route }),
    handleUnreachable: () => {},
  };
  return { socket, received, counts };
}

function withPorts(source: number, destination: number, lengths: number[]) {
  const packets = numbered(lengths);
  for (const packet of packets) packet.writeUint32BE(source * 65_536 + destination);
  return packets;
}

const scenes = {
  async rawDelivery() {
    const results = [];
    for (const [wildcard, from, to] of [
      ['0.0.0.0', '127.0.0.1', '127.0.0.2'],
      ['::', '::1', '::1'],
    ]) {
      const [server, neighbour] = [openRaw(wildcard, 5000), openRaw(wildcard, 5002)];
      const client = openRaw(from, 5001);
      const send = (packets: Buffer[]) =>
        client.socket.send(batchOf(client.socket.routeTo(to, 5000), packets));
      const sent = withPorts(5001, 5000, [4, 12, 1240, 1240, 60_000]);
      // Too short for ports, from port 0, for a port that nobody has, and for the neighbour.
      send([
        Buffer.of(0x13, 0x89, 0x13),
        ...withPorts(0, 5000, [14]),
        ...withPorts(5001, 5003, [15]),
      ]);
      send([...withPorts(5001, 5002, [13]), ...sent]);
      await until(() => server.received.length >= sent.length);
      const { route } = server.received[0];
      server.socket.send(batchOf(route, withPorts(5000, 5001, Array(200).fill(100))));
      await until(() => client.received.length >= 200);
      results.push({
        own: server.received.map(({ bytes }, index) => bytes.equals(sent[index]) && bytes.length),
        sender: route.remotePort,
        neighbour: neighbour.received.map(({ bytes }) => bytes.length),
        batch: client.received.length,
        asked: route.localHost,
        answeredFrom: client.received[0].route.remoteHost,
      });
    }
    return results;
  },

  async rawSlowLink() {
    const results = [];
    for (const host of ['127.0.0.1', '::1']) {
      const [server, client] = [openRaw(host, 5000), openRaw(host, 5001)];
      const route = client.socket.routeTo(host, 5000);
      execSync('tc qdisc add dev lo root tbf rate 1mbit burst 70k limit 64m');
      // More than the largest buffer that a socket asks for.
      client.socket.send(batchOf(route, withPorts(5001, 5000, Array(700).fill(60_000))));
      execSync('tc qdisc del dev lo root');
      // Taking the link's queue away has lost what was in it, but not what waited in the process.
      await until(() => client.counts.stalls > 0 && server.received.length > 1);
      results.push(server.received.at(-1)?.bytes.length);
      await Promise.all([client.socket.close(), server.socket.close()]);
    }
    return results;
  },

  async rawPorts() {
    const attempt = (host: string, port: number) => {
      try {
        return RawSocket.open(addon, host, port) && 'opened';
      } catch (error: any) {
        return error.code;
      }
    };
    const { socket } = openRaw('127.0.0.1', 7);
    openRaw('0.0.0.0', 77);
    return {
      same: attempt('127.0.0.1', 7),
      wildcardOverAddress: attempt('0.0.0.0', 7),
      addressUnderWildcard: attempt('127.0.0.1', 77),
      otherAddress: attempt('127.0.0.2', 7),
      otherFamily: attempt('::', 7),
      foreignAddress: attempt('192.0.2.1', 8),
      wildcardAfterFailure: attempt('0.0.0.0', 8),
      afterClose: await socket.close().then(() => attempt('127.0.0.1', 7)),
    };
  },

  async workers() {
    const outcomes: Record<string, string> = {};
    const { socket } = openSocket(addon);
    for (const ending of ['idles', 'spins', 'exits', 'closes', 'throws']) {
      const worker = new Worker(BUSY_WORKER, {
        eval: true,
        execArgv: [],
        workerData: { binary, ending },
      });
      const exited = new Promise((resolve) => worker.on('exit', resolve));
      outcomes[ending] = 'ended';
      worker.on('error', ({ message }) => {
        outcomes[ending] = message;
      });
      const [port] = await once(worker, 'message');
      const heard = new Promise((resolve) => worker.once('message', resolve));
      socket.send(batchOf(socket.routeTo('127.0.0.1', port), numbered([10])));
      await heard;
      if (ending === 'idles' || ending === 'spins') await worker.terminate();
      await exited;
      await openSocket(addon, { port }).socket.close();
    }
    return outcomes;
  },

  async throwingReceiver() {
    const { receiver, send } = pair();
    const errors: string[] = [];
    process.on('uncaughtException', ({ message }) => errors.push(message));
    receiver.socket.receiver!.handleDatagram = (packet) => {
      throw new Error(`${Buffer.from(packet)}`);
    };
    for (const number of [0, 1]) {
      send(numbered([1], number));
      await until(() => errors.length > number);
    }
    return errors;
  },

  asyncContext() {
    const storage = new AsyncLocalStorage();
    return new Promise((resolve) => {
      const openUdp: Addon['openUdp'] = (mode, host, port, offload) =>
        addon.openUdp(mode, host, port, offload, function listener() {
          resolve({ isListener: executionAsyncResource() === listener, store: storage.getStore() });
        });
      const { socket } = storage.run('of the opener', () => openSocket({ ...addon, openUdp }));
      globalThis.gc!();
      socket.send(batchOf(socket.routeTo(socket.host, socket.port), numbered([1])));
    });
  },

  async collectedContexts() {
    let destroyed = 0;
    const destroy = (handle: number) => void [addon.destroy(handle), destroyed++];
    const create = () => new NativeAead({ ...addon, destroy }, 'aes-128-gcm', new Uint8Array(16));
    for (let count = 0; count < 100; count++) count % 2 ? create() : create().destroy();
    await until(() => globalThis.gc!() ?? destroyed >= 100);
    await sleep(20);
    return destroyed;
  },

  async refusedOffload() {
    const { receiver, send } = pair();
    for (const first of [0, 10]) send(numbered(Array(10).fill(2), first));
    await until(() => receiver.received.length === 20);
    return textsOf(receiver.received).map(Number);
  },

  async smallMtu() {
    execSync('ip link set lo up mtu 1300');
    const results = [];
    for (const host of ['127.0.0.1', '::1']) {
      const { receiver, send } = pair({ host });
      send(numbered([1400, 1400, 100]));
      send(numbered([1400]));
      send(numbered([1200, 1200, 1200]));
      await until(() => receiver.received.length >= 4);
      const runs = receiver.batches.reduce((sum, count) => sum + count);
      results.push({ lengths: receiver.received.map(({ bytes }) => bytes.length), runs });
    }
    return results;
  },

  async ipv6Addresses() {
    execSync('ip link set lo up');
    for (const host of ['fd00::1', 'fd00::2', 'fe80::1'])
      execSync(`ip addr add ${host} dev lo nodad`);
    const { socket, received } = openSocket(addon, { host: '::' });
    const results = [];
    for (const [from, to] of [
      ['fd00::1', 'fd00::2'],
      ['fe80::1%lo', 'fe80::1%lo'],
    ]) {
      const client = createSocket('udp6').bind(0, from);
      client.send('ping', socket.port, to);
      await until(() => received.length > 0);
      const { route } = received.pop()!;
      socket.send(batchOf(route, numbered([4])));
      const [, { address }] = await once(client, 'message');
      results.push({ local: route.localHost, remote: route.remoteHost, answeredFrom: address });
    }
    return results;
  },

  async slowLink() {
    execSync('ip link set lo up && tc qdisc add dev lo root tbf rate 80mbit burst 70k limit 64m');
    const { sender, receiver, send } = pair();
    const offered = 20_000;
    const datagrams = numbered(Array(offered).fill(1200));
    for (let first = 0; first < offered; first += 50) send(datagrams.slice(first, first + 50));

    // A short one gets through once there is room, and so comes after all that was kept.
    await until(() => {
      send(numbered([1]));
      return receiver.received.at(-1)?.bytes.length === 1;
    });
    const arrived = receiver.received.filter(({ bytes }) => bytes.length > 1);
    const numbers = textsOf(arrived).map((text) => Number.parseInt(text, 10));
    return {
      arrivedShare: arrived.length / offered,
      isInOrder: numbers.every((number, index) => index === 0 || number > numbers[index - 1]),
      isIntact: arrived.every(({ bytes }, index) => bytes.equals(datagrams[numbers[index]])),
      hasStalled: sender.counts.stalls > 0,
    };
  },
};

console.log(JSON.stringify(await scenes[process.argv[2] as keyof typeof scenes]()));
// With sockets still open, as a program may.
process.exit();
