import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { onTestFinished } from 'vitest';

const host = '127.0.0.1';
const SEGMENT_SIZE = 1400;

type Direction = 'up' | 'down';

/**
 * A UDP and a TCP forwarder on loopback, between browsers and a gateway. A cut is silent, as when a
 * cable is pulled: datagrams are lost, and what TCP carried arrives once it is mended.
 */
export async function startNetwork() {
  const target = { udp: 0, tcp: 0 };
  const cuts = new Set<Direction>();
  const held: (() => void)[] = [];
  const sockets = new Set<Socket>();
  const mappings = new Map<string, UdpSocket>();
  let isUdpBlocked = false;
  let lostDatagrams = 0;
  let bytesPerSecond = Number.POSITIVE_INFINITY;
  const freeAt = { udp: { up: 0, down: 0 }, tcp: { up: 0, down: 0 } };
  const queues: any = { udp: { up: [], down: [] }, tcp: { up: [], down: [] } };
  const isOver = new AbortController();

  /** Each protocol has a link of its own each way. UDP's holds a second's worth, and drops the rest. */
  function overLink(protocol: 'udp' | 'tcp', direction: Direction, size: number, step: () => void) {
    if (bytesPerSecond === Number.POSITIVE_INFINITY) return step();
    const link = freeAt[protocol];
    const wait = Math.max(0, link[direction] - performance.now());
    if (protocol === 'udp' && wait > 1000) return;
    const delay = wait + (1000 * size) / bytesPerSecond;
    link[direction] = performance.now() + delay;
    // Timers that are due in the same millisecond may fire in any order.
    const queue = queues[protocol][direction];
    queue.push(step);
    setTimeout(() => isOver.signal.aborted || queue.shift()!(), delay);
  }

  function passesUdp(direction: Direction) {
    if (isUdpBlocked || cuts.has(direction)) lostDatagrams++;
    return !isUdpBlocked && !cuts.has(direction);
  }

  const udp = createSocket('udp4').bind(0, host);
  udp.on('message', (packet, { address, port }) => {
    if (!passesUdp('up')) return;
    const key = `${address}:${port}`;
    if (!mappings.has(key)) {
      const outside = createSocket('udp4').bind(0, host);
      // A browser also checks from addresses that loopback cannot answer.
      outside.on('message', (reply) => {
        if (!passesUdp('down')) return;
        overLink('udp', 'down', reply.length, () => udp.send(reply, port, address, ignore));
      });
      mappings.set(key, outside);
    }
    const outside = mappings.get(key)!;
    overLink('udp', 'up', packet.length, () => outside.send(packet, target.udp, host, ignore));
  });

  function relay(from: Socket, to: Socket, direction: Direction) {
    const pass = (step: () => void) => (cuts.has(direction) ? held.push(step) : step());
    sockets.add(from.setNoDelay());
    from.on('data', (chunk) => {
      const step = Number.isFinite(bytesPerSecond) ? SEGMENT_SIZE : chunk.length;
      for (let start = 0; start < chunk.length; start += step) {
        const segment = chunk.subarray(start, start + step);
        overLink('tcp', direction, segment.length, () => pass(() => to.write(segment)));
      }
    });
    from.on('close', () => overLink('tcp', direction, 0, () => pass(() => to.end())));
    from.on('error', ignore);
  }

  const tcp = createServer((inside) => {
    const outside = connect(target.tcp, host);
    relay(inside, outside, 'up');
    relay(outside, inside, 'down');
  }).listen(0, host);

  onTestFinished(() => {
    isOver.abort();
    for (const socket of [udp, tcp, ...mappings.values()]) socket.close();
    for (const socket of sockets) socket.destroy();
  });
  await Promise.all([once(udp, 'listening'), once(tcp, 'listening')]);

  return {
    url: `http://${host}:${(tcp.address() as AddressInfo).port}`,
    /** What the gateway has to announce. */
    candidate: `${host}:${udp.address().port}`,
    lostDatagrams: () => lostDatagrams,
    leadTo: (url: string, udpPort: number) =>
      Object.assign(target, { tcp: Number(new URL(url).port), udp: udpPort }),
    blockUdp(isBlocked = true) {
      isUdpBlocked = isBlocked;
    },
    slowTo(bitsPerSecond: number) {
      bytesPerSecond = bitsPerSecond / 8;
    },
    /** `down` is towards the browser. */
    cut(directions: Direction[] = ['up', 'down']) {
      for (const direction of directions) cuts.add(direction);
    },
    mend() {
      cuts.clear();
      for (const step of held.splice(0)) step();
    },
    /** As when a balancer takes a node out. */
    dropConnections() {
      for (const socket of sockets) socket.destroy();
    },
  };
}

function ignore() {}
